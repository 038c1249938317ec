"""What a model function is asked, and what it returns as one row of predictions for each instance."""

from functools import cached_property

import numpy as np
import pandas as pd

from whyview.explainers.measuring.subject import Subject
from whyview.models.estimators.estimator import label, positives
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import Instances, class_order, read_instances

_FAR = 100
"""Negative scores that lie so many times the others' size below them only say that an item is kept out."""


class OutputReader:
    """`classes` are the names that a multiclass function gave its outputs, in the labels' order."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._kept_out = subject, -1e30
        self.classes: list[str] = []
        self.warnings: dict[str, None] = {}

    def asked(self, instances: Instances) -> pd.DataFrame:
        """The instances' keys. A recommender gets a row for each of an instance's candidates, with the item's key."""
        if (candidates := instances.candidates) is None:
            return instances.keys.to_pandas()
        keys, items = instances.keys.take(np.nonzero(candidates >= 0)[0]), self._subject.items
        return keys.append_column(items.column, items.keys_of(candidates[candidates >= 0])).to_pandas()

    def read(self, returned: object, asked: pd.DataFrame, instances: Instances) -> np.ndarray:
        """[instances, outputs], checked against the task, or a recommender's scores in the shape of the candidates."""
        names: list[str] = []
        if isinstance(returned, pd.Series | pd.DataFrame):
            returned = frame = _aligned(pd.DataFrame(returned), asked, self._subject)
            names = list(map(label, frame.columns))
            # A frame that was given no names has these.
            names = [] if names == list(map(str, range(len(names)))) else names
        try:
            values = np.asarray(returned, dtype=np.float64)
        except (TypeError, ValueError):
            raise WhyviewError(f"The model function must return numbers, not {type(returned).__name__}.") from None
        if instances.candidates is not None:
            return self._scores(values, instances.candidates)
        return self._predictions(values, names, len(asked))

    def _scores(self, values: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """A pair has no score if it is NaN, is far below the rest, or is left out of a frame with keys."""
        if values.shape not in ((count := int((candidates >= 0).sum()),), (count, 1)):
            raise WhyviewError(
                f"The model function returned shape {values.shape}; it must be ({count},), one per pair."
            )
        if np.isposinf(values).any():
            raise WhyviewError("The model function must return finite numbers, or NaN for a pair without a score.")
        ordered = np.unique(values[values > self._kept_out])
        sizes = np.maximum(np.maximum(np.abs(ordered[1:]), ordered[-1:]), 1)
        # Enough scores must be left, or the best of a few small negative ones would make the others look huge.
        if len(far := np.flatnonzero(ordered[:-1] < -_FAR * sizes)) and np.mean(values > ordered[far[0]]) >= 0.1:
            self._kept_out = ordered[far[0]] / 2
        scores = np.full(candidates.shape, -np.inf)
        scores[candidates >= 0] = np.where(values > self._kept_out, values, -np.inf).ravel()
        return scores

    def _predictions(self, given: np.ndarray, names: list[str], count: int) -> np.ndarray:
        kind, values = self._subject.task.kind, given[:, None] if given.ndim == 1 else given
        if kind != "regression" and values.ndim == 2:
            values = self._positive(values, names) if kind == "binary" else self._in_order(values, names)
        if values.ndim != 2 or len(values) != count or (values.shape[1] > 1) != (kind == "multiclass"):
            expected = f"({count}, classes)" if kind == "multiclass" else f"({count},)"
            raise WhyviewError(f"The model function returned shape {given.shape}; it must be {expected}.")
        if not np.isfinite(values).all() or (kind != "regression" and ((values < 0) | (values > 1)).any()):
            expected = "finite numbers" if kind == "regression" else "probabilities between 0 and 1"
            raise WhyviewError(f"The model function must return {expected}.")
        return values

    def _positive(self, values: np.ndarray, names: list[str]) -> np.ndarray:
        """The column that is named for the positive class. Of two without such a name, the second."""
        task = self._subject.task
        if named := [at for at, name in enumerate(names) if name.lower() in positives(task)]:
            return values[:, named[:1]]
        if values.shape[1] == 1 and names and names[0].lower() == (task.negative or "").lower():
            return 1 - values
        if values.shape[1] != 2:
            return values
        if names or (task.negative and class_order([str(task.positive), task.negative])[0] == task.positive):
            self.warnings[
                f"Neither of the model function's two outputs is named {task.positive or '1'!r}, so the second is "
                "taken for the positive class. Return that class's probability alone, or name the columns by class."
            ] = None
        return values[:, 1:]

    def _in_order(self, values: np.ndarray, names: list[str]) -> np.ndarray:
        """Columns that are named by labels, in the order of those. Others stay as they are."""
        if names and not self.classes and set(names) & self._labels:
            self.classes = class_order(names)
        if self.classes and sorted(names) != sorted(self.classes):
            raise WhyviewError(f"The model function must name each of the classes {self.classes} once, not {names}.")
        return values[:, [names.index(name) for name in self.classes]] if self.classes else values

    @cached_property
    def _labels(self) -> set[str]:
        labels = read_instances(self._subject.database, self._subject.task, "all").with_labels().labels
        return set() if labels is None else set(labels)


def _aligned(frame: pd.DataFrame, instances: pd.DataFrame, subject: Subject) -> pd.DataFrame:
    """In the instances' order, if its index or its columns name them as the task or the entity table does."""
    entity, time = list(subject.task.entity_columns), subject.task.time_column
    item = subject.items.column if subject.task.item_table else None
    aliases = dict(zip(subject.catalog.tables[subject.entity].primary_key, entity, strict=True))
    levels = [name for name in frame.index.names if name is not None and name in (*entity, *aliases, time, item)]
    keyed = frame.reset_index([name for name in levels if name not in frame.columns]) if levels else frame
    keyed = keyed if set(entity) <= set(keyed.columns) else keyed.rename(columns=aliases)
    if not set(entity) <= set(keyed.columns):
        return frame
    keys = entity + [name for name in (time, item) if name and name in keyed.columns]
    ours, theirs = (pd.MultiIndex.from_frame(each[keys]) for each in (instances, keyed))
    values = keyed[["prediction"]] if "prediction" in keyed.columns else keyed.drop(columns=keys)
    if theirs.equals(ours):
        return values
    once = ~keyed[[*keys, *values.columns]].duplicated().to_numpy()
    if not theirs[once].is_unique:
        raise WhyviewError(
            f"The model function returned several predictions for one {', '.join(keys)}. Return one row for each "
            f"instance, with {', '.join(instances.columns)}."
        )
    places = theirs[once].get_indexer(ours)
    if item is not None:
        return values[once].reset_index(drop=True).reindex(places)
    if places.min() < 0:
        missing = ", ".join(f"{key} = {value}" for key, value in zip(keys, ours[places.argmin()], strict=True))
        raise WhyviewError(
            f"The model function returned no prediction for {missing}. An instance may have no rows once joins are "
            "scrambled, so use a LEFT JOIN."
        )
    return values[once].iloc[places]
