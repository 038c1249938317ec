"""The commands about views: `explain`, `score`, `compare` and `perturb`."""

import argparse
import logging
import sys
from typing import Any, TypeVar

from pydantic import BaseModel

from whyview.cli.arguments import Commands, add_model, add_options, add_task, command, given
from whyview.cli.remote import add_server, run_remote
from whyview.console import note, progress_bar
from whyview.explainers.options import ExplainOptions, ScoreOptions, checked
from whyview.explainers.results.result import Comparison, Result
from whyview.sql.errors import WhyviewError
from whyview.sql.files import read_text

logger = logging.getLogger(__name__)

Outcome = TypeVar("Outcome", bound=BaseModel)

_STRATEGIES = ("seed", "permutation", "replacement")


def register(commands: Commands) -> None:
    parser = command(commands, "explain", _explain, "find the views that a model relies on")
    add_job(parser, ExplainOptions, ("text", "sql", "json", "html"))
    parser.add_argument("--cohorts", action="store_true", help="print the ranking and the cohort tables too")

    parser = command(commands, "score", _score, "measure a file of views")
    add_job(parser, ScoreOptions, ("text", "json", "html"))
    parser.add_argument("--views", required=True, metavar="FILE.sql", help="CREATE VIEW statements; they are never run")
    parser.add_argument("--cohorts", action="store_true", help="with --details, print those tables too")

    parser = command(commands, "compare", _compare, "run several methods at one size")
    add_job(parser, ExplainOptions, ("text", "json"), skip=("method",))
    parser.add_argument("--methods", metavar="M,M", help="the first one settles the size (default: all that apply)")

    parser = command(commands, "perturb", _perturb, "scramble what some views do not show")
    add_task(parser)
    parser.add_argument("--views", required=True, metavar="FILE.sql", help="CREATE VIEW statements; they are never run")
    parser.add_argument("--out", metavar="OTHER_DB", help="the database to write")
    parser.add_argument("--format", choices=("sql",), help="print the queries")
    add_options(parser, ScoreOptions, skip=set(ScoreOptions.model_fields) - set(_STRATEGIES))


def add_job(
    parser: argparse.ArgumentParser, options: type[BaseModel], formats: tuple[str, ...], skip: tuple[str, ...] = ()
) -> None:
    """The arguments of a job that can run here or on a server."""
    add_model(parser)
    parser.add_argument("--format", choices=formats, default="text", help="default: text")
    add_options(parser, options, skip)
    add_server(parser)


def run_job(
    arguments: argparse.Namespace, kind: str, options: type[BaseModel], outcome: type[Outcome], **extra: Any
) -> Outcome:
    """Call the function `kind` of the Python interface, or ask the server to."""
    values = checked(options, given(arguments, options)).model_dump(mode="json", exclude_unset=True) | extra
    with progress_bar() as progress:
        if arguments.server:
            return outcome.model_validate(run_remote(arguments, kind, values, progress))
        import whyview

        subject = (arguments.database, arguments.model, arguments.task)
        return getattr(whyview, kind)(*subject, device=arguments.device, progress=progress, **values)


def _show(result: Result, arguments: argparse.Namespace) -> None:
    from whyview import text

    for warning in result.warnings:
        logger.warning(warning)
    if arguments.format == "text":
        text.show_result(result)
        if arguments.cohorts:
            text.show_cohorts(result)
    elif arguments.format == "html":
        from whyview.explainers.results.html import report_html

        sys.stdout.write(report_html(result))
    else:
        sys.stdout.write(result.sql if arguments.format == "sql" else result.model_dump_json(indent=2) + "\n")


def _explain(arguments: argparse.Namespace) -> None:
    if arguments.format == "sql":
        arguments.details = False
    _show(run_job(arguments, "explain", ExplainOptions, Result), arguments)


def _score(arguments: argparse.Namespace) -> None:
    _show(run_job(arguments, "score", ScoreOptions, Result, views=read_text(arguments.views, "views file")), arguments)


def _compare(arguments: argparse.Namespace) -> None:
    from whyview import text

    methods = {"methods": [name.strip() for name in arguments.methods.split(",")]} if arguments.methods else {}
    comparison = run_job(arguments, "compare", ExplainOptions, Comparison, **methods)
    for warning in (warning for result in comparison.results for warning in result.warnings):
        logger.warning(warning)
    if arguments.format == "json":
        print(comparison.model_dump_json(indent=2))
    else:
        text.show_comparison(comparison)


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
