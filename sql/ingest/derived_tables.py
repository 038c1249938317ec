"""What a schema adds to a source's tables: a key of row numbers, and parents made of distinct values."""

import logging
from collections.abc import Mapping, Sequence

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Table, find_name
from whyview.sql.catalog.integrity import EXACT_BELOW
from whyview.sql.catalog.schema import ForeignKeySpec, TableSpec
from whyview.sql.errors import WhyviewError, unknown
from whyview.sql.ingest.schema_file import DistinctDocument
from whyview.sql.ingest.staging import Staging
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)


def number_rows(staging: Staging, table: str, column: str) -> None:
    """Put a column of the numbers 1, 2, 3, ... before the others."""
    if find_name(column, staging.columns[table]):
        raise WhyviewError(f"{table} has a column {column} already. Give `row_number` another name.")
    number = trees.alias(fill("row_number() OVER ()"), column)
    staging.replace(table, fill("SELECT $number, * FROM $table", number=number, table=staging.table(table)))


def add_parents(
    staging: Staging, specs: Mapping[str, TableSpec], wanted: Mapping[str, DistinctDocument]
) -> dict[str, TableSpec]:
    """Stage the `wanted` parents, and return `specs` with them and with the foreign keys that lead to them.

    A parent that takes its table's time column, or the columns of a foreign key, has them in the same role.
    """
    specs = dict(specs)
    spelled = {name: _spelled(staging, specs, name, distinct) for name, distinct in wanted.items()}
    for name, distinct in spelled.items():
        _whole_keys(staging, distinct)
        spec, link = specs[distinct.table], ForeignKeySpec(columns=distinct.key, parent=name)
        keys = spec.foreign_keys if link in spec.foreign_keys else (*spec.foreign_keys, link)
        specs[distinct.table] = spec.model_copy(update={"foreign_keys": keys})
    for name, distinct in spelled.items():
        spec, held = specs[distinct.table], (*distinct.key, *distinct.columns)
        staging.add(name, _first_rows(staging, distinct.table, spec, distinct.key, distinct.columns))
        time_column = find_name(spec.time_column or "", held)
        keys = tuple(k for k in spec.foreign_keys if all(find_name(c, distinct.columns) for c in k.columns))
        specs[name] = TableSpec(
            primary_key=distinct.key,
            foreign_keys=keys,
            time_column=time_column,
            time_unit=spec.time_unit if time_column else None,
            kinds={column: kind for column, kind in spec.kinds.items() if find_name(column, held)},
            distinct_from=distinct.table,
        )
        roles = [time_column or "", *(column for key in keys for column in key.columns)]
        _note_copies(staging, name, spec, distinct, [c for c in distinct.columns if not find_name(c, roles)])
    return specs


def ignoring_copies(specs: Mapping[str, TableSpec], columns: Mapping[str, Mapping[str, str]]) -> dict[str, TableSpec]:
    """A flat table stays whole, but a model reads a column that a parent took only in the parent."""
    result = dict(specs)
    for name, spec in specs.items():
        if spec.distinct_from in result:
            flat = result[spec.distinct_from]
            roles = [flat.time_column or "", *(column for key in flat.foreign_keys for column in key.columns)]
            copies = {column: "ignore" for column in columns[name] if not find_name(column, [*roles, *flat.kinds])}
            result[spec.distinct_from] = flat.model_copy(update={"kinds": flat.kinds | copies})
    return result


def count_exceptions(
    staging: Staging, table: str, spec: TableSpec, key: Sequence[str], columns: Sequence[str]
) -> dict[str, int]:
    """For each of `columns`, the number of rows whose value is not that of the earliest row with their `key`."""
    if not columns:
        return {}
    differ = "count(*) FILTER (WHERE $ours IS DISTINCT FROM $first)"
    query = fill(
        "SELECT $counts FROM $table AS t JOIN $firsts AS f ON $same",
        counts=[fill(differ, ours=trees.column(column, "t"), first=trees.column(column, "f")) for column in columns],
        table=staging.table(table),
        firsts=_first_rows(staging, table, spec, key, columns),
        same=trees.all_of(trees.column(column, "t").eq(trees.column(column, "f")) for column in key),
    )
    return dict(zip(columns, staging.fetch(query)[0], strict=True))


def _first_rows(staging: Staging, table: str, spec: TableSpec, key: Sequence[str], columns: Sequence[str]) -> exp.Expr:
    """The earliest row of each `key`, so that a parent holds nothing that was only known later."""
    keys: list[exp.Expr] = [trees.column(column, "t") for column in key]
    place = trees.unused_name("place", set(map(str.lower, staging.columns[table])))
    time_column = find_name(spec.time_column or "", staging.columns[table])
    return fill(
        "SELECT $outputs FROM (SELECT *, $number FROM $table) AS t WHERE $filled "
        "QUALIFY row_number() OVER (PARTITION BY $keys ORDER BY $order) = 1 ORDER BY $keys",
        outputs=[*keys, *(trees.column(column, "t") for column in columns)],
        number=trees.alias(fill("row_number() OVER ()"), place),
        table=staging.table(table),
        filled=trees.all_of(column.is_(exp.null()).not_() for column in keys),
        keys=keys,
        order=[trees.column(column, "t") for column in (time_column, place) if column],
    )


def _spelled(staging: Staging, specs: Mapping[str, TableSpec], name: str, given: DistinctDocument) -> DistinctDocument:
    if find_name(name, specs):
        raise WhyviewError(f"The source has a table {name} already. Give the one with `distinct` another name.")
    found = find_name(given.table, specs)
    if found is None:
        raise unknown(f"table under `distinct` of {name}:", given.table, specs)
    table = Table(found, staging.columns[found])
    key = tuple(dict.fromkeys(map(table.column, given.key)))
    columns = tuple(column for column in dict.fromkeys(map(table.column, given.columns)) if column not in key)
    return DistinctDocument(table=found, key=key, columns=columns)


def _whole_keys(staging: Staging, distinct: DistinctDocument) -> None:
    """pandas makes floats of ids once one is missing. As a key, 17850 should not have to be written 17850.0."""
    query = "SELECT bool_and($key = floor($key) AND abs($key) < $limit) FROM $table"
    for column in distinct.key:
        limit, table = EXACT_BELOW.get(staging.columns[distinct.table][column]), staging.table(distinct.table)
        if limit and staging.fetch(fill(query, key=trees.column(column), limit=limit, table=table))[0][0]:
            logger.warning("%s.%s holds only whole numbers, and is stored as BIGINT.", distinct.table, column)
            staging.rewrite(distinct.table, {column: "BIGINT"})


def _note_copies(staging: Staging, name: str, spec: TableSpec, distinct: DistinctDocument, data: list[str]) -> None:
    for column, count in count_exceptions(staging, distinct.table, spec, distinct.key, data).items():
        if count:
            logger.warning(
                "%s.%s holds the value of the earliest row of each %s. %d row(s) of %s have another.",
                *(name, column, "+".join(distinct.key), count, distinct.table),
            )
