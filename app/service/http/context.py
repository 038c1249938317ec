"""What the routes share: the service's parts, and paged lists."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import Depends, Query, Request
from pydantic import AfterValidator, BaseModel, Field

from whyview.service.http.metrics import Metrics
from whyview.service.readers.pool import ReaderPool
from whyview.service.storage.records import Row
from whyview.service.storage.store import TABLES, Noun, Store
from whyview.service.workers.dispatch import Dispatcher

LARGEST_OFFSET = 2**53 - 1


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("leave out the NUL character")
    return text


Text = Annotated[str, Field(max_length=255), AfterValidator(_without_nul)]
"""Text to look for in the records. PostgreSQL has no NUL."""


@dataclass(frozen=True)
class Service:
    store: Store
    dispatcher: Dispatcher
    checkers: ReaderPool
    """For uploads and for tasks that are new, which may take any time."""
    readers: ReaderPool
    """For what a click on a result asks, so that it does not wait behind those."""
    metrics: Metrics


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]


class Paging(BaseModel):
    limit: int = Field(50, ge=1, le=1000, description="The most items on the page.")
    offset: int = Field(0, ge=0, le=LARGEST_OFFSET, description="How many items come before the page.")


class FileFilter(Paging):
    name: Text = Field("", description="Only those whose name contains this, in any letter case.")


FileQuery = Annotated[FileFilter, Query()]


def page(store: Store, query: sa.Select, paging: Paging, to_item: Callable[[Row], BaseModel]) -> dict[str, Any]:
    """One page of `query`, newest first, as the fields of a `Page`."""
    columns = query.selected_columns
    part = query.order_by(columns.created_at.desc(), columns.id).limit(paging.limit).offset(paging.offset)
    items = [to_item(row) for row in store.records.rows(part)]
    return {"items": items, "total": store.records.count(query), "limit": paging.limit, "offset": paging.offset}


def files_named(noun: Noun, wanted: FileFilter) -> sa.Select:
    return TABLES[noun].select().where(TABLES[noun].c.name.icontains(wanted.name, autoescape=True))
