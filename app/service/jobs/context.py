"""What a running job works with: its database, task and models, and where its progress goes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from whyview.service import limits
from whyview.service.jobs.model_cache import ModelCache
from whyview.service.storage.bundles import checked_manifest
from whyview.service.storage.store import Store
from whyview.sql.catalog.connection import Limits
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import task_query

if TYPE_CHECKING:
    from whyview.explainers.measuring.subject import Subject


class SubjectKey(NamedTuple):
    database: str
    model: str
    task: str


@dataclass
class JobContext:
    """What the runner of a `Kind` works with."""

    store: Store
    models: ModelCache["Subject"]
    database_id: str
    resolved_task: Task | None
    progress: Progress
    subjects: dict[str, "Subject"] = field(default_factory=dict)

    @property
    def task(self) -> Task:
        if self.resolved_task is None:
            raise TypeError("A job on a source has no task.")
        return self.resolved_task

    @property
    def database(self) -> Path:
        return self.store.file("database", self.database_id)

    @property
    def bounds(self) -> Limits:
        """DuckDB's own limits, for every connection of the job. The worker's catch what they miss."""
        settings = self.store.settings
        return Limits(memory_bytes=settings.worker_memory // 2, query_seconds=settings.max_job_seconds + 1)

    def check_task(self) -> None:
        """Count the instances again, since the request had little time for that."""
        settings = self.store.settings
        with Database(self.database) as database:
            limits.check_task_size(database, task_query(self.task), settings, settings.max_job_seconds)

    def subject(self, model: str) -> "Subject":
        """The model with the id `model`, on the job's database and task. Do not close it."""
        if model not in self.subjects:
            self.progress("Loading the model", 0.0)
            # Looked up even if it is cached, since a file in the data folder may have changed.
            files = self.database, self.store.file("model", model)
            key = SubjectKey(self.database_id, model, self.task.model_dump_json())
            self.subjects[model] = self.models.get(key, lambda: self._open(*files))
        return self.subjects[model]

    def _open(self, database: Path, model: Path) -> "Subject":
        from whyview.explainers.kinds.opening import open_subject

        settings = self.store.settings
        checked_manifest(model, settings)
        self.check_task()
        return open_subject(database, model, self.task, device=settings.device)
