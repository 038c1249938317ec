"""Explain a model trained on a relational database with SQL views and a measured promise.

The names in `__all__` are the public Python interface. They load on first use, so that importing
whyview does not import torch.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from whyview.api import audit as audit
    from whyview.api import compare as compare
    from whyview.api import diff as diff
    from whyview.api import distill as distill
    from whyview.api import evaluate as evaluate
    from whyview.api import explain as explain
    from whyview.api import import_model as import_model
    from whyview.api import predict as predict
    from whyview.api import retrain as retrain
    from whyview.api import score as score
    from whyview.api import train as train
    from whyview.client import Client as Client
    from whyview.explainers.feature_models import from_features as from_features
    from whyview.explainers.results.diff import diff_results as diff_results
    from whyview.explainers.results.distillation import Distillation as Distillation
    from whyview.explainers.results.evaluation import Evaluation as Evaluation
    from whyview.explainers.results.html import report_html as report_html
    from whyview.explainers.results.result import Audit as Audit
    from whyview.explainers.results.result import Comparison as Comparison
    from whyview.explainers.results.result import Difference as Difference
    from whyview.explainers.results.result import Result as Result
    from whyview.explainers.results.result import Retraining as Retraining
    from whyview.explainers.results.result import read_result as read_result
    from whyview.models.importing.live import from_torch as from_torch
    from whyview.models.importing.live import save_bundle as save_bundle
    from whyview.sql.errors import WhyviewError as WhyviewError
    from whyview.sql.ingest.load import inspect as inspect
    from whyview.sql.ingest.load import load as load
    from whyview.sql.perturbations.rewrite import perturb as perturb
    from whyview.sql.samples.lahman import load_lahman as load_lahman
    from whyview.sql.samples.scenarios import generate as generate
    from whyview.sql.tasks.instances import instances as instances
    from whyview.sql.views.export import export as export

__version__ = "0.2.0"

_HOMES = {
    "whyview.api": ("import_model", "predict", "retrain", "train"),
    "whyview.client": ("Client",),
    "whyview.explainers.feature_models": ("from_features",),
    "whyview.explainers.results.diff": ("diff_results",),
    "whyview.explainers.results.distillation": ("Distillation",),
    "whyview.explainers.results.evaluation": ("Evaluation",),
    "whyview.explainers.results.html": ("report_html",),
    "whyview.explainers.results.result": ("Audit", "Comparison", "Difference", "Result", "Retraining", "read_result"),
    "whyview.models.importing.live": ("from_torch", "save_bundle"),
    "whyview.sql.errors": ("WhyviewError",),
    "whyview.sql.ingest.load": ("inspect", "load"),
    "whyview.sql.perturbations.rewrite": ("perturb",),
    "whyview.sql.samples.lahman": ("load_lahman",),
    "whyview.sql.samples.scenarios": ("generate",),
    "whyview.sql.tasks.instances": ("instances",),
    "whyview.sql.views.export": ("export",),
}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    # `from whyview import sql` asks here first, and must not cost the registry.
    is_module = name.isidentifier() and importlib.util.find_spec(f"whyview.{name}") is not None
    if not is_module and name in __dir__():
        return getattr(importlib.import_module("whyview.api"), name)
    raise AttributeError(f"module 'whyview' has no attribute {name!r}")


def __dir__() -> list[str]:
    from whyview.registry import ANALYSES

    return sorted([*ANALYSES, *(name for names in _HOMES.values() for name in names)])
