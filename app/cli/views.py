"""The commands that act on a file of views: `perturb` and `export`."""

import argparse
import sys
from pathlib import Path

from pydantic import ValidationError

from whyview.cli.arguments import Commands, add_options, add_task, command, given
from whyview.console import note
from whyview.explainers.options import ScoreOptions, checked
from whyview.registry import ANALYSES, script_of
from whyview.sql.errors import WhyviewError, problems
from whyview.sql.files import read_text

_STRATEGIES = ("seed", "permutation", "replacement")


def register(commands: Commands) -> None:
    parser = command(commands, "perturb", _perturb, "scramble what some views do not show")
    add_task(parser)
    parser.add_argument("--views", required=True, metavar="FILE.sql", help="CREATE VIEW statements; they are never run")
    parser.add_argument("--out", metavar="OTHER_DB", help="the database to write")
    parser.add_argument("--format", choices=("sql",), help="print the queries")
    add_options(parser, ScoreOptions, skip=set(ScoreOptions.model_fields) - set(_STRATEGIES))

    parser = command(commands, "export", _export, "write views in another SQL dialect, or as dbt models")
    parser.add_argument("views", metavar="FILE", help="a script of views, or a result that has views as .json")
    parser.add_argument("--core", action="store_true", help="of a result, write the core and not all its views")
    parser.add_argument(
        "--dialect", help="postgres, snowflake, bigquery, ... (default: that of DB's source, or duckdb)"
    )
    parser.add_argument("--database", metavar="DB", help="write the views for the database that DB was loaded from")
    parser.add_argument("--dbt", metavar="FOLDER", help="write dbt models to this new folder")
    parser.add_argument("--prefix", help="put this before the dbt models' names (default: the folder's, if need be)")


def _perturb(arguments: argparse.Namespace) -> None:
    from whyview.sql.perturbations.rewrite import perturb

    if arguments.out is None and arguments.format is None:
        raise WhyviewError("Give --out OTHER_DB to write the database, or --format sql to print its queries.")
    options = checked(ScoreOptions, given(arguments, ScoreOptions)).model_dump(include=set(_STRATEGIES))
    sql = perturb(
        arguments.database, arguments.task, read_text(arguments.views, "views file"), arguments.out, **options
    )
    if arguments.format:
        sys.stdout.write(sql)
    if arguments.out:
        note(f"Wrote {arguments.out}.")


def _saved_views(path: str, core: bool) -> str:
    text, refusals = read_text(path, "result file"), []
    for analysis in (analysis for analysis in ANALYSES.values() if "sql" in analysis.formats):
        try:
            return script_of(analysis, analysis.result.model_validate_json(text), core)
        except ValidationError as error:
            refusals.append(error)
    nearest = min(refusals, key=ValidationError.error_count)
    raise WhyviewError(f"{path} is not a result with views as JSON ({problems(nearest)}).")


def _export(arguments: argparse.Namespace) -> None:
    from whyview.sql.views.export import export

    if Path(arguments.views).suffix.lower() == ".json":
        views = _saved_views(arguments.views, arguments.core)
    elif arguments.core:
        raise WhyviewError("--core needs a result as .json. A script of views is exported as it is.")
    else:
        views = read_text(arguments.views, "views file")
    script = export(views, arguments.dialect, dbt=arguments.dbt, database=arguments.database, prefix=arguments.prefix)
    note(script.partition("\n")[0].removeprefix("-- "))
    if arguments.dbt:
        note(f"Wrote dbt models to {arguments.dbt}. Set your schema in its sources.yml.")
    else:
        sys.stdout.write(script)
