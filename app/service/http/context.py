"""What the routes share: the service's parts, and paged lists."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Path, Query, Request
from pydantic import AfterValidator, BaseModel, Field

from whyview.service.http import consequences
from whyview.service.http.metrics import Metrics
from whyview.service.readers.pool import ReaderPool
from whyview.service.responses import Consequences, Id, Page
from whyview.service.storage.records import Row
from whyview.service.storage.store import Store
from whyview.service.storage.tables import TABLES, Noun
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


class AlsoDeleted(BaseModel):
    with_jobs: bool = Field(False, description="Also delete the jobs on it, with their results.")


class AlsoDeletedWithDatabase(AlsoDeleted):
    with_sources: bool = Field(False, description="Also delete the uploaded files that it was loaded from.")


def page(store: Store, query: sa.Select, paging: Paging, to_item: Callable[[Row], BaseModel]) -> dict[str, Any]:
    """One page of `query`, newest first, as the fields of a `Page`."""
    columns = query.selected_columns
    part = query.order_by(columns.created_at.desc(), columns.id).limit(paging.limit).offset(paging.offset)
    items = [to_item(row) for row in store.records.rows(part)]
    return {"items": items, "total": store.records.count(query), "limit": paging.limit, "offset": paging.offset}


def add_file_routes(router: APIRouter, noun: Noun, to_item: Callable[[Row], BaseModel], on_deleting: str = "") -> None:
    """List, get and delete what is stored as `noun`. `to_item` is annotated with the type that clients see."""
    item, path, table = to_item.__annotations__["return"], f"/{{{noun}_id}}", TABLES[noun]
    path_id: Any = Annotated[Id, Path(alias=f"{noun}_id")]
    also_type = AlsoDeletedWithDatabase if noun == "database" else AlsoDeleted
    also_deleted: Any = Annotated[also_type, Query()]
    deleting = f"Delete a {noun} that no queued or running job needs. {on_deleting}".rstrip()

    @router.get("", name=f"list_{noun}s", description=f"The {noun}s, newest first.", response_model=Page[item])  # type: ignore[valid-type]
    def list_all(service: TheService, wanted: Annotated[FileFilter, Query()]) -> dict[str, Any]:
        named = table.select().where(table.c.name.icontains(wanted.name, autoescape=True))
        return page(service.store, named, wanted, to_item)

    @router.get(path, name=f"get_{noun}", description=f"One {noun}.", response_model=item)
    def get(service: TheService, file_id: path_id) -> BaseModel:
        return to_item(service.store.get(noun, file_id))

    @router.delete(path, name=f"delete_{noun}", description=deleting, status_code=204)
    def delete(service: TheService, file_id: path_id, also: also_deleted) -> None:
        service.store.delete(noun, file_id, **dict(also))

    @router.get(f"{path}/deletion", name=f"preview_{noun}_deletion")
    def preview_deletion(service: TheService, file_id: path_id, also: also_deleted) -> Consequences:
        """What the DELETE with the same parameters would take, leave and break."""
        return consequences.of_file(service.store, noun, file_id, **dict(also))
