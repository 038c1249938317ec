"""The kinds of job: each analysis in the registry, and those that make a database or a model.

An entry in `KINDS` gets routes, limits, a place in the queue and OpenAPI.
The API process imports this module, so a runner imports what needs torch when it runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from whyview.explainers.analysis import Analysis, Appearance
from whyview.registry import ANALYSES
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.demo import set_up_demo
from whyview.service.jobs.importing import import_files
from whyview.service.jobs.loading import inspect_source, load_source
from whyview.service.jobs.products import Demo, Inspection, LoadedDatabase, MadeModel
from whyview.service.jobs.requests import (
    ANALYSIS_REQUESTS,
    AnalysisRequest,
    AnyRequest,
    DemoRequest,
    ImportRequest,
    InspectRequest,
    LoadRequest,
    TrainRequest,
)
from whyview.service.jobs.training import train_model


@dataclass(frozen=True)
class Kind:
    """A kind of job. `collection` is the name of its routes under /v1."""

    name: str
    collection: str
    request: type[AnyRequest]
    result: type[BaseModel]
    run: Callable[[JobContext, Any], BaseModel]
    appearance: Appearance
    example: Mapping[str, object] = field(default_factory=dict)
    priority: int = 0
    analysis: Analysis | None = None


def _analyse(context: JobContext, request: AnalysisRequest) -> BaseModel:
    analysis, inputs = request.analysis, request.inputs(context.store.jobs)
    subjects = map(context.subject, request.models())
    return analysis.function(*subjects, *inputs, request.options(analysis.options), context.progress)


_INSPECT = Appearance("Keys and times", "Looking for keys and times")
_LOAD = Appearance("Loading", "Loading the data")
_TRAIN = Appearance("Training", "Training a model")
_IMPORT = Appearance(doing="Importing the model", main=("aggr", "neighbors", "temporal_strategy", "dialect"))
_DEMO = Appearance(doing="Loading the demo's data and training its model")

KINDS = {
    kind.name: kind
    for kind in (
        *(
            Kind(name, a.collection, ANALYSIS_REQUESTS[name], a.result, _analyse, a.appearance, a.example, analysis=a)
            for name, a in ANALYSES.items()
        ),
        Kind("inspect", "inspections", InspectRequest, Inspection, inspect_source, _INSPECT),
        Kind("load", "loads", LoadRequest, LoadedDatabase, load_source, _LOAD, {"name": "f1"}),
        Kind("train", "trainings", TrainRequest, MadeModel, train_model, _TRAIN, {"epochs": 5}),
        # POST /v1/models stays open until its import has ended, so imports go first.
        Kind("import", "imports", ImportRequest, MadeModel, import_files, _IMPORT, priority=1),
        Kind("demo", "demos", DemoRequest, Demo, set_up_demo, _DEMO),
    )
}


def noun_of(kind: str) -> str:
    """What a job of this kind is called. The records may hold one whose package has been uninstalled."""
    return (KINDS[kind].appearance.noun if kind in KINDS else "") or kind.capitalize()
