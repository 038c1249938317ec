"""Refusing what is past the server's limits, before it costs anything."""

import threading
import zipfile
from pathlib import Path

import duckdb
from pydantic import BaseModel
from sqlglot import exp

from whyview.models.bundles.manifest import Manifest
from whyview.service.errors import ServiceError, over_limit, variable
from whyview.service.settings import Settings
from whyview.sql.catalog.connection import Reader
from whyview.sql.errors import WhyviewError
from whyview.sql.safety import depth, parse_statements
from whyview.sql.trees import fill

SQL_FIELDS = ("views", "where")
"""The fields of a request that hold SQL, besides its task."""

QUICK_COUNT_SECONDS = 2.0
"""For how long a request waits on a count of instances. What takes longer is left to its job."""

_EXHAUSTED = (duckdb.InterruptException, duckdb.OutOfMemoryException)

# A whole number that is not listed here, in an option added later for one, is bounded by max_option_value.
_NUMBER_TO_SETTING = {
    "instances": "max_instances",
    "samples": "max_samples",
    "neighbors": "max_neighbors",
    "channels": "max_channels",
    "seed": None,
    "max_size": None,
    "schema_file": None,
}


def check(settings: Settings, setting: str, found: int, finding: str, code: str = "limit_exceeded") -> None:
    """Refuse `found` if it is over the limit `setting`. `finding` has {} where the number goes."""
    if found > getattr(settings, setting):
        raise over_limit(finding.replace("{}", f"{found:,}"), getattr(settings, setting), setting, code)


def check_request(request: BaseModel, settings: Settings) -> None:
    """Bound every number, text and list in `request`, whatever fields it has."""
    for name, value in request:
        _check_value(name, value, settings)


def _check_value(name: str, value: object, settings: Settings) -> None:
    if isinstance(value, BaseModel):
        check_request(value, settings)
    elif isinstance(value, str):
        check(settings, "max_sql_length", len(value), f"`{name}` has {{}} characters")
    elif isinstance(value, list | tuple | dict):
        check(settings, "max_option_value", len(value), f"`{name}` has {{}} items")
        for item in value.values() if isinstance(value, dict) else value:
            _check_value(name, item, settings)
    elif isinstance(value, int) and (setting := _NUMBER_TO_SETTING.get(name, "max_option_value")):
        check(settings, setting, value, f"`{name}` is {{}}")


def check_sql(sql: str, what: str, settings: Settings) -> None:
    check(settings, "max_sql_length", len(sql), f"{what} has {{}} characters")
    for statement in parse_statements(sql, what):
        check(settings, "max_sql_depth", depth(statement), f"{what} is nested {{}} levels deep")


def check_task_size(database: Reader, instances: exp.Expr, settings: Settings, seconds: float) -> None:
    """Refuse a task whose query gives too many rows, if `seconds` are enough to tell."""
    found = count_within(database, instances, settings.max_task_instances + 1, seconds)
    check(settings, "max_task_instances", found or 0, "The task has {} instances or more")


def count_within(database: Reader, query: exp.Expr, enough: int, seconds: float) -> int | None:
    """The rows of `query`, up to `enough`. None if counting them takes more time or memory than there is."""
    counted = fill("SELECT count(*) FROM (SELECT 1 FROM $query AS q LIMIT $enough)", query=query, enough=enough)
    timer = threading.Timer(seconds, database.connection.interrupt)
    timer.start()
    try:
        return database.row(counted)[0]
    except WhyviewError as error:
        if timer.finished.is_set() or isinstance(error.__cause__, _EXHAUSTED):
            return None
        raise
    finally:
        timer.cancel()
        timer.join()


def check_unpacked(settings: Settings, path: Path, what: str) -> None:
    """Refuse a file that is too large, by the sizes that it declares if it is an archive."""
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                size = max(size, sum(member.file_size for member in archive.infolist()))
        except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
            raise WhyviewError(f"{what} is a damaged archive. Save it again.") from None
    check(settings, "max_unpacked_bytes", size, f"{what} unpacks to {{}} bytes", "too_large")


def check_model(manifest: Manifest, settings: Settings) -> None:
    """Bound the network that `manifest` would have a worker build."""
    architecture = manifest.architecture
    _check_dimension("architecture", architecture.model_dump(), settings)
    # A manifest may understate its parameter count, but not the lookup tables that it asks for.
    vectors = sum(t.shallow_rows + sum(len(f.categories) + f.dimension for f in t.features) for t in manifest.tables)
    parameters = max(manifest.parameter_count, vectors * min(architecture.channels, architecture.encoder_channels))
    check(settings, "max_parameters", parameters, "The model has {} parameters")
    check(settings, "max_layers", len(manifest.sampling.neighbors), "The model samples {} hops")
    for count in manifest.sampling.neighbors:
        check(settings, "max_neighbors", count, "The model samples {} neighbours of a node")


def _check_dimension(name: str, value: object, settings: Settings) -> None:
    """A whole number in an architecture is a depth or a width, and a list has a width for each layer."""
    if isinstance(value, dict):
        for key, item in value.items():
            _check_dimension(key, item, settings)
    elif isinstance(value, list | tuple):
        widths = [item for item in value if not isinstance(item, str)]
        check(settings, "max_layers", len(widths), f"The model's `{name}` has {{}} layers")
        for width in widths:
            _check_dimension(name, width, settings)
    elif isinstance(value, int):
        setting = "max_layers" if name.endswith("layers") else "max_channels"
        check(settings, setting, value, f"The model's `{name}` is {{}}")


def check_embedder(embedder: str | None, settings: Settings) -> None:
    """An embedder's name may be a folder or a download, so the operator must have allowed it."""
    if embedder is not None and embedder not in settings.embedders:
        raise ServiceError(
            "embedder_not_allowed",
            f"The model embeds text with {embedder!r}, which this server does not load. "
            f"Add it to {variable('embedders')}, or train with one of: {', '.join(settings.embedders)}.",
        )
