"""Write the docs' tables of commands, options and settings from the code: `python docs/generate.py`.

A table stands between `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from whyview.cli import build_parser
from whyview.cli.arguments import add_options
from whyview.explainers.options import ExplainOptions, ScoreOptions
from whyview.models.training.options import FitOptions
from whyview.registry import ANALYSES
from whyview.service.errors import variable
from whyview.service.settings import GiB, MiB, RequestLimits, Settings

DOCS = Path(__file__).parent

_COMMON = ("--task", "--model", "--device", "--server", "--token")


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in (headers, ["---"] * len(headers), *rows))
    return "".join(f"| {line} |\n" for line in lines)


def _flags(parser: argparse.ArgumentParser) -> dict[str, tuple[str, str]]:
    """By flag, how it is written and what it means."""
    flags = {}
    for action in parser._actions:
        if action.option_strings and action.help != argparse.SUPPRESS and action.dest != "help":
            value = "|".join(action.choices) if action.choices else action.metavar or ""
            meaning = (action.help or "").replace("%%", "%")
            if len(value) > 40:
                value, meaning = "", f"{meaning} One of {', '.join(f'`{choice}`' for choice in action.choices or ())}."
            written = f"`{', '.join(action.option_strings)} {value}".strip() + "`"
            flags[action.option_strings[0]] = (written, meaning[:1].upper() + meaning[1:].rstrip("."))
    return flags


def _command_tables() -> dict[str, str]:
    (subparsers,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    groups = {}
    for name, options, skip in (
        ("measuring", ScoreOptions, ()),
        ("searching", ExplainOptions, ScoreOptions.model_fields),
        ("fitting", FitOptions, ()),
    ):
        add_options(parser := argparse.ArgumentParser(), options, skip)
        groups[name] = _flags(parser)
    commands, own_flags = [], []
    for name, parser in subparsers.choices.items():
        flags = _flags(parser)
        shared = [group for group, theirs in groups.items() if 2 * len(theirs.keys() & flags) > len(theirs)]
        words = [name, *(action.metavar for action in parser._actions if not action.option_strings)]
        commands.append((f"`{' '.join(words)}`", parser.description.rstrip("."), ", ".join(shared)))
        listed = [row for group in shared for row in groups[group].values()]
        own = [row for flag, row in flags.items() if row not in listed and flag not in _COMMON]
        own_flags += [(f"`{name}`" if at == 0 else "", *row) for at, row in enumerate(own)]
    groups["common"] = {flag: _flags(subparsers.choices["explain"])[flag] for flag in _COMMON}
    return {name: _table(("Option", "Meaning"), flags.values()) for name, flags in groups.items()} | {
        "commands": _table(("Command", "What it does", "Shared options"), commands),
        "own options": _table(("Command", "Option", "Meaning"), own_flags),
    }


def _setting(name: str) -> tuple[str, str, str]:
    field = Settings.model_fields[name]
    default = ",".join(field.default) if isinstance(field.default, tuple) else field.default
    if isinstance(default, int) and name.endswith("_bytes"):
        written = f"{default // GiB} GiB" if default >= GiB else f"{default // MiB} MiB"
    else:
        written = f"{default:,}" if isinstance(default, int) and name != "port" else f"`{default}`" if default else ""
    return f"`{variable(name)}`", written, " ".join(field.description.split())


def tables() -> dict[str, str]:
    settings = [name for name in Settings.model_fields if name not in RequestLimits.model_fields]
    routes = (
        (f"`POST /v1/{analysis.collection}`", f"`{name}`", ", ".join(f"`{form}`" for form in analysis.formats))
        for name, analysis in ANALYSES.items()
    )
    return _command_tables() | {
        "settings": _table(("Variable", "Default", "Meaning"), map(_setting, settings)),
        "limits": _table(("Variable", "Default", "Bounds"), map(_setting, RequestLimits.model_fields)),
        "analyses": _table(("Route", "Options and `result` as for", "Formats"), routes),
    }


def regenerated(page: str) -> str:
    current = tables()
    block = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(?=<!-- end -->)", re.DOTALL)
    return block.sub(lambda match: f"{match[1]}\n{current[match[2]]}\n", page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(regenerated(path.read_text(encoding="utf-8")), encoding="utf-8")
