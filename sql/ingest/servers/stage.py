"""A server's tables into the staging area, as of one moment and a batch at a time."""

import logging
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import duckdb
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.schema import ForeignKeySpec, TableSpec
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.cells.column_types import Guess, retyped
from whyview.sql.ingest.schema_file import SchemaDocument, matches
from whyview.sql.ingest.servers.memory import MemoryBound
from whyview.sql.ingest.servers.mysql import MySQL
from whyview.sql.ingest.servers.postgres import Postgres
from whyview.sql.ingest.servers.server import Address, KeyPart, Server, ServerTable
from whyview.sql.ingest.servers.table_copy import TableCopy
from whyview.sql.ingest.servers.url import ServerUrl
from whyview.sql.ingest.staging import Staging
from whyview.sql.progress import Progress
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_LOST = re.compile(r"(?i)closed the connection|lost connection|gone away|terminating conn|no connection|was killed")


def stage_server(staging: Staging, url: ServerUrl, document: SchemaDocument, progress: Progress) -> None:
    """A table outside the connection's own schema is called schema.table."""
    progress("Connecting", 0.0)
    with closing(Postgres(url) if url.dialect == "postgres" else MySQL(url)) as server:
        with _explained(server, url, f"Cannot connect to {url}"):
            server.begin()
        with _explained(server, url, f"Cannot list the tables of {url}"):
            relations, columns = server.relations(), {}
            wholes = _wholes(relations)
            chosen, keys = _choose(relations, wholes, server.default_namespace, url, document), server.keys()
        # This finds a table that cannot be read before the long wait, and keeps all from being altered meanwhile.
        for name, relation in chosen.items():
            with _explained(server, url, f"Cannot read the table {name} of {url}"):
                list(server.batches(_select(relation, [exp.Star()]).limit(0)))
                columns[name] = server.columns(relation)
            _check_names(f"The table {name} has the columns", [column.name for column in columns[name]])
        names = {relation[:2]: name for name, relation in chosen.items()}
        names = {part: names[whole] for part, whole in wholes.items() if whole in names} | names
        memory, total, done = MemoryBound(staging), sum(relation.rows + 1 for relation in chosen.values()), 0
        for name, relation in chosen.items():
            progress(f"Reading {name}", done / total)
            copy = TableCopy(staging, name, columns[name])
            with (
                _explained(server, url, f"Cannot read the table {name} of {url}"),
                closing(_ahead(server.batches(_select(relation, copy.fetched)))) as batches,
            ):
                for batch in batches:
                    memory.allow(batch.num_columns, batch.nbytes / max(len(batch), 1))
                    copy.append(batch)
                    progress(f"Reading {name}", (done + min(copy.rows, relation.rows)) / total)
            source = copy.finish(url.dialect, relation)
            declared = _declared(name, names, keys)
            if relation[:2] in wholes.values() and _repeats(staging, name, declared.primary_key):
                logger.warning("%s: the primary key holds in each part but not in the whole, and is left out.", name)
                declared = declared.model_copy(update={"primary_key": ()})
            staging.declared[name] = declared.model_copy(update={"source": source})
            _retype(staging, name, f"{url}, table {name}", document)
            done += relation.rows + 1


@contextmanager
def _explained(server: Server, url: ServerUrl, opening: str) -> Iterator[None]:
    """A driver's error as ours. It is not kept as the cause, since it may hold the password."""
    try:
        yield
    except duckdb.Error as error:
        raise WhyviewError(f"{opening}: {first_line(error)}") from None
    except server.errors as error:
        text = str(error.args[-1]) if error.args else type(error).__name__
        cause = re.sub(r"(?s)^.*?(FATAL|ERROR): +|^.*\[libpq\] (Failed to connect: )?", "", text, count=1)
        cause = "the connection was lost" if _LOST.search(text) else url.scrubbed(cause.strip().partition("\n")[0])
        mend = " Grant SELECT on it, or choose other tables with --tables." * ("table" in opening and "denied" in cause)
        raise WhyviewError(f"{opening}: {cause.rstrip('.')}.{mend}") from None


def _wholes(relations: list[ServerTable]) -> dict[Address, Address]:
    """For each table that is part of another, the topmost that it is part of."""
    wholes = {relation[:2]: relation.part_of for relation in relations if relation.part_of}
    for part in wholes:
        while wholes[part] in wholes:
            wholes[part] = wholes[wholes[part]]
    return wholes


