"""Giving each column its type: the one that the schema file states, or the one that all its cells fit."""

import logging
from collections.abc import Collection, Mapping
from enum import Enum, auto

import duckdb
from sqlglot import exp
from sqlglot.errors import SqlglotError

from whyview.sql import names, trees
from whyview.sql.catalog.catalog import find_name, type_family
from whyview.sql.errors import WhyviewError, unknown
from whyview.sql.ingest.cells import date_cells, number_cells
from whyview.sql.ingest.cells.survey import DATE_SHAPES, NULL_WORDS, NUMBER_SHAPES, Origin, Survey, survey_columns
from whyview.sql.ingest.schema_file import TableDocument
from whyview.sql.ingest.staging import Staging, cast, slot
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

# With this share of numbers or dates, the other cells of a column are worth a warning.
_MOSTLY = 0.5


class Guess(Enum):
    """How far a text column is read as something else when the schema file states no type."""

    NOTHING = auto()
    ISO_DATES = auto()
    DATES = auto()
    ALL = auto()


def typed_rows(origin: Origin, columns: Mapping[str, tuple[int, str, Guess]], entry: TableDocument) -> exp.Expr:
    """The rows of `origin` with their own names and types. `columns` gives each one's position and present type."""
    stated = {}
    for name, wanted in entry.types.items():
        found = find_name(name, columns)
        if found is None:
            raise unknown("column under `types` in the schema file:", name, columns)
        stated[found] = canonical_type(origin.staging.connection, found, wanted)
    time_column = None if entry.time_unit else find_name(entry.time_column or "", columns)

    surveyed, values = {}, {}
    for name, (position, present, guess) in columns.items():
        as_is = guess is not Guess.ALL and stated.get(name) == present
        if present == "VARCHAR" and not as_is and (guess is not Guess.NOTHING or name in stated or name == time_column):
            if guess is Guess.ALL or name in stated or _may_hold_dates(origin, position):
                surveyed[name] = position
        elif stated.get(name, present) != present:
            values[name] = _converted(origin, name, position, stated[name])
    surveys = survey_columns(origin, surveyed, [name for name, kind in stated.items() if kind != "VARCHAR"])
    reader = _TextReader(list(surveys.values()))
    for name, survey in surveys.items():
        guess = Guess.DATES if name == time_column and columns[name][2] is not Guess.ALL else columns[name][2]
        value = reader.stated(survey, stated[name]) if name in stated else reader.guessed(survey, guess)
        if value is not None:
            values[name] = value
    texts = [survey for name, survey in surveys.items() if name not in values and columns[name][2] is Guess.ALL]
    typed = [surveys[name] for name in values if name in surveys]
    values |= {survey.name: reader.text(survey, typed) for survey in texts}
    outputs = [trees.alias(values.get(name, slot(position)), name) for name, (position, _, _) in columns.items()]
    for column in (column for output in outputs for column in output.find_all(exp.Column)):
        column.set("table", trees.name("s"))  # Or a column of the user's called c0 would stand in for the cell.
    return fill("SELECT $outputs FROM $rows AS s", outputs=outputs, rows=origin.rows)


def retyped(
    staging: Staging, rows: exp.Expr, title: str, entry: TableDocument, guess: Guess, untyped: Collection[str] = ()
) -> exp.Expr:
    """`rows`, whose columns have types but for the `untyped`, with the changes that `entry` and `guess` allow."""
    types = staging.describe(rows)
    cells = [trees.alias(trees.column(name, "t"), slot(position).name) for position, name in enumerate(types)]
    numbered = fill("SELECT row_number() OVER () AS r, $cells FROM $rows AS t", cells=cells, rows=rows)
    origin = Origin(staging, numbered, lambda row: f"{title}, row {row}", entry.read)
    columns = {name: (at, types[name], Guess.ALL if name in untyped else guess) for at, name in enumerate(types)}
    return typed_rows(origin, columns, entry)


def canonical_type(connection: duckdb.DuckDBPyConnection, column: str, written: str) -> str:
    """DuckDB's own spelling of the type `written`."""
    try:
        query = fill("SELECT typeof($null)", null=cast(exp.null(), written))
        return connection.execute(trees.text(query)).fetchall()[0][0]
    except (SqlglotError, ValueError, duckdb.Error):
        raise WhyviewError(
            f"The schema file gives {column} the type {written!r}, which DuckDB does not have. "
            "Some types are: VARCHAR, BIGINT, DOUBLE, BOOLEAN, DATE, TIMESTAMP."
        ) from None


