"""What must be installed for a model to run, and which of that is. No torch here.

A need is a text such as "model_type:counter" or "extra:text". The service matches them with its workers.
"""

import logging
from importlib.metadata import entry_points
from importlib.util import find_spec

from whyview.models.bundles.manifest import BUILT_IN, Manifest
from whyview.models.features.text import HASH
from whyview.sql.errors import first_line

logger = logging.getLogger(__name__)

ENTRY_POINTS = "whyview.models"

EXTRA_TO_MODULE = {"text": "sentence_transformers", "onnx": "onnxruntime"} | {
    name: name for name in ("lightgbm", "xgboost", "catboost")
}
"""The extras of whyview that a model may need, each with the module that shows it to be installed."""


def model_needs(manifest: Manifest) -> set[str]:
    return {f"model_type:{manifest.architecture.type}", *embedder_needs(manifest.embedder)}


def embedder_needs(embedder: str | None) -> set[str]:
    return set() if embedder in (None, HASH) else {"extra:text"}


def estimator_needs(estimator_format: str | None) -> set[str]:
    """Each format has an extra of its name."""
    return set() if estimator_format is None else {f"extra:{estimator_format}"}


def installed() -> set[str]:
    """The needs that this interpreter meets. It imports each model type, since a package may be there and be broken."""
    met = {f"model_type:{BUILT_IN}"}
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
            met.add(f"model_type:{entry.name}")
        except Exception as error:  # Another package's import may raise anything.
            logger.warning("The model type %r cannot be loaded: %s", entry.name, first_line(error))
    return met | {f"extra:{extra}" for extra, module in EXTRA_TO_MODULE.items() if find_spec(module)}
