"""The timing perturbation as SQL: which row donates its time to which.

Times move only among the rows that are visible at one moment, so an instance at that moment, or at
any later one, sees the same rows before and after.
"""

from sqlglot import exp

from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.perturbations.plan import Draw, Retime
from whyview.sql.perturbations.shuffle import places
from whyview.sql.trees import fill


def retime(catalog: Catalog, step: Retime, moment: int, horizon: int | None, draw: Draw) -> exp.Expr:
    """(r, donor): as of `moment`, row `r` takes the time of row `donor`. Rows that keep theirs have no entry.

    Rows are numbered from the oldest, so those of any moment are the first of one list.
    """
    return fill(
        "WITH scope AS (SELECT r, 0 AS grp, row_number() OVER (ORDER BY t, r) - 1 AS i, count(*) OVER () AS n "
        "FROM $rows AS s WHERE t <= $latest AND $exists) "
        "SELECT m.r, b.r AS donor FROM $places AS m JOIN scope AS b ON b.i = m.j",
        rows=rows.rows(catalog, step.table),
        latest=moment - step.lag,
        exists=rows.in_horizon(catalog.tables[step.table], horizon),
        places=places(exp.to_table("scope"), [step.keys(draw)]),
    )


def time_source(catalog: Catalog, name: str) -> str:
    """The table whose time column dates the rows of `name`: itself, unless they take a parent's time."""
    key = catalog.tables[name].time_from
    return name if key is None else time_source(catalog, key.parent)


def can_retime(catalog: Catalog, name: str, entity: str) -> bool:
    """Whether the table has a time column that can move without renaming a row or replacing a whole foreign key."""
    table = catalog.tables[name]
    naming = {column for key in catalog.foreign_keys if key.parent == name for column in key.parent_columns}
    naming.update(table.primary_key if name == entity else ())
    is_a_join = any(key.columns == (table.time_column,) for key in table.foreign_keys)
    return table.time_column is not None and table.time_column not in naming and not is_a_join
