"""A feature model, and its bundle: one zip file with a manifest, the query and the estimator's own file. No torch here.

Adding an optional field keeps `FORMAT_VERSION`; any other change raises it and needs a migration.
"""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from whyview.models.bundles.manifest import MANIFEST_FILE, manifest_document, open_bundle
from whyview.models.estimators.estimator import Estimator, Usage
from whyview.models.estimators.formats import FORMATS, loaded
from whyview.sql.catalog.schema import Spec, Task
from whyview.sql.errors import SchemaMismatchError, WhyviewError
from whyview.sql.files import PathLike, atomic_path, check_output

FORMAT_VERSION = 1
QUERY_FILE = "features.sql"
ESTIMATOR_FILE = "estimator"


class FeatureManifest(Spec):
    """`features` are the estimator's, in its order. The query is in DuckDB's dialect.

    With `together`, some feature depends on the other instances, so the query always gets all of the task's.
    `doubts` are what the import could not settle.
    """

    kind: Literal["features"] = "features"
    format_version: Literal[1] = 1
    task_name: str
    task_kind: Literal["binary", "regression", "multiclass"]
    entity_table: str
    estimator: str
    usage: Usage = Usage()
    features: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    parameter_count: int = 0
    together: bool = False
    verified: bool = False
    doubts: tuple[str, ...] = ()

    def fitting(self, task: Task) -> Task:
        """`task` as the model sees it, which without labels is of the model's kind. Refuses one that does not fit."""
        kind = task.kind if task.target_column or task.item_table else self.task_kind
        if (self.entity_table, self.task_kind) != (task.entity_table, kind):
            raise SchemaMismatchError(
                f"The model does not fit: it makes {self.task_kind} predictions for {self.entity_table}, and "
                f"{task.name!r} is a {task.kind} task on {task.entity_table}. Use the task that it was made for."
            )
        return task.model_copy(update={"kind": kind})


@dataclass(frozen=True)
class FeatureModel:
    """A query of features, and the estimator that was trained on them."""

    manifest: FeatureManifest
    sql: str
    estimator: Estimator

    def save(self, path: PathLike) -> Path:
        """Write the bundle. The same model gives the same bytes."""
        if self.estimator.format not in FORMATS:
            raise WhyviewError("A bundle holds no code. Convert this estimator to ONNX, and import that file.")
        members = {MANIFEST_FILE: self.manifest.model_dump_json(indent=1), QUERY_FILE: self.sql}
        with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for name, content in (members | {ESTIMATOR_FILE: self.estimator.data}).items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return check_output(path)


def holds_features(path: PathLike) -> bool:
    """Whether `path` is the bundle of a feature model. Any fault is left to whoever reads it."""
    try:
        with open_bundle(path) as archive:
            return QUERY_FILE in archive.namelist()
    except WhyviewError:
        return False


def read_feature_manifest(path: PathLike) -> tuple[FeatureManifest, str]:
    """With the query."""
    with open_bundle(path) as archive:
        document = manifest_document(archive, path, FORMAT_VERSION, "format {} of feature models")
        return FeatureManifest.model_validate(document), archive.read(QUERY_FILE).decode()


def load_features(path: PathLike) -> FeatureModel:
    manifest, sql = read_feature_manifest(path)
    with open_bundle(path) as archive:
        kind, data = FORMATS[manifest.estimator], archive.read(ESTIMATOR_FILE)
    estimator = loaded(kind, data, manifest.usage, f"the estimator in {path}")
    estimator.names, estimator.classes = manifest.features, manifest.classes
    return FeatureModel(manifest, sql, estimator)
