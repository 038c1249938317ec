"""A feature model's predictions on perturbed databases. A feature is computed again only if a trial changes it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from whyview.explainers.kinds.time_groups import time_groups
from whyview.explainers.measuring.subject import Observation, Predictor, Read, Tick, UnreadableError
from whyview.models.estimators.fitted import Fitted
from whyview.models.recent import Recent
from whyview.sql import trees
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.errors import WhyviewError
from whyview.sql.features.blocks import Block, Blocks, Change, on_perturbed
from whyview.sql.features.perturbed import causes
from whyview.sql.features.query import Asked, FeatureQuery
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation, Step, steps_on
from whyview.sql.tasks.instances import Instances

_KEPT_VALUES = 4_000_000
_KEPT_PLANS = 256
_FAINT = 0.01
"""A feature with less than this part of the strongest one's effect is not named."""

_LOSES = (
    "The feature query loses instances that have no rows, as some have none once the database is scrambled. All their "
    "features then count as NULL, which may overstate the joins. Use LEFT JOIN."
)


@dataclass
class FeatureBackend:
    query: FeatureQuery
    fitted: Fitted
    blocks: Blocks
    graph: Graph
    name: str = "features"
    warnings: dict[str, None] = field(default_factory=dict)

    def predictor(self, instances: Instances, read: Read | None, fetch_first: bool) -> Predictor:
        return FeaturePredictor(self, instances, fetch_first)


