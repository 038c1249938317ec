"""The predicates that a selection can pick on one column: its categories, quantile ranges, and NULL."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

import numpy as np
import pyarrow.compute as pc

from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.graph.graph import Graph
from whyview.sql.graph.row_cache import select_rows
from whyview.sql.trees import fill
from whyview.sql.views.predicates import Condition, Term, Value

BINS = 8
MAX_CATEGORIES = 24


@dataclass(frozen=True)
class Atom:
    """`column = value`, `low <= column < high` (either end may be open), or with none of them, `column IS NULL`."""

    column: ColumnRef
    value: Value | None = None
    low: Value | None = None
    high: Value | None = None
    whole_numbers: bool = False

    @property
    def is_range(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def term(self) -> Term:
        name = self.column.column
        if not self.is_range:
            return frozenset([Condition(name, "=", self.value) if self.value else Condition(name, "is null")])
        if self.whole_numbers and self.low and self.high:
            last = Value(str(int(self.high.text) - 1), "number")
            closed = [Condition(name, ">=", self.low), Condition(name, "<=", last)]
            return frozenset([Condition(name, "=", last)] if last == self.low else closed)
        return frozenset(c for c in (Condition(name, ">=", self.low), Condition(name, "<", self.high)) if c.value)


def merged_terms(atoms: list[Atom]) -> frozenset[Term]:
    """The terms for `atoms`, given in the order of `atoms_of`, with adjacent ranges made one."""
    runs: list[Atom] = []
    terms: set[Term] = set()
    for atom in atoms:
        last = runs[-1] if runs else None
        if last and atom.low is not None and (last.column, last.high) == (atom.column, atom.low):
            runs[-1] = Atom(atom.column, None, last.low, atom.high, atom.whole_numbers)
            if not runs[-1].is_range:
                terms.add(frozenset([Condition(runs.pop().column.column, "is not null")]))
        else:
            runs.append(atom)
    return frozenset(terms | {atom.term for atom in runs})


def atoms_of(graph: Graph, column: ColumnRef, categorical: bool, seen: np.ndarray) -> list[Atom]:
    """The atoms of `column`, from its values in the sorted rows `seen`. `categorical` makes numbers categories."""
    table = graph.catalog.tables[column.table]
    family, slot = table.family(column.column), rows.slot(table, column.column)
    values = {"text": fill("CAST($v AS VARCHAR)", v=slot)}
    if family in ("integer", "real"):
        values["number"] = fill("CAST($v AS DOUBLE)", v=slot)
    elif family in ("date", "timestamp"):
        values["number"] = fill("epoch($v)", v=slot)
    found = select_rows(graph, table.name, values, seen)
    atoms = [Atom(column)] if found["text"].null_count else []
    if family in ("list", "other"):
        return atoms
    if "number" not in found or (categorical and family == "integer"):
        counts = pc.value_counts(found["text"].drop_null()).to_pylist()
        common = sorted(counts, key=lambda entry: (-entry["counts"], entry["values"]))[:MAX_CATEGORIES]
        kind = {"boolean": "boolean", "integer": "number"}.get(family, "string")
        return [Atom(column, Value(entry["values"], kind)) for entry in common if "\0" not in entry["values"]] + atoms
    numbers = found["number"].to_numpy(zero_copy_only=False)
    bounds = cuts(np.sort(numbers[np.isfinite(numbers)]), family, BINS)
    if "TIME ZONE" in table.columns[column.column]:
        bounds = [Value(f"{bound.text}{' 00:00:00' * (' ' not in bound.text)}+00", "string") for bound in bounds]
    pairs = zip([None, *bounds], [*bounds, None], strict=True)
    return [Atom(column, None, low, high, family == "integer") for low, high in pairs if bounds] + atoms


def cuts(ordered: np.ndarray, family: str, bins: int) -> list[Value]:
    """Short values that part `ordered` into about `bins` equal runs; with few distinct values, one before each.

    Dates and timestamps are given as Unix seconds.
    """
    distinct = np.unique(ordered)
    # (after, near, up to): any cut in that span will do, and the shortest near its middle is taken.
    spans = list(zip(distinct, distinct[1:], distinct[1:], strict=False)) if len(distinct) <= bins * 3 // 2 else []
    for share in np.arange(1, bins) / bins if len(distinct) > bins * 3 // 2 else []:
        below, middle, above = ordered[(len(ordered) * (share + np.array([-1, 0, 1]) / bins / 4)).astype(int)]
        first = int(np.searchsorted(distinct, below))
        # A value that fills the whole span gets a cut after it too, and so a range of its own.
        for at in [first, first + 1] if below == above else [max(first, 1)]:
            if 0 < at < len(distinct):
                spans.append((distinct[at - 1], max(middle, distinct[at]), max(above, distinct[at])))
    dated, found = family in ("date", "timestamp"), dict[float, str]()
    for after, near, up_to in spans:
        roundings = _dates(float(near)) if dated else _decimals(float(near), family == "integer")
        found.update(islice(((number, text) for number, text in roundings if after < number <= up_to), 1))
    return [Value(text, "string" if dated else "number") for _, text in sorted(found.items())]


def _decimals(near: float, whole: bool) -> Iterator[tuple[float, str]]:
    """`near` rounded, and rounded down, to more and more digits. The last is exact."""
    top = math.floor(math.log10(abs(near))) + 1 if near else 0
    for power in range(top, max(top - 18, -1) if whole else top - 18, -1):
        for rounding in (round, math.floor):
            short = Decimal(rounding(Decimal(repr(near)).scaleb(-power))).scaleb(power)
            yield float(short), format(short, "f") if whole or abs(power) < 20 else f"{float(short):e}"


def _dates(near: float) -> Iterator[tuple[float, str]]:
    """The start of the year, month, day, hour and second around `near`."""
    moment = np.datetime64(math.floor(near), "s")
    for unit in ("Y", "M", "D", "h", "s"):
        for step in (0, 1):
            start = (moment.astype(f"datetime64[{unit}]") + step).astype("datetime64[s]")
            yield float(start.astype(np.int64)), str(start).replace("T", " ").removesuffix(" 00:00:00")
