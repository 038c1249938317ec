"""The comments above a view: those for its reader, and those that tell `export` the types of its tables' columns."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress

from pydantic import TypeAdapter, ValidationError

Types = dict[str, dict[str, str]]
"""DuckDB types, by table and column."""

_TYPES = "Types, for export: "


def as_comments(texts: Iterable[str]) -> str:
    """Whole lines, which no text can end early. Spark would carry a comment on past a backslash at its end."""
    lines = (re.sub(r"[\x00-\x1f]", " ", line).strip() for text in texts for line in text.splitlines())
    return "".join(f"-- {line}{'.' * line.endswith(chr(92))}\n" for line in lines if line)


def types_comments(types: Types) -> str:
    return as_comments(_TYPES + json.dumps({table: columns}) for table, columns in types.items())


def read_types(comment: str) -> Types:
    """Empty for any other comment."""
    with suppress(ValidationError):
        if comment.strip().startswith(_TYPES):
            return TypeAdapter(Types).validate_json(comment.strip().removeprefix(_TYPES))
    return {}
