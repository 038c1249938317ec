"""What an aggregate is: a function of the rows at the end of a path, within a window."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from whyview.sql.catalog.paths import Path

Function = Literal["value", "count", "distinct", "share", "mean", "sum", "min", "max", "mode"]
"""`value` is for a path that leads to one row."""

Constant = str | float


class Operand(NamedTuple):
    """What is read of each row.

    A `finite` number is one whose column has NaN or infinity, which count as NULL. A `category` is a fraction that
    only names something. It stays a number in SQL, since systems spell it differently. A time is read as a `date`, a
    `year` with its fraction, or an `age` at the instance's time. An age without a column is that of the row itself.
    """

    column: str | None
    form: Literal["number", "finite", "category", "text", "date", "year", "age"]


ROW_AGE = Operand(None, "age")


class RowTest(NamedTuple):
    """A test of the operand: it is one of `values`, at least or at most the one value, or NULL."""

    operator: Literal["in", ">=", "<=", "null"]
    values: tuple[Constant, ...] = ()


class Window(NamedTuple):
    """The rows younger than `size`, in the path's unit of time, or the last `size` rows and any as late as those."""

    kind: Literal["time", "rows"]
    size: float


LAST_ROW = Window("rows", 1)


class Limit(NamedTuple):
    """At a path's `hop`, a model reads only `size` children of each row: the last ones, or else any.

    Rows that compete for the places left each count in part, by their chance of being read.
    """

    hop: int
    size: int
    is_last: bool


@dataclass(frozen=True)
class Aggregate:
    """One value for each instance. A `share`, and a `count` with an operand, are of the rows that meet `predicate`.

    A `rounded` age has two decimals. Any other `rounded` number has single precision, which hides the order in which
    threads add up.
    """

    path: Path
    function: Function
    operand: Operand | None = None
    predicate: RowTest | None = None
    window: Window | None = None
    rounded: bool = False
    limits: tuple[Limit, ...] = ()

    @property
    def zero_without_rows(self) -> bool:
        """The others are NULL then."""
        return self.function in ("count", "distinct", "sum")

    @property
    def is_text(self) -> bool:
        return self.function == "value" and self.operand is not None and self.operand.form in ("text", "category")


def reaches_many(path: Path) -> bool:
    return not all(hop.to_parent for hop in path)
