"""What a task asks, before any model is trained for it: its instances, and its labels over time."""

import numpy as np
from pydantic import BaseModel, Field

from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task, TaskKind
from whyview.sql.tasks.checks import check_classes
from whyview.sql.tasks.instances import SPLITS, Instances, read_instances
from whyview.sql.tasks.spans import at_second, written

_MOST_PERIODS = 36
_MEANS = {"binary": "Share of yes", "regression": "Mean label", "recommendation": "Items for each"}


class Period(BaseModel):
    """The instances of a split, or of a stretch of time within one."""

    split: str
    instances: int
    first: str | None = Field(description="The earliest instance's time, and `last` the latest's.")
    last: str | None
    mean: float | None = Field(description="Of the labels. `mean_name` says what it is.")


class TaskPreview(BaseModel):
    """A task's instances and labels in figures."""

    name: str
    kind: TaskKind
    summary: str
    query: str | None = Field(description="The task file's query, or the one that its forecast stands for.")
    mean_name: str
    splits: list[Period]
    periods: list[Period] = Field(description="Empty for a task without time.")


def preview(database: Reader, task: Task, query: str | None) -> TaskPreview:
    """It warns of a split whose labels are all the same."""
    parts = {split: part for split in SPLITS if len(part := read_instances(database, task, split))}
    labels = {split: part.with_labels().labels for split, part in parts.items()}
    for split, known in labels.items():
        if known is not None:
            check_classes(database, task, split, known)
    commonest = None
    if task.kind == "multiclass" and (names := [each for each in labels.values() if each is not None]):
        classes, counts = np.unique(np.concatenate(names).astype(str), return_counts=True)
        commonest = str(classes[counts.argmax()]) if len(classes) else None

    def period(split: str, part: Instances) -> Period:
        first = last = None
        if part.times is not None:
            first, last = (
                written(at_second(t), task.time_unit == "year") for t in (part.times.min(), part.times.max())
            )
        return Period(split=split, instances=len(part), first=first, last=last, mean=_mean(task, part, commonest))

    total = sum(map(len, parts.values()))
    entities = len(np.unique(np.concatenate([part.rows for part in parts.values()]))) if parts else 0
    size = f"The task has {total:,} instances, for {entities:,} rows of {task.entity_table}."
    timed = {split: part for split, part in parts.items() if part.times is not None}
    return TaskPreview(
        name=task.name,
        kind=task.kind,
        summary=f"{task.description or ''} {size}".strip(),
        query=query,
        mean_name=_MEANS.get(task.kind, f"Share of {commonest}"),
        splits=[period(split, part) for split, part in parts.items()],
        periods=[period(split, each) for split, part in timed.items() for each in _stretches(part, len(part) / total)],
    )


def _stretches(instances: Instances, share: float) -> list[Instances]:
    """One for each time or, where those are many, for each run of them."""
    times, places = np.unique(np.asarray(instances.times), return_inverse=True)
    count = min(len(times), max(4, round(_MOST_PERIODS * share)))
    return [instances.take(np.flatnonzero(places * count // len(times) == run)) for run in range(count)]


def _mean(task: Task, instances: Instances, commonest: str | None) -> float | None:
    labels = instances.with_labels().labels
    if labels is None or not len(labels):
        return None
    if task.kind == "recommendation":
        return float(np.mean(list(map(len, labels))))
    return float(np.mean(labels if commonest is None else labels == commonest))
