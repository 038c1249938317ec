"""A SQL query of features, and an estimator on those."""

import os
from collections.abc import Sequence
from typing import Literal

from whyview.explainers.kinds.feature_predictor import FeatureBackend, FeaturePredictor
from whyview.explainers.measuring.donors import Donors
from whyview.explainers.measuring.subject import Exposure, Subject
from whyview.explainers.options import ScoreOptions
from whyview.models.bundles.features import FeatureModel, holds_features, load_features
from whyview.models.estimators.fitted import Fitted
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import SchemaMismatchError, WhyviewError
from whyview.sql.features.blocks import Blocks, probes
from whyview.sql.features.query import FeatureQuery
from whyview.sql.files import PathLike
from whyview.sql.perturbations.steps import Draw, Perturbation
from whyview.sql.tasks.instances import Instances, class_order, read_instances
from whyview.sql.views.explanation import free_columns

_UNVERIFIED = (
    "The model is not verified against your own predictions, so its query or its estimator may differ from yours. Add "
    "verify= to from_features, or --verify OUTPUTS.csv to import-model."
)
_ORDER_TIES = "Give each ORDER BY in the feature query a key that breaks ties, and use no first() or any_value()."


class FeatureSubject(Subject):
    """Its tables, keys and columns are those that the features read, of the features that the estimator uses."""

    def __init__(self, database: Database, model: FeatureModel, task: Task) -> None:
        super().__init__(database, model, model.manifest.fitting(task))
        manifest, estimator, catalog = model.manifest, model.estimator, self.catalog
        everyone = read_instances(database, self.task, "all", quiet=True)
        if not len(everyone):
            raise WhyviewError(f"The task {task.name!r} has no instances to compute features for.")
        self.query = FeatureQuery(
            database, self.task, model.sql, everyone if manifest.together else None, everyone.keys
        )
        self.fitted = Fitted(estimator, self.query, self.task)
        used = [at for number, at in enumerate(self.fitted.positions) if number in (estimator.used or [number])]
        self.blocks = blocks = Blocks(self.query, self.graph, used, probes(everyone))
        self._check_hidden()
        self.verified, self.knows_columns = manifest.verified, blocks.traced and estimator.used is not None
        self.keys = [k for k in self.keys if any((k.table, c) in blocks.columns for c in free_columns(catalog, k))]
        read = {self.entity, *blocks.tables, *(key.parent for key in self.keys)}
        self.tables = [table for table in self.tables if table in read]
        self._backend = FeatureBackend(self.query, self.fitted, blocks, self.graph)

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, FeatureModel) or (isinstance(model, str | os.PathLike) and holds_features(model))

    @classmethod
    def loaded(cls, model: FeatureModel | PathLike, device: str) -> FeatureModel:
        return model if isinstance(model, FeatureModel) else load_features(model)

    def _check_hidden(self) -> None:
        for block in self.blocks.blocks:
            for feature, columns in block.reads.items():
                hidden = [f"the table {table}" for table in block.columns if table in self.task.hidden_tables]
                hidden += [f"the column {c}" for c in columns if c in self.task.hidden and self.blocks.traced]
                if hidden:
                    raise SchemaMismatchError(
                        f"The model does not fit: its feature {self.query.names[feature]} reads {hidden[0]}, which the "
                        f"task {self.task.name!r} hides."
                    )

    def backend(self, options: ScoreOptions, donors: Donors) -> FeatureBackend:
        return self._backend

    def encoding(self, column: ColumnRef) -> Literal["unknown"] | None:
        return "unknown" if column in self.blocks.columns else None

    def features_behind(self, instances: Instances, plans: Sequence[Perturbation], draw: Draw) -> list[list[str]]:
        predictor = FeaturePredictor(self._backend, instances, fetch_first=False)
        return [predictor.features_behind(plan, draw) for plan in plans]

    def class_names(self, count: int) -> list[str]:
        classes = list(self.model.estimator.classes)
        # Classes numbered from 0 are the codes of the labels, which is all that XGBoost takes.
        named = len(classes) == count and classes != list(map(str, range(count)))
        return class_order(classes) if named else super().class_names(count)

    @property
    def exposure(self) -> Exposure:
        return Exposure([table for table in self.tables if table in self.blocks.tables], False, _ORDER_TIES)

    @property
    def warnings(self) -> list[str]:
        manifest = self.model.manifest
        other_task = f"The model was made for the task {manifest.task_name!r}, not {self.task.name!r}."
        return [
            *[other_task] * (manifest.task_name != self.task.name),
            *[_UNVERIFIED] * (not manifest.verified),
            *manifest.doubts,
            *self._backend.warnings,
        ]

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.blocks.rows.nbytes + 2 * len(self.model.estimator.data)
