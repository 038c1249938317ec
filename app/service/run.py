"""Running one job. This is the only part of the service that imports torch, in a worker's own process."""

import gc
import importlib
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from whyview.service.bundles import checked_manifest
from whyview.service.child_loop import report
from whyview.service.errors import ServiceError
from whyview.service.kinds import KINDS
from whyview.service.settings import Settings
from whyview.service.store import Store
from whyview.service.warm import Warm
from whyview.sql.database import Limits
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress
from whyview.sql.schema import Task

if TYPE_CHECKING:
    from whyview.explainers.subject import Subject

logger = logging.getLogger(__name__)

T = TypeVar("T")


@dataclass
class Run:
    """What the runner of a `Kind` works with."""

    store: Store
    warm: Warm["Subject"]
    database_id: str
    task: Task
    progress: Progress
    subjects: dict[str, "Subject"] = field(default_factory=dict)

    @property
    def database(self) -> Path:
        return self.store.file("database", self.database_id)

    def subject(self, model: str) -> "Subject":
        """The model with the id `model`, on the job's database and task. Do not close it."""
        if model not in self.subjects:
            self.progress("Loading the model", 0.0)
            # Looked up even if it is warm, since a file in the data folder may have changed.
            files = self.database, self.store.file("model", model)
            key = (self.database_id, model, self.task.model_dump_json())
            self.subjects[model] = self.warm.get(key, lambda: self._open(*files))
        return self.subjects[model]

    def _open(self, database: Path, model: Path) -> "Subject":
        from whyview.explainers.subject import open_subject

        settings = self.store.settings
        checked_manifest(model, settings)
        limits = Limits(memory_bytes=settings.worker_memory // 2, query_seconds=settings.max_job_seconds + 1)
        return open_subject(database, model, self.task, device=settings.device, limits=limits)


@cache
def _resident(settings: Settings) -> tuple[Store, Warm["Subject"]]:
    return Store(settings), Warm(settings.warm_bytes, settings.warm_seconds)


def prepare(settings: Settings) -> str:
    """Import what jobs need, so that none pays for it. Returns the device that they will run on."""
    from whyview.models.model import find_device

    device = find_device(settings.device)
    importlib.import_module("whyview.explainers.explain")
    return str(device)


def cool(settings: Settings) -> None:
    _resident(settings)[1].trim()


def run_job(settings: Settings, kind_name: str, request: dict[str, Any], task: dict[str, Any]) -> dict[str, Any]:
    """The result of a job, as JSON."""
    store, warm = _resident(settings)
    kind = KINDS[kind_name]
    asked = kind.request.model_validate(request)
    run = Run(store, warm, asked.database, Task.model_validate(task), report)
    try:
        result = with_smaller_batches(run, lambda: kind.run(run, asked))
        # A result that JSON cannot hold, a NaN for one, fails the job here and not every read of it later.
        return kind.result.model_validate_json(result.model_dump_json()).model_dump(mode="json")
    except Exception as error:
        if not isinstance(error, WhyviewError):
            warm.clear()  # Nothing is known about the state that it left.
        raise
    finally:
        warm.trim()


def with_smaller_batches(run: Run, attempt: Callable[[], T]) -> T:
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
            run.warm.clear(keep=run.subjects.values())
            gc.collect()
            torch.cuda.empty_cache()
            if alone and all(subject.batch_size <= 1 for subject in run.subjects.values()):
                raise ServiceError(
                    "out_of_memory",
                    "The device ran out of memory even with the smallest batches. "
                    "Ask for fewer instances, or use a worker with a larger device or with `--device cpu`.",
                )
            alone = True
            for model, subject in run.subjects.items():
                usual.setdefault(model, subject.batch_size)
                subject.batch_size = max(1, subject.batch_size // 2)
            logger.warning("Out of device memory", extra={"batch_sizes": [s.batch_size for s in run.subjects.values()]})
    finally:
        for model, size in usual.items():
            run.subjects[model].batch_size = size
