"""A command for each analysis in the registry."""

import argparse
import logging
import sys
from functools import partial
from typing import Any

from pydantic import BaseModel

from whyview.cli.arguments import Commands, add_device, add_model, add_options, command, given
from whyview.console import progress_bar
from whyview.explainers.analysis import Analysis
from whyview.explainers.options import checked
from whyview.explainers.results.diff import diff_results
from whyview.explainers.results.result import read_result
from whyview.registry import ANALYSES
from whyview.sql.errors import WhyviewError

logger = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    for analysis in ANALYSES.values():
        add_subject, compute = (_add_model, _compute) if analysis.models == 1 else (_add_two_models, _compute_diff)
        parser = command(commands, analysis.name, partial(_run, analysis), analysis.summary)
        parser.set_defaults(compute=compute)
        add_subject(parser)
        for each in analysis.inputs:
            required = each.field.is_required()
            parser.add_argument(f"--{each.name}", required=required, metavar=each.metavar, help=each.field.description)
        formats = ("text", *analysis.formats, "json")
        parser.add_argument("--format", choices=formats, default="text", help="default: text")
        for name, meaning in analysis.switches.items():
            parser.add_argument(f"--{name}", action="store_true", help=meaning)
        add_options(parser, analysis.options, skip=analysis.unused)


def _add_model(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "--server", metavar="URL", help="run on this whyview server; DB and MODEL are uploaded, or are ids there"
    )
    parser.add_argument("--token", help="the server's API token (default: WHYVIEW_TOKEN, which `ps` does not show)")


def _add_two_models(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("database", nargs="?", metavar="DB", help="a DuckDB file; needed with models")
    parser.add_argument("--task", help="the name of a task stored with DB, or a task file")
    parser.add_argument("--model", action="append", default=[], help="a bundle; give it twice")
    parser.add_argument(
        "--result", action="append", default=[], metavar="FILE.json", help="a saved result, twice; needs no DB or model"
    )
    add_device(parser)


def _run(analysis: Analysis, arguments: argparse.Namespace) -> int:
    options = given(arguments, analysis.options)
    if arguments.format == "sql" and "details" in analysis.options.model_fields:
        options["details"] = False  # The script shows none.
    options = checked(analysis.options, options).model_dump(mode="json", exclude_unset=True)
    result = arguments.compute(analysis, arguments, options)
    for warning in analysis.warnings(result, arguments.format):
        logger.warning(warning)
    if arguments.format == "text":
        analysis.show(result, **{name: getattr(arguments, name) for name in analysis.switches})
    elif arguments.format == "json":
        print(result.model_dump_json(indent=2))
    else:
        sys.stdout.write(analysis.formats[arguments.format](result))
    return 0 if analysis.passed(result) else 1


def _compute(analysis: Analysis, arguments: argparse.Namespace, options: dict[str, Any]) -> BaseModel:
    for each in analysis.inputs:
        if (text := getattr(arguments, each.name)) is not None:
            options[each.name] = each.from_flag(text)
    subject = (arguments.database, arguments.model, arguments.task)
    with progress_bar() as progress:
        if arguments.server:
            from whyview.client import Client

            with Client(arguments.server, token=arguments.token) as client:
                return getattr(client, analysis.name)(*subject, progress=progress, **options)
        from whyview import api

        return getattr(api, analysis.name)(*subject, device=arguments.device, progress=progress, **options)


def _compute_diff(analysis: Analysis, arguments: argparse.Namespace, options: dict[str, Any]) -> BaseModel:
    models, results = arguments.model, [read_result(path) for path in arguments.result]
    if {len(models), len(results)} not in ({2}, {0, 2}):
        raise WhyviewError("Give --model twice, --result twice, or both twice and in the same order.")
    if not models:
        return diff_results(*results)
    if arguments.database is None or arguments.task is None:
        raise WhyviewError("Comparing models needs DB and --task.")
    with progress_bar() as progress:
        from whyview import api

        subjects = (arguments.database, models[0], models[1], arguments.task)
        return api.diff(*subjects, results=results or None, device=arguments.device, progress=progress, **options)
