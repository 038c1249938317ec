"""A database with only what an explanation keeps, for retraining."""

from pathlib import Path

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.derive import derive, own_time
from whyview.sql.catalog.schema import ForeignKeySpec, TableSpec, Task
from whyview.sql.database import Database
from whyview.sql.trees import fill
from whyview.sql.views.explanation import Explanation


def reduce(source: Database, task: Task, explanation: Explanation, out: Path) -> None:
    """Write the shown columns and rows of the shown tables, with the joins between them.

    The entity table keeps its other rows too, since they are instances, but with their data blank.
    """
    names = [name for name in source.catalog.tables if name in explanation.tables or name == task.entity_table]
    derive(source, {name: _table(source.catalog, name, explanation, task) for name in names}, [task], out)


def _table(catalog: Catalog, name: str, explanation: Explanation, task: Task) -> tuple[exp.Expr, TableSpec]:
    table, found, is_entity = catalog.tables[name], explanation.filter_of(name), name == task.entity_table
    inside = exp.true() if found is None else found.tree(lambda column: rows.slot(table, column))
    wanted = {*explanation.shown(catalog, name), *catalog.key_columns(name), table.time_column}
    outputs = []
    for column in (column for column in table.columns if column in wanted):
        value: exp.Expr = rows.slot(table, column)
        if is_entity and found is not None and column in catalog.data_columns(name):
            value = fill("CASE WHEN $inside THEN $value END", inside=inside, value=value)
        outputs.append(trees.alias(value, column))
    keys = [
        ForeignKeySpec(columns=key.columns, parent=key.parent, parent_columns=key.parent_columns)
        for key in table.foreign_keys
        if key in explanation.joins and key.parent in (*explanation.tables, task.entity_table)
    ]
    spec = catalog.specs[name].model_copy(update={"foreign_keys": tuple(keys)})
    if spec.time_from or not outputs:
        time_as, timed = own_time(table, spec)
        outputs.append(trees.alias(trees.column("t"), time_as))
        spec = timed if spec.time_from else spec
    query = "SELECT $outputs FROM $rows AS s WHERE $inside ORDER BY s.r"
    return fill(query, outputs=outputs, rows=rows.rows(catalog, name), inside=exp.true() if is_entity else inside), spec
