"""Deciding whether this server will load a bundle, from its manifest alone."""

import math
from pathlib import Path
from typing import Any

from whyview.models.bundles.manifest import BUILT_IN, Manifest, read_manifest
from whyview.models.bundles.needs import model_needs
from whyview.service import limits
from whyview.service.responses import ModelDetails
from whyview.service.settings import Settings

_OF_ANY_TYPE = {"type", "settings", "outputs", "probabilities", "random", "scorer"}
"""The other fields of an architecture describe only the built-in network."""


def checked_manifest(path: Path, settings: Settings) -> Manifest:
    limits.check_unpacked(settings, path, "The bundle")
    manifest = read_manifest(path)
    limits.check_embedder(manifest.embedder, settings)
    limits.check_model(manifest, settings)
    return manifest


def describe_model(settings: Settings, path: Path) -> dict[str, Any]:
    manifest = checked_manifest(path, settings)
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
