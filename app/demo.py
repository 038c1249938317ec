"""The demo: load, train, explain, run the views, distil, and say how to go on."""

import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
from sqlglot import exp

import whyview
from whyview import text
from whyview.console import progress_bar
from whyview.explainers.results.result import Result
from whyview.models.bundles.manifest import check_fit, read_manifest
from whyview.sql import trees
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.files import write_text
from whyview.sql.safety import parse_statements
from whyview.sql.samples import scenarios
from whyview.sql.samples.lahman import CREDIT, load_lahman
from whyview.sql.tasks.instances import find_task
from whyview.text_distillation import show_distillation

TABLES = ("Batting", "Pitching", "AllstarFull", "Salaries")
TASK = "all-star"


def demo(folder: str, scenario: str | None, device: str) -> None:
    planted = None if scenario is None else scenarios.find_scenario(scenario)
    home, name, task = Path(folder).expanduser(), scenario or "baseball", TASK if scenario is None else scenarios.TASK
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WhyviewError(f"Cannot make the folder {home}: {error.strerror}. Choose another with --dir.") from None
    database, model, views = (home / f"{name}{suffix}" for suffix in (".duckdb", ".whyview", ".sql"))

    text.say(f"1. Data: {planted.summary if planted else CREDIT}", "bold")
    if not database.exists():
        scenarios.generate(name, database) if planted else load_lahman(database, tables=TABLES)
    with Database(database) as opened:
        found = find_task(opened, task)
        text.say(f"   {database} has {', '.join(opened.catalog.tables)}. {found.description or ''}".rstrip())
        reusable = _succeeds(lambda: check_fit(read_manifest(model), opened.catalog, found))

    text.say(f"\n2. Model: {'reusing' if reusable else 'training'} {model}", "bold")
    if not reusable:
        with progress_bar() as progress:
            whyview.train(database, task, model, device=device, progress=progress)
    text.say("".join(f"   {metric} {value:.3f}" for metric, value in read_manifest(model).metrics.items()))

    text.say("\n3. What does it rely on?\n", "bold")
    with progress_bar() as progress:
        result = whyview.explain(database, model, task, device=device, progress=progress)
    write_text(views, result.sql)
    text.show_result(result)
    if planted is not None:
        _check_planted(planted, result, database, model, device)

    text.say("\n4. The views, run in DuckDB", "bold")
    _show_rows(database, result)
    text.say("\n5. The model as SQL\n", "bold")
    with progress_bar() as progress:
        distilled = whyview.distill(database, model, task, device=device, progress=progress)
    as_sql = home / f"{name}-distilled.sql"
    write_text(as_sql, distilled.sql)
    show_distillation(distilled, f"The views are in {as_sql}; they run in DuckDB alone.")
    text.say("\n6. Go on from here\n", "bold")
    text.say(_next_steps(database, model, task, views))


def _succeeds(action: Callable[[], None]) -> bool:
    try:
        action()
    except WhyviewError:
        return False
    return True


def _check_planted(planted: scenarios.Scenario, result: Result, database: Path, model: Path, device: str) -> None:
    rows = [("columns", planted.columns, result.columns)]
    with progress_bar() as progress:
        explain = partial(
            whyview.explain, database, model, scenarios.TASK, device=device, progress=progress, details=False
        )
        rows.append(("joins", planted.joins, explain(language="join").joins))
        if planted.predicates:
            rows.append(("rows", planted.predicates, [found.sql for found in explain(language="selection").predicates]))
    text.say("")
    text.show_table(
        ["", "planted", "found"], ([part, *(", ".join(n) or "none" for n in names)] for part, *names in rows)
    )


def _show_rows(database: Path, result: Result) -> None:
    """The views that keep a column. They are made temporary, so the file stays as it is."""
    tables = {column.rpartition(".")[0] for column in result.columns}
    with duckdb.connect(database, read_only=True) as connection:
        for view, statement in zip(result.views, parse_statements(result.sql, "The result"), strict=True):
            statement.set("properties", exp.Properties(expressions=[exp.TemporaryProperty()]))
            connection.execute(trees.text(statement))
            if view.name.removeprefix("why_") in tables or (not tables and view is result.views[0]):
                query = trees.fill(
                    "SELECT * FROM $view WHERE COLUMNS(*) IS NOT NULL LIMIT 3", view=trees.table(view.name)
                )
                found = connection.execute(trees.text(query))
                text.say(f"\n{view.name}")
                text.show_table([column[0] for column in found.description], found.fetchall())


def _next_steps(database: Path, model: Path, task: str, views: Path) -> str:
    launcher = Path(sys.argv[0])
    program = shlex.quote(sys.argv[0]) if launcher.name == "whyview" and not launcher.is_absolute() else "whyview"
    db, bundle, script = (shlex.quote(str(path)) for path in (database, model, views))
    subject = f"{db} --model {bundle} --task {task}"
    first_id = "python3 -c 'import json, sys; print(json.load(sys.stdin)[\"id\"])'"
    return f"""\
# Which joins does it need? Is it safe to ship? Edit the views and measure them again.
{program} explain {subject} --language join
{program} audit {subject}
{program} score {subject} --views {script}

# The model as SQL, with a plot of each term.
{program} distill {subject} --format html > distilled.html

# The same over HTTP; the dashboard is at http://127.0.0.1:8000/
{program} serve &
DB=$(curl -s --retry 20 --retry-connrefused -F file=@{db} http://127.0.0.1:8000/v1/databases | {first_id})
curl -s -F database=$DB -F model=@{bundle} -F task={task} 'http://127.0.0.1:8000/v1/explanations?wait=120'"""
