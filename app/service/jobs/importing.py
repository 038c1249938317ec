"""The job that turns an uploaded RelBench checkpoint, or a feature query and its estimator, into a model."""

from pathlib import Path

from whyview.models.training.options import ImportOptions
from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.products import MadeModel
from whyview.service.jobs.requests import IMPORT_FILES, ImportRequest
from whyview.service.jobs.training import keep_model
from whyview.service.logs import collected_warnings
from whyview.service.settings import Settings
from whyview.sql.errors import WhyviewError
from whyview.sql.features.reading import WHAT, in_duckdb
from whyview.sql.files import read_text


def import_files(context: JobContext, request: ImportRequest) -> MadeModel:
    """Import, check and store the model."""
    settings, workspace = context.store.settings, context.store.workspace
    digests = {field: getattr(request, field) for field in IMPORT_FILES}
    files = {field: workspace.path("inputs", digest) for field, digest in digests.items() if digest}
    context.progress("Importing", 0.0)
    limits.check_embedder(request.embedder, settings)
    context.check_task()
    with workspace.scratch() as folder, collected_warnings() as warnings:
        try:
            (_features if "features" in files else _checkpoint)(context, request, files, folder / "imported")
        except WhyviewError as error:
            message = str(error)
            for field, path in files.items():
                message = message.replace(str(path), f"`{field}`").replace(path.name, f"`{field}`")
            raise ServiceError(error.code, message) from None
        return keep_model(context, request, folder / "imported", warnings)


def _features(context: JobContext, request: ImportRequest, files: dict[str, Path], out: Path) -> None:
    from whyview.explainers.feature_models import feature_model
    from whyview.models.estimators.formats import read_estimator

    settings, given = context.store.settings, read_text(files["features"], "feature query")
    limits.check(settings, "max_sql_length", len(given), f"{WHAT} has {{}} characters")
    limits.check_sql(sql := in_duckdb(given, request.dialect), WHAT, settings)
    estimator, verify = read_estimator(files["estimator"]), files.get("verify")
    feature_model(sql, estimator, context.task, context.database, verify, context.progress).save(out)


def _checkpoint(context: JobContext, request: ImportRequest, files: dict[str, Path], out: Path) -> None:
    from whyview.api import import_model

    _check_declared_size(files["state_dict"], context.store.settings)
    paths, options = (files["state_dict"], files["stypes"], out), dict(request.options(ImportOptions))
    import_model(
        context.database, context.task, *paths, verify=files.get("verify"), progress=context.progress, **options
    )


def _check_declared_size(checkpoint: Path, settings: Settings) -> None:
    """A tensor of any shape can be saved as one number, so a small file may describe a huge network."""
    from whyview.models.importing.checkpoint import read_weights

    parameters = sum(tensor.numel() for tensor in read_weights(checkpoint).values())
    limits.check(settings, "max_parameters", parameters, "The checkpoint has {} parameters")
