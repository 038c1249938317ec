"""What the staging area needs of a database server."""

from collections.abc import Callable, Generator
from typing import NamedTuple, Protocol

import pyarrow as pa
from sqlglot import exp

from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.staging import Difference

# Types that only the values can settle. A column of one is staged as text.
ANY_NUMBER, FLAG, TIME_OR_DURATION = "any number", "flag", "time or duration"

Address = tuple[str, str]
"""A table's namespace and name."""


class ServerTable(NamedTuple):
    """A table, or a view if not `is_table`. `rows` is the server's estimate. `caveat` is said if it is read.

    A partition, or a table that inherits and adds no column, is `part_of` a table that returns its rows too.
    """

    namespace: str
    name: str
    is_table: bool
    rows: int
    caveat: str | None = None
    part_of: Address | None = None


class Column(NamedTuple):
    """`fetched` is selected on the server and cast to the DuckDB `type`.

    The server compares a `native` column as DuckDB compares the copy, but for what it `ignores` in text. `lossy`
    names the values that DuckDB has no counterpart for. `unpack` prepares the cells for the cast, and `restored` is
    a template over the cast value `$c`.
    """

    name: str
    fetched: exp.Expr
    type: str
    native: bool = True
    lossy: str = "values that DuckDB cannot store"
    restored: str = "$c"
    unpack: Callable[[pa.Array], pa.Array] = lambda cells: cells
    ignores: tuple[Difference, ...] = ()


class KeyPart(NamedTuple):
    """One column of a table's primary key, or of a foreign key if it has a `parent`."""

    table: Address
    constraint: str
    column: str
    parent: Address | None
    referred: str | None


class Server(Protocol):
    """One read-only transaction, in which all tables are as of one moment. It raises its driver's `errors`."""

    errors: tuple[type[Exception], ...]
    default_namespace: str | None

    def begin(self) -> None:
        """Connect, and take the snapshot."""

    def relations(self) -> list[ServerTable]: ...

    def columns(self, relation: ServerTable) -> list[Column]: ...

    def keys(self) -> list[KeyPart]:
        """Those of one constraint are in its order."""

    def batches(self, query: exp.Expr) -> Generator[pa.RecordBatch]:
        """The rows of `query`, a few megabytes at a time."""

    def close(self) -> None: ...


def missing_driver(extra: str) -> WhyviewError:
    return WhyviewError(
        f"This URL needs a driver that is not installed. In whyview's folder, run `pip install '.[{extra}]'`."
    )
