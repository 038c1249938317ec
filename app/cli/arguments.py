"""Arguments that several commands share."""

import argparse
from collections.abc import Callable, Collection
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from whyview.explainers.analysis import is_offered

Commands = argparse._SubParsersAction


def command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], int | None], summary: str
) -> argparse.ArgumentParser:
    """Add the subcommand `name`. `run` returns its exit status, or None for 0."""
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
    parser.set_defaults(run=run)
    return parser


def add_task(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("database", metavar="DB", help="a DuckDB file")
    parser.add_argument("--task", required=True, help="the name of a task stored with DB, or a task file")


def add_model(parser: argparse.ArgumentParser) -> None:
    """DB, --task, --model and --device."""
    add_task(parser)
    parser.add_argument("--model", required=True, help="a bundle from `train` or `import-model`")
    add_device(parser)


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="where to run: auto (CUDA if present), cpu or cuda:N")


def add_options(parser: argparse.ArgumentParser, options: type[BaseModel], skip: Collection[str] = ()) -> None:
    """One flag for each field of `options`. Values stay text; the model checks and converts them."""
    for name, field in options.model_fields.items():
        if name in skip:
            continue
        settings: dict[str, Any] = {"default": argparse.SUPPRESS, "required": field.is_required()}
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            settings["choices"] = get_args(field.annotation)
        elif field.annotation is bool:
            settings["action"] = argparse.BooleanOptionalAction
        elif field.default == ():
            settings.update(action="append", metavar="TABLE.COLUMN" if meaning.startswith("TABLE.COLUMN") else None)
            meaning += " Repeatable."
        if not field.is_required() and field.default not in (None, ()):
            default = ",".join(map(str, field.default)) if isinstance(field.default, tuple) else field.default
            meaning += f" Default: {default}."
        settings["help"] = meaning.replace("%", "%%") if is_offered(field) else argparse.SUPPRESS
        parser.add_argument("--" + name.replace("_", "-"), **settings)


def given(arguments: argparse.Namespace, options: type[BaseModel]) -> dict[str, Any]:
    """The fields of `options` that were given on the command line."""
    return {name: getattr(arguments, name) for name in options.model_fields if name in arguments}