def _choose(
    relations: list[ServerTable],
    wholes: dict[Address, Address],
    home: str | None,
    url: ServerUrl,
    document: SchemaDocument,
) -> dict[str, ServerTable]:
    """The tables to read. A view, a part, or a table of another MySQL database than the URL's has to be asked for."""
    namespaces = {relation.namespace for relation in relations if not relation.part_of}
    if len(namespaces) == 1 and url.dialect == "postgres":
        (home,) = namespaces
    offered, views = [], []
    for relation in relations:
        full = f"{relation.namespace}.{relation.name}"
        name = relation.name if relation.namespace == home else full
        asked = document.names(name) or any("." in pattern and matches(full, pattern) for pattern in document.only)
        if url.dialect == "postgres" or home in (None, relation.namespace) or asked:
            whole = wholes.get(relation[:2])
            is_covered = whole is not None and any(
                matches(title, pattern) for title in (whole[1], ".".join(whole)) for pattern in document.only or ["*"]
            )
            if (relation.is_table and not is_covered) or document.names(name) or document.names(full):
                offered.append((name, relation))
            elif whole is None:
                views.append(name)
    if views and not document.complete and not document.only:
        logger.warning("Views are left out unless --tables or the schema file names them: %s.", ", ".join(views))
    aliases = {name: f"{relation.namespace}.{relation.name}" for name, relation in offered}
    wanted = document.select((name for name, _ in offered), aliases)
    _check_names(f"{url} has the tables", wanted)
    chosen = {name: relation for name, relation in offered if name in wanted}
    for name, relation in chosen.items():
        if relation.caveat:
            logger.warning("%s %s.", name, relation.caveat)
    return chosen


def _check_names(opening: str, names: list[str]) -> None:
    counts = Counter(map(str.lower, names))
    if alike := [name for name in names if counts[name.lower()] > 1]:
        raise WhyviewError(
            f"{opening} {' and '.join(alike)}, which DuckDB cannot tell apart. Read a view that renames one."
        )


def _select(relation: ServerTable, outputs: list[exp.Expr]) -> exp.Select:
    return exp.select(*outputs).from_(exp.table_(relation.name, relation.namespace, quoted=True))


def _ahead(batches: Generator[pa.RecordBatch]) -> Generator[pa.RecordBatch]:
    """Fetches the next batch while this one is stored, so that the server is not kept waiting."""
    with closing(batches), ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _retype(staging: Staging, name: str, title: str, document: SchemaDocument) -> None:
    """Apply the schema file's types, and read a time column that is text. Most tables need neither."""
    entry, types = document.entry(name), staging.columns[name]
    differs = any(types.get(column) != wanted for column, wanted in entry.types.items())
    if differs or types.get(find_name(entry.time_column or "", types) or "") == "VARCHAR":
        staging.replace(name, retyped(staging, staging.table(name), title, entry, Guess.NOTHING))


def _repeats(staging: Staging, name: str, key: tuple[str, ...]) -> bool:
    twice = "SELECT 1 FROM $table GROUP BY $key HAVING count(*) > 1 LIMIT 1"
    return bool(key and staging.fetch(fill(twice, table=staging.table(name), key=list(map(trees.column, key)))))


def _declared(name: str, names: dict[Address, str], keys: Iterable[KeyPart]) -> TableSpec:
    """The keys of the table `name` and of its parts, which have its name in `names`."""
    constraints: dict[tuple, list[KeyPart]] = {}
    for part in (part for part in keys if names.get(part.table) == name):
        constraints.setdefault((part.table, part.constraint, part.parent), []).append(part)
    primary_key, links = tuple[str, ...](), []
    for (*_, parent), parts in constraints.items():
        columns = tuple(part.column for part in parts)
        if parent is None:
            primary_key = max(primary_key, columns, key=len)
        elif parent in names:
            referred = tuple(part.referred or "" for part in parts)
            links.append(ForeignKeySpec(columns=columns, parent=names[parent], parent_columns=referred))
        else:
            logger.warning("%s.%s refers to %s, which is not loaded.", name, "+".join(columns), ".".join(parent))
    return TableSpec(primary_key=primary_key, foreign_keys=tuple(dict.fromkeys(links)))
