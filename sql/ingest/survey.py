"""What the cells of a text column look like, counted over every row."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.ingest.names import is_date
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.stage import Stage, call, slot
from whyview.sql.trees import fill

NULL_WORDS = ("NA", "N/A", "n/a", "NULL", "null", "NaN", "nan", "#N/A", "<NA>", "NaT")
"""What exporters write for a missing value in any column."""

GAP_WORDS = (
    *("na", "n.a.", "N.A.", "N/a", "Null", "NAN", "None", "none", "nil", "-", "--", "\u2013", "\u2014", "?", "."),
    *("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "0000-00-00", "0000-00-00 00:00:00"),
)
"""What stands for a missing value only among numbers or dates."""

CLOCK = r"(?:,? +|T)(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?) ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
"""The time of day and the zone behind a date."""

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?"
_DATES = {
    "iso date": r"\d{4}-\d\d?-\d\d?",
    "clear date": rf"\d{{4}}[/.]\d\d?[/.]\d\d?|\d\d?\.\d\d?\.\d{{4}}"
    rf"|\d\d?[ -]{_MONTH}[ ,-]+\d{{4}}|{_MONTH} \d\d?,? \d{{4}}",
    "open date": r"\d\d?[/-]\d\d?[/-]\d{4}",
    "short date": rf"\d\d?/\d\d?/\d\d|\d\d?[ -]{_MONTH}[ -]\d\d|[0-3]\d\.[01]\d\.\d\d",
}
DATE_SHAPES = frozenset(_DATES)

_SIGN = "[-+\u2212]"
_CURRENCY = "[$€£¥₹]"
_GAP = "[ '\u2019\u202f\u2009]"


def _number(body: str) -> str:
    """`body` with a sign in any of its spellings, and perhaps a unit."""
    amount = rf"(?:{_CURRENCY} ?{_SIGN}?)?(?:{body})(?: ?(?:%|{_CURRENCY})| [A-Za-z°µ/]{{1,4}})?"
    return rf"{_SIGN}?{amount}|\({amount}\)|{amount}-"


def _decimal(mark: str, group: str) -> str:
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+"
    return rf"(?:(?:{whole})(?:[{mark}]\d+)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


# The first pattern that fits names a cell's shape. "point?" and "comma?" fit both decimal marks.
_SHAPES = {
    "integer": r"-?(?:0|[1-9]\d{0,17})",
    "point?": r"-?[1-9]\d{0,2}\.\d{3}",
    "point": r"[-+]?(?:(?:0|[1-9]\d*)\.\d*|\.\d+)(?:[eE][-+]?\d+)?",
    "boolean": "(?i:true|false)",
    "infinity": "(?i:[-+]?inf(?:inity)?)",
    "capitals": "[A-Z]{2}",
    "more capitals": "[A-Z]{3,5}",
    "text": r"\D*",
    **{shape: f"(?:{pattern})" for shape, pattern in _DATES.items()},
    **{f"{shape}+clock": f"(?:{pattern}){CLOCK}" for shape, pattern in _DATES.items()},
    "clock": r"(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?",
    "long": r"-?[1-9]\d{18,}",
    "code": r"-?0\d+(?:\.\d+)?|\+\d[\d ]{6,}|\d+[eE]\d+",
    "whole+dress": _number(rf"0|[1-9]\d*(?:[eE][-+]\d+)?|[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+"),
    "point?+dress": _number(r"[1-9]\d{0,2}\.\d{3}"),
    "comma?+dress": _number(r"[1-9]\d{0,2},\d{3}"),
    "point+dress": _number(_decimal(".", ",")),
    "comma+dress": _number(_decimal(",", ".")),
}
NUMBER_SHAPES = frozenset(("integer", "whole", "point", "point?", "comma", "comma?", "infinity", "long"))


@dataclass(frozen=True)
class Origin:
    """Rows with the columns r, c0, c1, ... `place` names the file and the line of the row r."""

    stage: Stage
    rows: exp.Expr
    place: Callable[[int], str]
    options: ReadOptions
    delimiter: str | None = None

    @property
    def nulls(self) -> tuple[str, ...]:
        """What is missing in any column."""
        return ("", "\\N", *(self.options.null_values or ()))


class Group(NamedTuple):
    """The cells of one shape, and the first of them. `extra` is "clock", "dress" or empty."""

    row: int
    example: str
    cells: int
    shape: str
    extra: str
    unit: str


class Survey:
    """One text column. Its `groups` are in order of appearance, and leave out words for a missing value."""

    def __init__(self, origin: Origin, name: str, position: int, found: list[Group]) -> None:
        self.origin, self.name, self.cell = origin, name, slot(position)
        self.has_blanks = any(group.shape == "blank" for group in found)
        self.gaps = [group for group in found if group.shape == "gap"]
        self.groups = [group for group in found if group.shape not in ("blank", "gap")]
        self.shapes = {group.shape for group in self.groups}

    @property
    def value(self) -> exp.Expr:
        """The cell, or NULL for any word for a missing value."""
        return self.without([gap.example for gap in self.gaps])

    def without(self, words: Collection[str]) -> exp.Expr:
        nulls = [*(self.origin.nulls if self.has_blanks else ()), *words]
        if not nulls:
            return self.cell
        return fill("CASE WHEN $c NOT IN ($nulls) THEN $c END", c=self.cell, nulls=list(map(trees.string, nulls)))

    def share(self, shapes: Collection[str]) -> float:
        total = sum(group.cells for group in self.groups)
        return sum(group.cells for group in self.groups if group.shape in shapes) / total if total else 0.0

    def first(self, condition: exp.Expr) -> tuple[int, str] | None:
        """The row and the text of the first filled cell that meets `condition`."""
        query = "SELECT r, $cell FROM $rows AS s WHERE $value IS NOT NULL AND ($condition) ORDER BY r LIMIT 1"
        found = self.origin.stage.fetch(
            fill(query, cell=self.cell, rows=self.origin.rows, value=self.value, condition=condition)
        )
        return found[0] if found else None

    def first_unread(self, reading: exp.Expr) -> tuple[int, str] | None:
        return self.first(exp.paren(reading).is_(exp.null()))

    def about(self, row: int, text: str, *_: object) -> str:
        """The opening of a message on one cell."""
        return f"{self.origin.place(row)}: {text[:60]!r} in the column {self.name}"


def survey_columns(origin: Origin, positions: Mapping[str, int]) -> dict[str, Survey]:
    """A survey of each named column. One pass settles all columns of plain integers, which are the most."""
    if not positions:
        return {}
    _define_macros(origin)
    tally = "[count(*), count(*) FILTER (WHERE is_blank($c)), count(*) FILTER (WHERE is_integer($c)), $first]"
    counts = [
        fill(tally, c=slot(at), first=fill("min(r) FILTER (WHERE NOT is_blank($c))", c=slot(at)))
        for at in positions.values()
    ]
    (tallies,) = origin.stage.fetch(fill("SELECT $counts FROM $rows AS s", counts=counts, rows=origin.rows))
    surveys = {}
    for (name, position), (rows, blanks, integers, first) in zip(positions.items(), tallies, strict=True):
        if blanks + integers == rows and not is_date(name):
            groups = [Group(0, "", blanks, "blank", "", ""), Group(first, "", integers, "integer", "", "")]
            surveys[name] = Survey(origin, name, position, [group for group in groups if group.cells])
        else:
            surveys[name] = Survey(origin, name, position, _groups(origin, position))
    return surveys


def _define_macros(origin: Origin) -> None:
    value = trees.column("v")
    blank = fill("v IS NULL OR v IN ($nulls)", nulls=list(map(trees.string, origin.nulls)))
    shape = exp.case().when(call("is_blank", value), trees.string("blank"))
    shape = shape.when(value.isin(*map(trees.string, NULL_WORDS + GAP_WORDS)), trees.string("gap"), copy=False)
    for label, pattern in _SHAPES.items():
        shape = shape.when(call("regexp_full_match", value, pattern), trees.string(label), copy=False)
    macros = {
        "is_blank": blank,
        "is_integer": exp.and_(call("regexp_full_match", value, _SHAPES["integer"]), exp.not_(blank)),
        "shape_of": shape.else_(trees.string("text"), copy=False),
        "unit_of": call("regexp_replace", value, rf"\d[eE]|[\d.,()]|{_SIGN}|{_GAP}", "", "g"),
    }
    for name, body in macros.items():
        origin.stage.connection.execute(f"CREATE OR REPLACE MACRO {name}(v) AS ({trees.text(body)})")


def _groups(origin: Origin, position: int) -> list[Group]:
    query = fill(
        "SELECT min(r), arg_min(v, r), sum(n), shape, "
        "CASE WHEN shape = 'gap' THEN v WHEN shape LIKE '%dress' THEN unit_of(v) ELSE '' END AS unit "
        "FROM (SELECT *, shape_of(v) AS shape FROM "
        "(SELECT $cell AS v, min(r) AS r, count(*) AS n FROM $rows AS s GROUP BY 1) AS d) AS k "
        "GROUP BY shape, unit ORDER BY 1",
        cell=slot(position),
        rows=origin.rows,
    )
    return [
        Group(row, example, cells, label.partition("+")[0], label.partition("+")[2], unit)
        for row, example, cells, label, unit in origin.stage.fetch(query)
    ]
