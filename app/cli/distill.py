"""`whyview distill`."""

import argparse
import logging
import sys

from whyview.cli.arguments import Commands, command
from whyview.cli.explanations import add_job, run_job
from whyview.explainers.distill.options import DistillOptions
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.html import report_html

logger = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    parser = command(commands, "distill", _distill, "write a model as SQL: a few aggregates that reproduce it")
    add_job(parser, DistillOptions, ("text", "sql", "json", "html"))


def _distill(arguments: argparse.Namespace) -> None:
    from whyview.text_distillation import show_distillation

    found = run_job(arguments, "distill", DistillOptions, Distillation)
    # A script cannot speak for itself, so its low fidelity is said beside it.
    for warning in [found.summary] * (found.fidelity.low and arguments.format == "sql") + found.warnings:
        logger.warning(warning)
    if arguments.format == "text":
        show_distillation(found, "--format sql prints the views.")
    elif arguments.format == "html":
        sys.stdout.write(report_html(found))
    else:
        sys.stdout.write(found.sql if arguments.format == "sql" else found.model_dump_json(indent=2) + "\n")