def _may_hold_dates(origin: Origin, position: int) -> bool:
    """A quick look at one cell, which spares most text columns their survey."""
    query = "SELECT $cell FROM $rows AS s WHERE length($cell) > 5 LIMIT 1"
    found = origin.staging.fetch(fill(query, cell=slot(position), rows=origin.rows))
    return bool(found) and len(found[0][0]) < 50 and sum(map(str.isdigit, found[0][0])) >= 3


def _converted(origin: Origin, name: str, position: int, wanted: str) -> exp.Expr:
    """A column that has a type already, as another."""
    cell, value = slot(position), cast(slot(position), wanted, safe=True)
    lost = fill("$cell IS NOT NULL AND $value IS NULL", cell=cell, value=value)
    if type_family(wanted) == "integer":
        lost = fill("$lost OR $x <> floor($x)", lost=lost, x=cast(cell, "DOUBLE", safe=True))
    query = "SELECT r, CAST($cell AS VARCHAR) FROM $rows AS s WHERE $lost ORDER BY r LIMIT 1"
    for row, text in origin.staging.fetch(fill(query, cell=cell, rows=origin.rows, lost=lost)):
        raise WhyviewError(f"{origin.place(row)}: {text[:60]!r} in the column {name} {_no_fit(wanted)}")
    return value


def _no_fit(wanted: str) -> str:
    return (
        f"does not fit its type in the schema file, {wanted}. Mend the value or the type, or list the value under "
        "`read: {null_values: [...]}`."
    )


