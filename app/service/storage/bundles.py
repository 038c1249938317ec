"""Deciding whether this server will load a bundle, from its manifest alone."""

import math
from pathlib import Path
from typing import Any

from whyview.models.bundles.manifest import Manifest, read_manifest
from whyview.service import limits
from whyview.service.responses import ModelDetails
from whyview.service.settings import Settings


def checked_manifest(path: Path, settings: Settings) -> Manifest:
    limits.check_unpacked(settings, path, "The bundle")
    manifest = read_manifest(path)
    limits.check_embedder(manifest.embedder, settings)
    limits.check_model(manifest, settings)
    return manifest


def describe_model(settings: Settings, path: Path) -> dict[str, Any]:
    manifest = checked_manifest(path, settings)
    return ModelDetails(
        task=manifest.task_name,
        parameters=manifest.parameter_count,
        architecture=manifest.architecture.model_dump(mode="json"),
        embedder=manifest.embedder,
        metrics={name: value for name, value in manifest.metrics.items() if math.isfinite(value)},
    ).model_dump(mode="json")
