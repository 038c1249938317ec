"""A whole contingency database: as queries over the user's tables, or written to a file."""

from collections.abc import Callable
from pathlib import Path

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.derive import derive, own_time
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import unknown
from whyview.sql.files import PathLike, check_output
from whyview.sql.perturbations.plan import Planner
from whyview.sql.perturbations.rewire import Replacement
from whyview.sql.perturbations.shuffle import Permutation
from whyview.sql.perturbations.steps import LAST_MOMENT, Draw, Perturbation, Rewrite, steps_on
from whyview.sql.tasks.instances import TaskLike, find_task
from whyview.sql.trees import fill
from whyview.sql.views.parse import parse_views


def perturbed_table(
    catalog: Catalog,
    name: str,
    plan: Perturbation,
    horizon: int | None,
    draw: Draw,
    time_as: str | None = None,
    keep: Callable[[exp.Expr], exp.Expr] = lambda query: query,
    moments: tuple[int, int] = LAST_MOMENT,
) -> exp.Select:
    """The table `name` after `plan`, with its own column names and row order.

    `time_as` names one more column, for each row's time in seconds. `keep` may store a shuffle's query and return
    one that reads it back. `moments` are the earliest and the latest time of the instances that will read the table.
    """
    table = catalog.tables[name]
    rewrite = Rewrite(catalog, table, horizon, draw, moments, rows.rows(catalog, name))
    for step in steps_on(plan, [name]):
        step.write(rewrite)
    query = exp.select().from_(exp.Subquery(this=rewrite.source, alias="kept"))
    column_to_source = dict.fromkeys(table.columns, "kept")
    for number, (columns, pairs) in enumerate(rewrite.donations):
        moves, donor, donors = f"moves{number}", f"donor{number}", keep(pairs)
        same_row = fill("$r = kept.r", r=trees.column("r", moves))
        query = query.join(exp.Subquery(this=donors, alias=moves), on=same_row, join_type="LEFT", copy=False)
        donates = fill("$r = coalesce($donor, kept.r)", r=trees.column("r", donor), donor=trees.column("donor", moves))
        query = query.join(exp.Subquery(this=rows.rows(catalog, name), alias=donor), on=donates, copy=False)
        column_to_source.update(dict.fromkeys(columns, donor))
    outputs = [trees.alias(rows.slot(table, column, source), column) for column, source in column_to_source.items()]
    if time_as is not None:
        outputs.append(trees.alias(trees.column("t", "kept"), time_as))
    return query.select(*outputs, copy=False).where(*rewrite.tests, copy=False).order_by(rewrite.order, copy=False)


def perturb(
    database: PathLike,
    task: TaskLike,
    views: str,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    permutation: Permutation = "joint",
    replacement: Replacement = "frequency",
) -> str:
    """Scramble whatever the SQL text `views` does not show.

    Returns a script that makes a temporary view `perturbed_<table>` for each table. With `out`,
    also writes those tables and the database's tasks there. The result is the first of the
    databases that `score` measures with the same seed.
    """
    for what, value, known in (
        ("permutation", permutation, ("joint", "independent")),
        ("replacement", replacement, ("frequency", "uniform")),
    ):
        if value not in known:
            raise unknown(what, value, known)
    with Database(database) as source:
        catalog, resolved = source.catalog, find_task(source, task)
        plan = Planner(catalog, resolved, permutation, replacement).plan(parse_views(views, catalog).explanation)
        if out is not None:
            _write(source, resolved, plan, Draw(int(seed)), check_output(out, database))
    taken, statements = set(catalog.stored_names), []
    for name in catalog.tables:
        view = exp.Create(
            this=trees.table(trees.unused_name(f"perturbed_{name}", taken)),
            kind="VIEW",
            replace=True,
            properties=exp.Properties(expressions=[exp.TemporaryProperty()]),
            expression=perturbed_table(catalog, name, plan, rows.horizon_of(resolved), Draw(int(seed))),
        )
        statements.append(trees.text(view) + ";\n")
    return "\n".join(statements)


def _write(source: Database, task: Task, plan: Perturbation, draw: Draw, out: Path) -> None:
    catalog, tables = source.catalog, {}
    for name, spec in catalog.specs.items():
        time_as = None
        if spec.time_from and any(step.resamples for step in plan):
            # A row keeps its time even though the parent that gave it may now be another.
            time_as, spec = own_time(catalog.tables[name], spec)
        tables[name] = (perturbed_table(catalog, name, plan, rows.horizon_of(task), draw, time_as), spec)
    tasks = {stored.name: stored for stored in catalog.schema.tasks} | {task.name: task}
    derive(source, tables, tasks.values(), out)
