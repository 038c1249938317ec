"""Running one job. These functions are called in a worker's own process, the only one that imports torch."""

import gc
import importlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy.exc import SQLAlchemyError

from whyview.models.bundles.needs import installed
from whyview.service.errors import ServiceError
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.kinds import KINDS
from whyview.service.jobs.model_cache import ModelCache
from whyview.service.settings import Settings
from whyview.service.storage.store import Store
from whyview.service.workers.process_main import report
from whyview.sql.catalog.connection import limited
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import WhyviewError

if TYPE_CHECKING:
    from whyview.explainers.measuring.subject import Subject

logger = logging.getLogger("whyview.service.run")

DEVICE_FAILED = "device_failed"

T = TypeVar("T")


@cache
def _process_state(settings: Settings) -> tuple[Store, ModelCache["Subject"]]:
    return Store(settings), ModelCache(settings.warm_bytes, settings.warm_seconds)


def prepare(settings: Settings, beside_another: bool) -> tuple[str, set[str]]:
    """Import what jobs need, so that none pays for it. Returns their device, once proved, and what is installed."""
    import torch

    from whyview.models.devices import find_device

    if beside_another:
        # torch's threads spin while they wait for each other, so with more of them than free cores it crawls.
        torch.set_num_threads(max(1, torch.get_num_threads() // 2))
    device = find_device(settings.device)
    for module in ("whyview.explainers.explain", "whyview.models.engines.plain"):
        importlib.import_module(module)
    return str(device), installed() | {f"kind:{name}" for name in KINDS}


def trim_cache(settings: Settings) -> None:
    """An open database keeps its room on the disk even when it has been deleted."""
    store, models = _process_state(settings)
    models.trim()
    with suppress(SQLAlchemyError):
        models.drop(lambda key: not (store.has("database", key.database) and store.has("model", key.model)))


def run_job(settings: Settings, kind_name: str, request: dict[str, Any], task: dict[str, Any]) -> dict[str, Any]:
    """The result of a job, as JSON."""
    store, models = _process_state(settings)
    kind = KINDS[kind_name]
    asked = kind.request.model_validate(request)
    resolved = Task.model_validate(task) if task else None
    context = JobContext(store, models, request.get("database", ""), resolved, report)
    try:
        with limited(context.bounds):
            result = with_smaller_batches(context, lambda: kind.run(context, asked))
        # A result that JSON cannot hold, a NaN for one, fails the job here and not every read of it later.
        return kind.result.model_validate_json(result.model_dump_json()).model_dump(mode="json")
    except Exception as error:
        if not isinstance(error, WhyviewError):
            models.clear()  # Nothing is known about the state that it left.
            _check_device(settings)
        raise
    finally:
        models.trim()


def _check_device(settings: Settings) -> None:
    """Raise if the device no longer computes. A job that failed then did so through no fault of its own."""
    from whyview.models.devices import find_device

    try:
        find_device(settings.device)
    except WhyviewError as error:
        raise ServiceError(DEVICE_FAILED, f"its device failed ({error})") from error


def with_smaller_batches(context: JobContext, attempt: Callable[[], T]) -> T:
    """`attempt()`, tried again with half the batch size for as long as the device runs out of memory."""
    import torch

    usual: dict[str, int] = {}
    alone = False
    try:
        while True:
            try:
                return attempt()
            except torch.OutOfMemoryError:
                pass  # The traceback holds the failed attempt's tensors until this block is left.
            context.models.clear(keep=context.subjects.values())
            gc.collect()
            torch.cuda.empty_cache()
            if alone and all(subject.batch_size <= 1 for subject in context.subjects.values()):
                raise ServiceError(
                    "out_of_memory",
                    "The device ran out of memory even with the smallest batches. "
                    "Ask for fewer instances, or use a worker with a larger device or with `--device cpu`.",
                )
            alone = True
            for model, subject in context.subjects.items():
                usual.setdefault(model, subject.batch_size)
                subject.batch_size = max(1, subject.batch_size // 2)
            logger.warning(
                "Out of device memory", extra={"batch_sizes": [s.batch_size for s in context.subjects.values()]}
            )
    finally:
        for model, size in usual.items():
            context.subjects[model].batch_size = size
