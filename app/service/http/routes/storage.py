"""/v1/storage: all stored files, and what uses them."""

from collections import Counter, defaultdict
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query

from whyview.explainers.results.words import counted
from whyview.service.http.context import FileFilter, TheService, page
from whyview.service.responses import Page, StoredItem
from whyview.service.storage.records import Row
from whyview.service.storage.removal import FIELDS
from whyview.service.storage.store import Store
from whyview.service.storage.tables import TABLES, databases, jobs, models, origins

router = APIRouter(prefix="/v1", tags=["storage"])

_STORED = sa.union_all(
    *(
        sa.select(sa.literal(noun).label("kind"), *table.c["id", "name", "bytes", "created_at"], path.label("path"))
        for noun, table in TABLES.items()
        for path in [table.c.get("path", sa.cast(sa.null(), sa.Text))]
    )
).subquery()


@router.get("/storage", response_model=Page[StoredItem])
def list_storage(service: TheService, wanted: Annotated[FileFilter, Query()]) -> dict[str, Any]:
    """The databases, models and sources together, newest first, each with its size and what uses it."""
    users = _users(service.store)
    named = _STORED.select().where(_STORED.c.name.icontains(wanted.name, autoescape=True))

    def item(row: Row) -> StoredItem:
        return StoredItem(**row, used_by=users[row["id"]])

    return page(service.store, named, wanted, item)


def _users(store: Store) -> dict[str, list[str]]:
    """By a file's id, what was made from it and how many jobs name it."""
    users: dict[str, list[str]] = defaultdict(list)
    loaded = sa.select(origins.c.source, databases.c.name).join(databases, databases.c.id == origins.c.database)
    for row in store.records.rows(loaded):
        users[row["source"]].append(f"the database {row['name']}")
    for row in store.records.rows(models.select()):
        if origin := row["details"].get("made_from"):
            users[origin["database"]].append(f"the model {row['name']}")
    counts, columns = Counter[str](), [jobs.c[field] for fields in FIELDS.values() for field in fields]
    for row in store.records.rows(sa.select(*columns, sa.func.count().label("n")).group_by(*columns)):
        counts.update(dict.fromkeys((row[column.name] for column in columns), row["n"]))
    for file_id, count in counts.items():
        users[file_id].append(counted(count, "job"))
    return users