class FeaturePredictor(Predictor):
    """A feature's values are kept under a key that says what happened to the columns and tables that it reads."""

    def __init__(self, backend: FeatureBackend, instances: Instances, fetch_first: bool) -> None:
        self._backend, self._instances, self._fetch_first = backend, instances, fetch_first
        self._numbers = {position: number for number, position in enumerate(backend.fitted.positions)}
        self._values: dict[Hashable, Any] = {}
        self._codes: dict[Hashable, int] = {}
        self._asked: dict[tuple[int, int], Asked] = {}
        self._predictions = Recent(_KEPT_PLANS)

    def predict(self, runs: Sequence[tuple[Perturbation, Draw]], tick: Tick) -> np.ndarray:
        fitted = self._backend.fitted
        if self._fetch_first and not any(plan for plan, _ in runs):
            # The model's own predictions take no shortcut.
            own = fitted.of_values(self._backend.query.values(fitted.positions, self._instances))
            return np.stack([own] * len(runs))
        outputs = []
        for done, (plan, draw) in enumerate(runs):
            tick(done / len(runs))
            outputs.append(self._predicted(self._features(plan, draw)))
        return np.stack(outputs)

    def observe(self, plan: Perturbation, draw: Draw) -> Observation:
        query, fitted = self._backend.query, self._backend.fitted
        whole = on_perturbed(query.selecting(fitted.positions), self._backend.graph, Change(plan, draw))
        values, counts = query.run(trees.text(whole), query.asking(self._instances))
        features = {field.name: column for field, column in zip(fitted.fields, values, strict=True)}
        return Observation(fitted.of_values(values), features, counts == 0)

    def features_behind(self, plan: Perturbation, draw: Draw) -> list[str]:
        """Those through which `plan` moves the predictions, strongest first."""
        before, after = self._features(UNPERTURBED, draw), self._features(plan, draw)
        start, end = self._predicted(before), self._predicted(after)
        effects = {}
        for at in (at for at in before if not pd.Series(before[at][1]).equals(pd.Series(after[at][1]))):
            # Alone, and last of all: one of two features that say the same may show only in either.
            alone, last = self._predicted(before | {at: after[at]}), self._predicted(after | {at: before[at]})
            effects[self._backend.query.names[at]] = np.abs(alone - start).mean() + np.abs(end - last).mean()
        strong = [name for name, effect in effects.items() if effect > _FAINT * max(effects.values())]
        return sorted(strong, key=lambda name: -effects[name])

    def _predicted(self, features: Mapping[int, tuple[Hashable, Any]]) -> np.ndarray:
        def predict() -> np.ndarray:
            columns = self._unused | {at: values for at, (_, values) in features.items()}
            return self._backend.fitted.predict([columns[at] for at in self._numbers])

        return self._predictions.get_or_build(tuple(key for key, _ in features.values()), predict)

    @cached_property
    def _unused(self) -> dict[int, Any]:
        fitted, count = self._backend.fitted, len(self._instances)
        used = {at for block in self._backend.blocks.blocks for at in block.reads}
        unused = ((at, number) for at, number in self._numbers.items() if at not in used)
        return {at: fitted.estimator.encode(n, pa.nulls(count, fitted.fields[n].type)) for at, n in unused}

    def _features(self, plan: Perturbation, draw: Draw) -> dict[int, tuple[Hashable, Any]]:
        """By position in the query, the key and the encoded values of each feature that is used."""
        blocks = self._backend.blocks
        if len(self._values) * len(self._instances) > _KEPT_VALUES:
            self._values.clear()
        cause_of, others = causes(self._backend.graph.catalog, plan)
        cause_of = {column: cause for column, cause in cause_of.items() if column in blocks.columns}
        change = Change(plan, draw, cause_of=cause_of, others=others)
        features: dict[int, tuple[Hashable, Any]] = {}
        for block in blocks.blocks:
            keys = self._keys(block, change)
            if missing := [at for at, key in keys.items() if key not in self._values]:
                self._compute(
                    block, _widened(block, change, missing) if blocks.goes_by_causes(block, change) else change
                )
            features |= {at: (key, self._values[key]) for at, key in keys.items()}
        return features

    def _keys(self, block: Block, change: Change) -> dict[int, Hashable]:
        def code(steps: Step | Perturbation) -> int:
            return self._codes.setdefault((steps, change.draw), len(self._codes) + 1)

        code_of = {column: code(cause) for column, cause in change.cause_of.items() if column.table in block.columns}
        others = (steps := steps_on(change.others, block.columns)) and code(steps)
        return {at: (at, others, *map(code_of.get, columns)) for at, columns in block.reads.items()}

    def _compute(self, block: Block, change: Change) -> None:
        backend = self._backend
        steps = (*(cause for c, cause in change.cause_of.items() if c.table in block.columns), *change.others)
        groups, parts = time_groups(self._instances, steps := steps_on(steps, block.columns)), []
        for moments, places in groups:
            if moments not in self._asked:
                self._asked[moments] = backend.query.asking(self._instances.take(places))
            try:
                values, counts = backend.blocks.compute(block, self._asked[moments], replace(change, moments=moments))
            except WhyviewError as error:
                if not (scrambled := " and ".join(dict.fromkeys(step.noun for step in steps))):
                    raise
                raise UnreadableError(f"On a database with scrambled {scrambled}: {error}", change.plan) from error
            if not counts.all():
                backend.warnings[_LOSES] = None
            parts.append(values)
        order = np.argsort(np.concatenate([places for _, places in groups]))
        for (at, key), pieces in zip(self._keys(block, change).items(), zip(*parts, strict=True), strict=True):
            if key not in self._values:
                column = pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces).take(order)
                self._values[key] = backend.fitted.estimator.encode(self._numbers[at], column)


def _widened(block: Block, change: Change, missing: Sequence[int]) -> Change:
    """With the block's other columns shuffled too, as a later trial will ask for them. `missing` stay the same."""
    needed = {column for at in missing for column in block.reads[at]}
    shuffles = {c.table: cause for c, cause in change.cause_of.items() if c in needed and not cause.resamples}
    others = (ColumnRef(table, column) for table in shuffles for column in block.columns[table])
    return replace(change, cause_of={c: shuffles[c.table] for c in others if c not in needed} | {**change.cause_of})
