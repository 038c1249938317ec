"""Explain a model trained on a relational database with SQL views and a measured promise.

The names in `__all__` are the public Python interface. They load on first use, so that importing
whyview does not import torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from whyview.api import audit as audit
    from whyview.api import compare as compare
    from whyview.api import diff as diff
    from whyview.api import distill as distill
    from whyview.api import explain as explain
    from whyview.api import import_model as import_model
    from whyview.api import predict as predict
    from whyview.api import retrain as retrain
    from whyview.api import score as score
    from whyview.api import train as train
    from whyview.client import Client as Client
    from whyview.explainers.results.diff import diff_results as diff_results
    from whyview.explainers.results.distillation import Distillation as Distillation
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
    "Audit": "whyview.explainers.results.result",
    "Client": "whyview.client",
    "Comparison": "whyview.explainers.results.result",
    "Difference": "whyview.explainers.results.result",
    "Distillation": "whyview.explainers.results.distillation",
    "Result": "whyview.explainers.results.result",
    "Retraining": "whyview.explainers.results.result",
    "WhyviewError": "whyview.sql.errors",
    "audit": "whyview.api",
    "compare": "whyview.api",
    "diff": "whyview.api",
    "diff_results": "whyview.explainers.results.diff",
    "distill": "whyview.api",
    "explain": "whyview.api",
    "export": "whyview.sql.views.export",
    "from_torch": "whyview.models.importing.live",
    "generate": "whyview.sql.samples.scenarios",
    "instances": "whyview.sql.tasks.instances",
    "import_model": "whyview.api",
    "inspect": "whyview.sql.ingest.load",
    "load": "whyview.sql.ingest.load",
    "load_lahman": "whyview.sql.samples.lahman",
    "perturb": "whyview.sql.perturbations.rewrite",
    "predict": "whyview.api",
    "read_result": "whyview.explainers.results.result",
    "report_html": "whyview.explainers.results.html",
    "retrain": "whyview.api",
    "save_bundle": "whyview.models.importing.live",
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
