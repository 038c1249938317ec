"""The commands that act on explanations: `audit`, `diff` and `export`."""

import argparse
import logging
import sys
from pathlib import Path

from pydantic import ValidationError

from whyview.cli.arguments import Commands, add_device, add_options, command, given
from whyview.cli.explanations import add_job, run_job
from whyview.console import note, progress_bar
from whyview.explainers.options import AuditOptions, ExplainOptions
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.result import Audit, read_result
from whyview.sql.errors import WhyviewError
from whyview.sql.files import read_text

logger = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    parser = command(commands, "audit", _audit, "look for leaks; exit 1 if the model relies on something forbidden")
    add_job(parser, AuditOptions, ("text", "json", "html"), skip=("details", "entity", "at"))
    parser.add_argument("--sql", action="store_true", help="print each finding's query, however long")

    parser = command(commands, "diff", _diff, "show what two models, or two saved results, rely on differently")
    parser.add_argument("database", nargs="?", metavar="DB", help="a DuckDB file; needed with models")
    parser.add_argument("--task", help="the name of a task stored with DB, or a task file")
    parser.add_argument("--model", action="append", default=[], help="a bundle; give it twice")
    parser.add_argument("--result", action="append", default=[], metavar="FILE.json", help="a saved result; twice")
    parser.add_argument("--format", choices=("text", "json"), default="text", help="default: text")
    add_options(parser, ExplainOptions, skip=("details",))
    add_device(parser)

    parser = command(commands, "export", _export, "write views in another SQL dialect, or as dbt models")
    parser.add_argument("views", metavar="FILE", help="a script of views, or a result or a distillation as .json")
    parser.add_argument(
        "--dialect", help="postgres, snowflake, bigquery, ... (default: that of DB's source, or duckdb)"
    )
    parser.add_argument("--database", metavar="DB", help="write the views for the database that DB was loaded from")
    parser.add_argument("--dbt", metavar="FOLDER", help="write dbt models to this new folder")


def _audit(arguments: argparse.Namespace) -> int:
    from whyview import text
    from whyview.explainers.results.html import report_html

    audit = run_job(arguments, "audit", AuditOptions, Audit)
    for warning in audit.warnings:
        logger.warning(warning)
    if arguments.format == "json":
        print(audit.model_dump_json(indent=2))
    elif arguments.format == "html":
        sys.stdout.write(report_html(audit))
    else:
        text.show_audit(audit, arguments.sql)
    return 0 if audit.passed else 1


def _diff(arguments: argparse.Namespace) -> None:
    import whyview
    from whyview import text

    models, results = arguments.model, [read_result(path) for path in arguments.result]
    if {len(models), len(results)} not in ({2}, {0, 2}):
        raise WhyviewError("Give --model twice, --result twice, or both twice and in the same order.")
    if not models:
        difference = whyview.diff_results(*results)
    elif arguments.database is None or arguments.task is None:
        raise WhyviewError("Comparing models needs DB and --task.")
    else:
        with progress_bar() as progress:
            difference = whyview.diff(
                *(arguments.database, models[0], models[1], arguments.task),
                results=results or None,
                device=arguments.device,
                progress=progress,
                **given(arguments, ExplainOptions),
            )
    if arguments.format == "json":
        print(difference.model_dump_json(indent=2))
    else:
        text.show_difference(difference)


def _saved_views(path: str) -> str:
    try:
        return Distillation.model_validate_json(read_text(path, "result file")).sql
    except ValidationError:
        return read_result(path).sql


def _export(arguments: argparse.Namespace) -> None:
    from whyview.sql.views.export import export

    is_result = Path(arguments.views).suffix.lower() == ".json"
    views = _saved_views(arguments.views) if is_result else read_text(arguments.views, "views file")
    script = export(views, arguments.dialect, dbt=arguments.dbt, database=arguments.database)
    if arguments.dbt:
        note(f"Wrote dbt models to {arguments.dbt}. Set your schema in its sources.yml.")
    else:
        sys.stdout.write(script)