class _TextReader:
    """Reads the text columns of one table. What one of them proves settles doubts in the others."""

    def __init__(self, surveys: list[Survey]) -> None:
        self._marks = number_cells.marks_in_use(surveys)
        self._orders = date_cells.orders_in_use(surveys)
        self._has_blanks = any(survey.has_blanks for survey in surveys)

    def stated(self, survey: Survey, wanted: str) -> exp.Expr | None:
        """The column as the type `wanted`, or None for text."""
        family, value, fault = type_family(wanted), survey.value, None
        if wanted == "VARCHAR":
            return None
        if family in ("integer", "real"):
            fault = number_cells.misfit(survey, self._marks, codes=True)
            value = value if fault else number_cells.number_text(survey, self._marks)
            if family == "integer":
                fault = fault or number_cells.first_fraction(survey, value)  # type: ignore[assignment]
        elif family in ("date", "timestamp"):
            value = self._stated_dates(survey) or self._number_dates(survey) or self._dates(survey)
        elif family == "text":
            value = survey.without(())
        value = cast(value, wanted, safe=True)
        if cell := fault or survey.first_unread(value):
            raise WhyviewError(f"{survey.about(*cell)} {_no_fit(wanted)}")
        return self._noting_gaps(survey, value)

    def guessed(self, survey: Survey, guess: Guess) -> exp.Expr | None:
        """The column as the type that all its cells fit, or None for text."""
        if not survey.groups or (guess is Guess.ISO_DATES and survey.shapes != {"iso date"}):
            return None
        value = self._guessed_dates(survey)
        if value is None and guess is Guess.ALL:
            if survey.shapes in ({"boolean"}, {"clock"}):
                value = cast(survey.value, "BOOLEAN" if "boolean" in survey.shapes else "TIME")
            elif survey.share(NUMBER_SHAPES - {"infinity"}) >= _MOSTLY or survey.shapes <= NUMBER_SHAPES:
                value = self._guessed_numbers(survey)
        return None if value is None else self._noting_gaps(survey, value)

    def text(self, survey: Survey, typed: list[Survey]) -> exp.Expr:
        """A column that stays text. There, NA is missing only if the file writes missing values that way."""
        if survey.origin.options.null_values is not None:
            return survey.without(())
        used = {gap.example for other in typed for gap in other.gaps}
        nulls = []
        for gap in (gap for gap in survey.gaps if gap.example in NULL_WORDS):
            among_codes = gap.example == "NA" and survey.shapes in ({"capitals"}, {"capitals", "more capitals"})
            missing = not (among_codes and self._has_blanks) if gap.example in used else not among_codes
            missing = missing and (gap.example in used or not self._has_blanks or not survey.groups)
            nulls += [gap.example] if missing else []
            if among_codes or gap.example not in used:
                logger.warning(
                    "%s is read as %s. To %s, write `read: {null_values: [%s]}` in the schema file.",
                    survey.about(*gap),
                    *(("NULL", "keep it", "") if missing else ("text", "make it NULL", f'"{gap.example}"')),
                )
        return survey.without(nulls)

    def _stated_dates(self, survey: Survey) -> exp.Expr | None:
        stated = date_cells.stated_timestamps(survey)
        if stated is None or survey.first_unread(stated) is None or survey.shapes & {"open date", "short date"}:
            return stated
        return fill("coalesce($stated, $usual)", stated=stated, usual=self._dates(survey))

    def _dates(self, survey: Survey) -> exp.Expr:
        return date_cells.timestamps(survey, self._orders)

    def _number_dates(self, survey: Survey) -> exp.Expr | None:
        """Numbers that are dates: 20240131, or a spreadsheet's count of days from 1954 to 2064."""
        if not survey.groups or number_cells.misfit(survey, self._marks):
            return None
        if survey.first_unread(compact := date_cells.compact_dates(survey)) is None:
            return compact
        days = cast(fill("replace($text, ',', '.')", text=survey.value), "DOUBLE", safe=True)
        if survey.first(fill("$days IS NULL OR $days NOT BETWEEN 20000 AND 60000", days=days)):
            return None
        return date_cells.serial_timestamps(days)

    def _guessed_dates(self, survey: Survey) -> exp.Expr | None:
        numbers = survey.shapes <= NUMBER_SHAPES
        value = None if numbers and not names.is_date(survey.name) else self._stated_dates(survey)
        if value is None and numbers and names.is_date(survey.name) and (value := self._number_dates(survey)):
            logger.warning(
                "%s is read as a date written as a number. If it is none, give the column the type DOUBLE "
                "in the schema file.",
                survey.about(*survey.groups[0]),
            )
        if value is None:
            share = survey.share(DATE_SHAPES)
            # 10.11.12 is as likely a version.
            doubtful = "short date" in survey.shapes and (
                share < 1 or ("." in survey.groups[0].example and not names.is_time(survey.name))
            )
            if share < _MOSTLY or doubtful:
                if names.is_date(survey.name) and not numbers and any(map(str.isdigit, survey.groups[0].example)):
                    logger.warning(
                        "%s is no date in a known format, so the column is text. If it is one, give its "
                        "`read: {date_format: ...}` in the schema file.",
                        survey.about(*survey.groups[0]),
                    )
                return None
            value = self._dates(survey)
        if fault := survey.first_unread(value):
            self._warn_text(survey, fault, "date")
            return None
        clocked = any(group.extra == "clock" for group in survey.groups)
        if clocked or (not survey.shapes <= DATE_SHAPES and survey.first(value.neq(cast(value, "DATE")))):
            return value
        return cast(value, "DATE")

    def _guessed_numbers(self, survey: Survey) -> exp.Expr | None:
        # 12E3 is as likely a code, unless it stands among plain numbers or is written as programs print it.
        if "exponent" in survey.shapes and survey.shapes <= {"exponent", "integer"}:
            only_capitals = survey.shapes == {"exponent"} and "E" in survey.groups[0].example
            if only_capitals or names.stem(survey.name) is not None:
                return None
        if fault := number_cells.misfit(survey, self._marks):
            if not survey.shapes <= {"code", "integer", "long", "exponent"}:
                self._warn_text(survey, fault[:2], "number")
            return None
        text = number_cells.number_text(survey, self._marks)
        if "long" in survey.shapes and survey.first_unread(cast(text, "BIGINT", safe=True)):
            # Long runs of digits are identifiers, which a DOUBLE would round.
            return None if survey.shapes <= {"integer", "long"} else cast(text, "DOUBLE")
        return cast(text, "DOUBLE" if number_cells.first_fraction(survey, text) else "BIGINT")

    def _warn_text(self, survey: Survey, cell: tuple[int, str], kind: str) -> None:
        logger.warning(
            "%s is no %s like the others, so the column is text. If the value means missing, list it under "
            "`read: {null_values: [...]}` in the schema file.",
            *(survey.about(*cell), kind),
        )

    def _noting_gaps(self, survey: Survey, value: exp.Expr) -> exp.Expr:
        for gap in survey.gaps:
            if gap.example not in NULL_WORDS:
                logger.warning("%s is read as NULL, in %d row(s).", survey.about(*gap), gap.cells)
        return value
