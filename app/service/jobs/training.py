"""The job that trains the built-in network, as `whyview train` does."""

from pathlib import Path

from whyview.models.training.options import TrainOptions
from whyview.service import limits
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.products import MadeModel
from whyview.service.jobs.requests import JobRequest, TrainRequest
from whyview.service.logs import collected_warnings
from whyview.service.storage.bundles import describe_model
from whyview.service.storage.workspace import whole_file


def train_model(context: JobContext, request: TrainRequest) -> MadeModel:
    from whyview.explainers.evaluation.evaluate import after_training

    made = trained_model(context, request)
    return made.model_copy(update={"summary": after_training(context.subject(made.model), context.progress)})


def trained_model(context: JobContext, request: TrainRequest) -> MadeModel:
    from whyview.api import train

    settings, options = context.store.settings, request.options(TrainOptions).model_dump(exclude_unset=True)
    limits.check_embedder(request.embedder, settings)
    context.progress("Counting the instances", 0.0)
    context.check_task()
    database, task = context.database, context.task
    with context.store.workspace.scratch() as folder, collected_warnings() as warnings:
        bundle = train(database, task, folder / "model", device=settings.device, progress=context.progress, **options)
        return keep_model(context, request, bundle, warnings)


def keep_model(context: JobContext, request: JobRequest, bundle: Path, warnings: list[str]) -> MadeModel:
    """Store a bundle that the job has written, if an upload of it would be."""
    origin = request.model_dump(mode="json", include={"database", "task"}, exclude_unset=True)
    details = describe_model(context.store.settings, bundle) | {"warnings": warnings, "made_from": origin}
    stored = context.store.add("model", whole_file(bundle), request.name or context.task.name, details)
    return MadeModel(model=stored["id"], metrics=details["metrics"], warnings=warnings)
