"""An estimator on a feature query's columns, with its outputs as a task has them."""

import copy
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from whyview.models.estimators.estimator import Estimator, positives
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import SchemaMismatchError, WhyviewError, first_line
from whyview.sql.features.query import FeatureQuery
from whyview.sql.tasks.instances import class_order

# Libraries change names: LightGBM has no spaces in them, and ONNX no signs.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.lower, lambda name: re.sub(r"\W", "_", name.lower()))


def feature_positions(estimator: Estimator, query: FeatureQuery) -> list[int]:
    """For each of the estimator's features, its position among the query's columns."""
    key_names = {query.names[at].lower() for at in query.keys}
    if estimator.names is None:
        others = [at for at, name in enumerate(query.names) if name.lower() not in key_names]
        if estimator.count not in (None, len(others)):
            raise SchemaMismatchError(
                f"The estimator takes {estimator.count} features and has no names for them, and the query returns "
                f"{len(others)}. Return just its features, in the order of training."
            )
        return others
    positions, missing = [], []
    for name in estimator.names:
        matches = ([at for at, ours in enumerate(query.names) if spell(ours) == spell(name)] for spell in _SPELLINGS)
        same = next(filter(None, matches), [])
        if len(same) > 1 and name.lower() not in key_names:
            raise SchemaMismatchError(
                f"The feature {name} is ambiguous: the query returns {len(same)} columns of that name "
                f"({', '.join(query.names[at] for at in same)}). Keep one."
            )
        positions += same[:1]
        missing += [name] * (not same)
    if missing:
        spare = [name for at, name in enumerate(query.names) if at not in positions and at not in query.keys]
        raise SchemaMismatchError(
            f"The query does not return the estimator's feature{'s' * (len(missing) > 1)} {_first_few(missing)}."
            + f" It has {_first_few(spare)}, which the estimator does not take." * bool(spare)
        )
    if len(set(positions)) < len(positions):
        twice = query.names[next(at for at in positions if positions.count(at) > 1)]
        raise SchemaMismatchError(f"The column {twice} is ambiguous: it fits two of the estimator's features.")
    return positions


def _first_few(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


class Fitted:
    """`positions` are those of the estimator's features among the query's columns."""

    def __init__(self, estimator: Estimator, query: FeatureQuery, task: Task) -> None:
        if task.kind not in estimator.kinds:
            raise SchemaMismatchError(
                f"The estimator makes {' or '.join(estimator.kinds)} predictions, and {task.name!r} is a {task.kind} "
                "task. Use the task that it was made for."
            )
        self.estimator, self._task, self.positions = copy.copy(estimator), task, feature_positions(estimator, query)
        self.fields = [query.schema.field(at) for at in self.positions]
        self.estimator.bind(self.fields, task.kind)

    def of_values(self, columns: Sequence[pa.Array]) -> np.ndarray:
        return self.predict([self.estimator.encode(at, values) for at, values in enumerate(columns)])

    def predict(self, encoded: Sequence[Any]) -> np.ndarray:
        """[instances, outputs]. Classes that the estimator names are in the order of `class_order`."""
        try:
            outputs = np.asarray(self.estimator.predict(encoded), dtype=np.float64).reshape(len(encoded[0]), -1)
        except (WhyviewError, MemoryError):
            raise
        except Exception as error:
            raise WhyviewError(f"The estimator failed on the query's features: {first_line(error)}") from error
        kind, count, classes = self._task.kind, outputs.shape[1], list(self.estimator.classes)
        if count != 1 if kind == "regression" else count > 2 if kind == "binary" else count < 2:
            raise SchemaMismatchError(f"The estimator has {count} output(s), which do not fit a {kind} task.")
        if not np.isfinite(outputs).all() or (kind != "regression" and ((outputs < 0) | (outputs > 1)).any()):
            expected = "finite numbers" if kind == "regression" else "probabilities between 0 and 1"
            raise WhyviewError(f"The estimator must give {expected} for a {kind} task, and does not.")
        if kind == "binary":
            return 1 - outputs[:, -1:] if classes and classes[0].lower() in positives(self._task) else outputs[:, -1:]
        return outputs[:, list(map(classes.index, class_order(classes)))] if len(classes) == count else outputs
