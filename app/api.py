"""The Python interface to models and explanations. docs/python.md describes each function.

Each call opens the database read-only and closes it again before it returns. A function imports for itself what needs
PyG, RelBench or scikit-learn, so that the others start without them.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, TypeVar

import pandas as pd

from whyview.explainers import predict as predicting
from whyview.explainers.analysis import Analysis
from whyview.explainers.kinds.opening import ModelLike, open_subject
from whyview.explainers.options import ScoreOptions, checked
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.evaluation import Evaluation
from whyview.explainers.results.result import Audit, Comparison, Difference, Result, Retraining
from whyview.models.bundles.model import Model
from whyview.models.devices import find_device
from whyview.models.replay import with_replay
from whyview.models.runner import Runner
from whyview.models.training.options import FitOptions, TrainOptions
from whyview.registry import ANALYSES
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike, check_output
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import TaskLike, find_task

logger = logging.getLogger(__name__)

Answer = TypeVar("Answer", covariant=True)


def train(
    database: PathLike,
    task: TaskLike,
    out: PathLike,
    *,
    device: str = "auto",
    progress: Progress = silent,
    **options: Any,
) -> Path:
    """Train the built-in network and write its bundle to `out`. `options` are the fields of `TrainOptions`."""
    from whyview.models.training.design import design
    from whyview.models.training.fit import fit
    from whyview.models.training.recommenders import fit_recommender

    settings, target, where = checked(TrainOptions, options), check_output(out, database), find_device(device)
    with Database(database) as opened:
        found = find_task(opened, task)
        progress("Reading the columns", 0.0)
        if found.kind == "recommendation":
            model = fit_recommender(opened, found, settings, where, progress)
        elif settings.scorer != "auto":
            raise WhyviewError(f"A scorer belongs to a recommendation task, and {found.name!r} is {found.kind}.")
        else:
            model = fit(opened, found, design(opened, found, settings), settings, where, progress)
        return with_replay(_warned(Runner(opened, model, found))).save(target)


def import_model(
    database: PathLike,
    task: TaskLike,
    state_dict: PathLike,
    stypes: PathLike,
    out: PathLike,
    *,
    aggr: str = "sum",
    neighbors: Sequence[int] | None = None,
    temporal_strategy: str = "last",
    time_unit: str = "ns",
    subgraph_type: str = "directional",
    embedder: str | None = None,
    missing_text: str = "nan",
    verify: PathLike | None = None,
    progress: Progress = silent,
) -> Path:
    """Make a bundle of a stock RelBench checkpoint. With `verify`, only if it reproduces those outputs."""
    from whyview.models.importing import checkpoint
    from whyview.models.importing import verify as verifying

    target = check_output(out, database, state_dict, stypes, *filter(None, [verify]))
    with Database(database) as opened:
        found = find_task(opened, task)
        progress("Reading the checkpoint", 0.0)
        weights, kinds = checkpoint.read_weights(state_dict), checkpoint.read_stypes(stypes)
        model = checkpoint.import_checkpoint(
            *(opened, found, weights, kinds),
            aggr=aggr,
            neighbors=neighbors,
            temporal_strategy=temporal_strategy,
            time_unit=time_unit,
            subgraph_type=subgraph_type,
            embedder=embedder,
            missing_text=missing_text,
        )
        runner = Runner(opened, model, found)
        if verify is not None:
            verifying.verify(runner, verifying.read_expected(runner, verify), progress)
        return with_replay(_warned(runner)).save(target)


def predict(
    database: PathLike,
    model: ModelLike,
    task: TaskLike,
    split: str = "val",
    *,
    engine: str = "fast",
    device: str = "auto",
    progress: Progress = silent,
) -> pd.DataFrame:
    """The task's entity and time columns, `raw_output` and `prediction`, for each instance of `split`.

    For a multiclass task there is a `raw_output_<n>` for each class, and `prediction` is the likeliest class.
    A recommender gives a row for each of the top k, with the item, its `rank` and `raw_output`.
    """
    settings = checked(ScoreOptions, {"engine": engine})
    with open_subject(database, model, task, device) as subject:
        return predicting.predict(subject, split, settings, progress).to_pandas()


def retrain(
    database: PathLike,
    model: ModelLike,
    task: TaskLike,
    views: str,
    out: PathLike | None = None,
    *,
    device: str = "auto",
    progress: Progress = silent,
    **options: Any,
) -> Retraining:
    """Train the model's architecture on only what the SQL text `views` keeps. `out` takes the new bundle."""
    from whyview.explainers import retrain as retraining

    settings = checked(FitOptions, options)
    target = out and check_output(out, database, *([] if callable(model) or isinstance(model, Model) else [model]))
    with open_subject(database, model, task, device) as subject:
        report, retrained = retraining.retrain(subject, views, settings, progress)
    if target:
        retrained.save(target)
    return report


def diff(
    database: PathLike,
    first: ModelLike,
    second: ModelLike,
    task: TaskLike,
    *,
    results: Sequence[Result] | None = None,
    device: str = "auto",
    progress: Progress = silent,
    **options: Any,
) -> Difference:
    """What two models rely on differently. Their saved `results` spare the searches. `options` are `explain`'s."""
    if results is not None and len(results) != 2:
        raise WhyviewError(f"Give one result for each of the two models, not {len(results)}.")
    return _run(ANALYSES["diff"], database, [first, second], task, [results], options, device, progress)


def _run(
    analysis: Analysis,
    database: PathLike,
    models: Sequence[ModelLike],
    task: TaskLike,
    inputs: Sequence[object],
    options: dict[str, Any],
    device: str,
    progress: Progress,
) -> Any:
    settings = checked(analysis.options, options)
    with ExitStack() as stack:
        subjects = [stack.enter_context(open_subject(database, model, task, device)) for model in models]
        return analysis.function(*subjects, *inputs, settings, progress)


def _function(analysis: Analysis) -> Callable[..., Any]:
    def call(
        database: PathLike,
        model: ModelLike,
        task: TaskLike,
        *,
        device: str = "auto",
        progress: Progress = silent,
        **options: Any,
    ) -> Any:
        inputs = [options.pop(each.name, each.field.default) for each in analysis.inputs]
        return _run(analysis, database, [model], task, inputs, options, device, progress)

    return analysis.published(call)


class AnalysisFunction(Protocol[Answer]):
    """What type checkers see of a function that is made from the registry."""

    def __call__(
        self,
        database: PathLike,
        model: ModelLike,
        task: TaskLike,
        *inputs: Any,
        device: str = "auto",
        progress: Progress = silent,
        **options: Any,
    ) -> Answer: ...


explain: AnalysisFunction[Result]
score: AnalysisFunction[Result]
audit: AnalysisFunction[Audit]
evaluate: AnalysisFunction[Evaluation]
distill: AnalysisFunction[Distillation]
compare: AnalysisFunction[Comparison]
globals().update({name: _function(analysis) for name, analysis in ANALYSES.items() if analysis.models == 1})


def _warned(runner: Runner) -> Runner:
    for warning in runner.warnings:
        logger.warning(warning)
    return runner
