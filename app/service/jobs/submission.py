"""Putting a checked request on record."""

import hashlib
import json
from collections.abc import Collection
from typing import Any

from whyview import __version__
from whyview.service.jobs.requests import AnyRequest, JobRequest
from whyview.service.storage.abilities import DATA_FOLDER, encoded
from whyview.service.storage.records import Row, printable
from whyview.service.storage.store import Store
from whyview.sql.catalog.schema import Task


def fingerprint(kind: str, request: AnyRequest) -> str:
    return _digest(kind, request.identity())


def task_digest(request: JobRequest) -> str:
    """Equal for requests that give the same task on the same database."""
    return _digest(request.model_dump(mode="json", include={"database", "task"}))


def option_texts(options: dict[str, Any]) -> list[str]:
    """
    >>> option_texts({"keep": ["a.b", "c.d"], "details": False})
    ['keep=a.b,c.d', 'details=False']
    """
    return [f"{name}={','.join(map(str, v)) if isinstance(v, list) else v}" for name, v in options.items()]


def submit(
    store: Store,
    kind: str,
    request: AnyRequest,
    task: Task | None,
    warnings: list[str],
    priority: int,
    needs: Collection[str] = (),
) -> tuple[Row, bool]:
    """The job for `request`, and whether it is new. `task` is what the request's own turned out to be.

    `needs` are those of the files that came with it.
    """
    asked = request.model_dump(mode="json", exclude_unset=True)
    changed = request.changed_options(asked)
    # A search finds an option as the list of jobs spells it, and as Python does.
    options = dict.fromkeys([*option_texts(changed), *(f"{name}={value}" for name, value in changed.items())])
    return store.jobs.submit(
        fingerprint(kind, request),
        kind=kind,
        name=request.name,
        priority=priority,
        database=asked.get("database", ""),
        **{field: asked.get(field) for field in ("model", "other_model", "source")},
        needs=encoded({*needs, *_needs(store, request)}),
        task="" if task is None else printable(task.name),
        task_digest=task_digest(request) if isinstance(request, JobRequest) else None,
        request=asked,
        keywords=printable(" ".join(options), 2000),
        resolved_task={} if task is None else task.model_dump(mode="json"),
        warnings=warnings,
    )


def _needs(store: Store, request: AnyRequest) -> set[str]:
    needs = request.needs()
    if isinstance(request, JobRequest):
        needs.update(*(store.get("model", model)["details"]["needs"] for model in request.models()))
        if store.get("database", request.database)["path"] is not None:
            needs.add(DATA_FOLDER)
    return needs


def _digest(*facts: object) -> str:
    # Another release may well give another answer.
    return hashlib.sha256(json.dumps([__version__, *facts], sort_keys=True).encode()).hexdigest()
