"""Deciding whether this server will load a bundle, from its manifest alone."""

import math
from pathlib import Path
from typing import Any

from whyview.models.bundles.features import FeatureManifest, holds_features, read_feature_manifest
from whyview.models.bundles.manifest import BUILT_IN, Manifest, check_fit, read_manifest
from whyview.models.bundles.needs import estimator_needs, model_needs
from whyview.service import limits
from whyview.service.responses import ModelDetails
from whyview.service.settings import Settings
from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey
from whyview.sql.catalog.schema import Task
from whyview.sql.features.reading import WHAT

_OF_ANY_TYPE = {"type", "settings", "outputs", "probabilities", "random", "scorer"}
"""The other fields of an architecture describe only the built-in network."""


def checked_manifest(path: Path, settings: Settings) -> Manifest | FeatureManifest:
    limits.check_unpacked(settings, path, "The bundle")
    if holds_features(path):
        of_features, sql = read_feature_manifest(path)
        limits.check_sql(sql, WHAT, settings)
        return of_features
    manifest = read_manifest(path)
    limits.check_embedder(manifest.embedder, settings)
    limits.check_model(manifest, settings)
    return manifest


def check_bundle(path: Path, settings: Settings, catalog: Catalog, task: Task) -> list[ColumnRef | ForeignKey]:
    """Refuse a model that does not fit. Gives the columns and joins that it may read."""
    if isinstance(manifest := checked_manifest(path, settings), FeatureManifest):
        manifest.fitting(task)
        columns = [ColumnRef(table, column) for table in catalog.tables for column in catalog.data_columns(table)]
        keys = catalog.foreign_keys
    else:
        check_fit(manifest, catalog, task)
        columns = [ColumnRef(table.name, f.name) for table in manifest.tables for f in table.columns if not f.dead]
        keys = manifest.foreign_keys
    return [*(column for column in columns if column not in task.hidden), *keys]


def describe_model(settings: Settings, path: Path) -> dict[str, Any]:
    if isinstance(manifest := checked_manifest(path, settings), FeatureManifest):
        return ModelDetails(
            task=manifest.task_name,
            parameters=manifest.parameter_count,
            architecture={"type": manifest.kind, "estimator": manifest.estimator, "features": manifest.features},
            needs=sorted(estimator_needs(manifest.estimator)),
            embedder=None,
            verified=manifest.verified,
        ).model_dump(mode="json")
    known = None if manifest.architecture.type == BUILT_IN else _OF_ANY_TYPE
    return ModelDetails(
        task=manifest.task_name,
        parameters=manifest.parameter_count,
        architecture=manifest.architecture.model_dump(mode="json", include=known),
        needs=sorted(model_needs(manifest)),
        embedder=manifest.embedder,
        verified=manifest.trusted,
        metrics={name: value for name, value in manifest.metrics.items() if math.isfinite(value)},
    ).model_dump(mode="json")
