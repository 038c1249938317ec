"""The job that turns an uploaded RelBench checkpoint into a model."""

from pathlib import Path

from whyview.models.training.options import ImportOptions
from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.products import MadeModel
from whyview.service.jobs.requests import ImportRequest
from whyview.service.jobs.training import keep_model
from whyview.service.logs import collected_warnings
from whyview.service.settings import Settings
from whyview.sql.errors import WhyviewError


def import_checkpoint(context: JobContext, request: ImportRequest) -> MadeModel:
    """Import, check and store the model."""
    from whyview.api import import_model

    settings, workspace = context.store.settings, context.store.workspace
    digests = {"state_dict": request.state_dict, "stypes": request.stypes, "verify": request.verify}
    files = {field: workspace.path("inputs", digest) for field, digest in digests.items() if digest}
    context.progress("Importing", 0.0)
    limits.check_embedder(request.embedder, settings)
    context.check_task()
    with workspace.scratch() as folder, collected_warnings() as warnings:
        try:
            _check_declared_size(files["state_dict"], settings)
            paths = (files["state_dict"], files["stypes"], folder / "imported")
            options = dict(request.options(ImportOptions))
            import_model(
                context.database, context.task, *paths, verify=files.get("verify"), progress=context.progress, **options
            )
        except WhyviewError as error:
            message = str(error)
            for field, path in files.items():
                message = message.replace(str(path), f"`{field}`").replace(path.name, f"`{field}`")
            raise ServiceError(error.code, message) from None
        return keep_model(context, request, folder / "imported", warnings)


def _check_declared_size(checkpoint: Path, settings: Settings) -> None:
    """A tensor of any shape can be saved as one number, so a small file may describe a huge network."""
    from whyview.models.importing.checkpoint import read_weights

    parameters = sum(tensor.numel() for tensor in read_weights(checkpoint).values())
    limits.check(settings, "max_parameters", parameters, "The checkpoint has {} parameters")
