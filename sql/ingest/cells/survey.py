"""What the cells of a text column look like, counted over every row."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.staging import Staging, call, slot
from whyview.sql.trees import fill

HEAD = 5_000
"""The number of rows that are always surveyed in full."""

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
WEEKDAY = r"(?i:mon|tue|wed|thu|fri|sat|sun)[A-Za-z]*\.?,? "
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATES = {
    "iso date": r"\d{4}-\d\d?-\d\d?",
    "clear date": r"\d{4}[/.]\d\d?[/.]\d\d?|\d\d?\.\d\d?\.\d{4}"
    rf"|(?:{WEEKDAY})?(?:{_DAY}[ /.-]+{_MONTH}[ ,/-]+|{_MONTH} {_DAY},? )\d{{4}}",
    "open date": r"\d\d?[/-]\d\d?[/-]\d{4}",
    "short date": rf"\d\d?/\d\d?/\d\d|\d\d?[ -]{_MONTH}[ -]\d\d|[0-3]\d\.[01]\d\.\d\d",
}
DATE_SHAPES = frozenset(_DATES)

_SIGN = "[-+\u2212]"
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HKD|SGD|ZAR"
_CURRENCY = "(?:(?:US|AU|CA|NZ|HK|[ACRS])?[$]|[€£¥₹₩₽₺₪₫฿₴₦₱])"
CURRENCY = f"{_CURRENCY}|{_CODES}|kr|zł|Kč"
# Only these count without a space before them: 12A and 3rd are no quantities.
_UNIT = "%|‰|°[CF]?|[kmµ]?g|[kcmµ]?m[²³]?|[mc]l|lbs?|oz|ft|mi|km/h|mph|ms|sec|min|hrs?|[kKMGT]B|kWh?|[kMG]?Hz"
_WORD = "(?i:second|minute|hour|week|month|year|mile|met(?:er|re)|gram|pound|dollar|euro|unit|piece|item)s?"
_GAP = "[ '\u2019\u202f\u2009]"


def _number(body: str) -> str:
    """`body` with a sign in any of its spellings, and perhaps a unit."""
    before = f"(?:{_CURRENCY} ?|(?:{_CODES}|kr) ){_SIGN}?"
    after = f" ?(?:{_UNIT}|{CURRENCY})| [A-Za-z°µ/²³]{{1,4}}| {_WORD}"
    amount = rf"(?:{before})?(?:{body})(?:{after})?"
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
    "address": r"[12]?\d?\d(?:\.[12]?\d?\d){3}",
    "long": r"-?[1-9]\d{18,}",
    "exponent": r"-?[1-9]\d{0,2}[eE]\d\d?",
    "code": r"-?0\d+(?:\.\d+)?|\+\d[\d ]{6,}|\d+[eE]\d+",
    "whole+dress": _number(rf"0|[1-9]\d*(?:[eE][-+]\d+)?|[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+"),
    "point?+dress": _number(r"[1-9]\d{0,2}\.\d{3}"),
    "comma?+dress": _number(r"[1-9]\d{0,2},\d{3}"),
    "point+dress": _number(_decimal(".", ",")),
    "comma+dress": _number(_decimal(",", ".")),
}
_PLAIN = {"integer", "point?", "point", "boolean", "iso date", "iso date+clock"}
NUMBER_SHAPES = frozenset(("integer", "whole", "point", "point?", "comma", "comma?", "infinity", "long", "exponent"))


@dataclass(frozen=True)
class Origin:
    """Rows with the columns r, c0, c1, ... `place` names the file and the line of the row r."""

    staging: Staging
    rows: exp.Expr
    place: Callable[[int], str]
    options: ReadOptions
    delimiter: str | None = None

    @property
    def nulls(self) -> tuple[str, ...]:
        """What is missing in any column."""
        return ("", "\\N", *(self.options.null_values or ()))


class CellGroup(NamedTuple):
    """The cells of one shape, and the first of them. `extra` is "clock", "dress" or empty."""

    row: int
    example: str
    cells: int
    shape: str
    extra: str
    unit: str


class Survey:
    """One text column. Its `groups` are in order of appearance, and leave out words for a missing value."""

    def __init__(self, origin: Origin, name: str, position: int, found: list[CellGroup]) -> None:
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
        found = self.origin.staging.fetch(
            fill(query, cell=self.cell, rows=self.origin.rows, value=self.value, condition=condition)
        )
        return found[0] if found else None

    def first_unread(self, reading: exp.Expr) -> tuple[int, str] | None:
        return self.first(exp.paren(reading).is_(exp.null()))

    def about(self, row: int, text: str, *_: object) -> str:
        """The opening of a message on one cell."""
        return f"{self.origin.place(row)}: {text[:60]!r} in the column {self.name}"


def survey_columns(origin: Origin, positions: Mapping[str, int], typed: Collection[str]) -> dict[str, Survey]:
    """A survey of each named column. Those that are `typed` must become something other than text.

    Telling a cell's shape is slow. So a long table's first rows stand for a column if one quick
    pass finds no cell that could change its type.
    """
    if not positions:
        return {}
    head = fill("SELECT * FROM $rows AS h LIMIT $n", rows=origin.rows, n=HEAD)
    groups = _groups(origin, head, list(positions.values()))
    if sum(group.cells for group in next(iter(groups.values()))) == HEAD:
        checks = []
        for name, at in positions.items():
            blank = _is_blank(origin, slot(at))
            news = _is_news(groups[at], slot(at), name in typed)
            checks.append(fill("[bool_or($blank), bool_or(NOT $blank AND ($news))]", blank=blank, news=news))
        (found,) = origin.staging.fetch(fill("SELECT $checks FROM $rows AS s", checks=checks, rows=origin.rows))
        for at, (has_blanks, has_news) in zip(positions.values(), found, strict=True):
            if has_news:
                groups |= _groups(origin, origin.rows, [at])
            elif has_blanks:
                groups[at].append(CellGroup(0, "", 0, "blank", "", ""))
    return {name: Survey(origin, name, at, groups[at]) for name, at in positions.items()}


def _is_blank(origin: Origin, cell: exp.Expr) -> exp.Expr:
    return fill("($cell IS NULL OR $cell IN ($nulls))", cell=cell, nulls=list(map(trees.string, origin.nulls)))


def _is_news(known: list[CellGroup], cell: exp.Expr, typed: bool) -> exp.Expr:
    """Whether a filled cell could change what the `known` groups say of its column."""
    seen = {group.example for group in known if group.shape == "gap"}
    filled = [group for group in known if group.shape not in ("gap", "blank")]
    words = sum(group.cells for group in filled if group.shape == "text")
    if not typed and words * 2 > sum(group.cells for group in filled):
        return cell.isin(*(trees.string(word) for word in ("", *NULL_WORDS) if word not in seen))
    labels = {f"{group.shape}+{group.extra}".rstrip("+") for group in filled}
    if not labels or not labels <= _PLAIN or not seen <= set(NULL_WORDS):
        return exp.true()
    pattern = "|".join([*(_SHAPES[label] for label in sorted(labels)), *sorted(seen)])
    return exp.not_(call("regexp_full_match", cell, pattern))


def _groups(origin: Origin, rows: exp.Expr, positions: list[int]) -> dict[int, list[CellGroup]]:
    value = trees.column("v")
    shape = exp.case().when(_is_blank(origin, value), trees.string("blank"))
    shape = shape.when(value.isin(*map(trees.string, NULL_WORDS + GAP_WORDS)), trees.string("gap"), copy=False)
    for label, pattern in _SHAPES.items():
        shape = shape.when(call("regexp_full_match", value, pattern), trees.string(label), copy=False)
    query = fill(
        "SELECT p, min(r), arg_min(v, r), sum(n), shape, "
        "CASE WHEN shape = 'gap' THEN v WHEN shape LIKE '%dress' THEN $unit ELSE '' END AS unit "
        "FROM (SELECT *, $shape AS shape FROM (SELECT p, v, min(r) AS r, count(*) AS n "
        "FROM (SELECT r, unnest([$positions]) AS p, unnest([$cells]) AS v FROM $rows AS s) AS u GROUP BY p, v) AS d) "
        "AS k GROUP BY p, shape, unit ORDER BY 2",
        unit=call("regexp_replace", value, rf"\d[eE][-+]?\d|[\d.,()]|{_SIGN}|{_GAP}", "", "g"),
        shape=shape.else_(trees.string("text"), copy=False),
        positions=list(map(exp.Literal.number, positions)),
        cells=list(map(slot, positions)),
        rows=rows,
    )
    groups: dict[int, list[CellGroup]] = {position: [] for position in positions}
    for position, row, example, cells, label, unit in origin.staging.fetch(query):
        name, _, extra = label.partition("+")
        groups[position].append(CellGroup(row, example, cells, name, extra, unit))
    return groups
