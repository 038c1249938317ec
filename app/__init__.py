"""Explain a model trained on a relational database with SQL views and a measured promise.

The names in `__all__` are the public Python interface. They load on first use, so that importing
whyview does not import torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from whyview.api import compare as compare
    from whyview.api import explain as explain
    from whyview.api import import_model as import_model
    from whyview.api import predict as predict
    from whyview.api import retrain as retrain
    from whyview.api import score as score
    from whyview.api import train as train
    from whyview.explainers.result import Comparison as Comparison
    from whyview.explainers.result import Result as Result
    from whyview.sql.errors import WhyviewError as WhyviewError
    from whyview.sql.load import load as load
    from whyview.sql.perturb import perturb as perturb

__version__ = "0.1.0"

_HOMES = {
    "Comparison": "whyview.explainers.result",
    "Result": "whyview.explainers.result",
    "WhyviewError": "whyview.sql.errors",
    "compare": "whyview.api",
    "explain": "whyview.api",
    "import_model": "whyview.api",
    "load": "whyview.sql.load",
    "perturb": "whyview.sql.perturb",
    "predict": "whyview.api",
    "retrain": "whyview.api",
    "score": "whyview.api",
    "train": "whyview.api",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'whyview' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
