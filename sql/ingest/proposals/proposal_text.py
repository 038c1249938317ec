"""A proposal as a schema file to edit, with its evidence in comments."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping

import yaml

from whyview.sql.catalog.schema import ForeignKeySpec
from whyview.sql.ingest.proposals.proposal import ProposedSchema
from whyview.sql.ingest.schema_file import SchemaDocument
from whyview.sql.yaml_files import FILE_VERSION

_HEAD = """\
# Proposed by `whyview inspect`. Check it, edit it, and pass it to `whyview load --schema`.
# A table that is removed from this file is left out of the database."""


def proposal_text(proposal: ProposedSchema, columns: Mapping[str, Mapping[str, str]], given: SchemaDocument) -> str:
    """The YAML text. Whatever else the `given` schema file held is carried over."""
    lines = [_HEAD, f"version: {FILE_VERSION}"]
    if given.description is not None:
        lines.append(f"description: {_flow(given.description)}")
    if options := given.read.model_dump(exclude_unset=True):
        lines.append(f"read: {_flow(options)}")
    lines.append("tables:")
    for name in proposal.tables:
        lines += [f"  {_flow(name)}:", *(f"    {line}" for line in _table(proposal, name, columns[name], given))]
    if given.tasks:
        tasks = {name: task.model_dump(mode="json", exclude_unset=True) for name, task in given.tasks.items()}
        lines.append(yaml.safe_dump({"tasks": tasks}, allow_unicode=True, sort_keys=False).rstrip())
    return "\n".join(lines) + "\n"


def _table(proposal: ProposedSchema, name: str, types: Mapping[str, str], given: SchemaDocument) -> Iterator[str]:
    spec = proposal.tables[name]
    is_new = (name, "primary_key") in proposal.evidence or given.entry(name).row_number is not None

    def noted(line: str, subject: object) -> str:
        evidence = proposal.evidence.get((name, subject))  # type: ignore[arg-type]
        return (
            line if evidence is None and name in proposal.parents else f"{line}  # {_one_line(evidence or 'declared')}"
        )

    def entry(key: ForeignKeySpec) -> str:
        implied = key.parent in proposal.tables and key.parent_columns == proposal.tables[key.parent].primary_key
        referred = "" if implied or not key.parent_columns else f", parent_columns: {_names(key.parent_columns)}"
        return f"{{columns: {_names(key.columns)}, parent: {_flow(key.parent)}{referred}}}"

    if made := proposal.parents.get(name):
        parts = f"table: {_flow(made.table)}, key: {_names(made.key)}, columns: {_flow(made.columns)}"
        yield noted(f"distinct: {{{parts}}}", "primary_key")
    elif spec.row_number and is_new:
        yield noted(f"row_number: {_flow(spec.row_number)}", "primary_key")
    else:
        yield noted(f"primary_key: {_names(spec.primary_key)}", "primary_key")
    yield "foreign_keys:" if spec.foreign_keys else "foreign_keys: []"
    for key in spec.foreign_keys:
        yield f"  - {entry(key)}" if key.parent in proposal.parents else noted(f"  - {entry(key)}", key)
    for link in proposal.rejected.get(name, ()):
        yield f"  # Narrowly rejected: {entry(link.key)}, {_one_line(link.evidence)}"
    if spec.time_from:
        yield noted(f"time_from: {_names(spec.time_from)}", "time")
    else:
        yield noted(f"time_column: {_flow(spec.time_column)}", "time")
    if spec.time_unit is not None:
        yield f"time_unit: {spec.time_unit}"
    for listed, stated in given.tables.items():
        if listed.lower() == name.lower() and (options := stated.read.model_dump(exclude_unset=True)):
            yield f"read: {_flow(options)}"
    if spec.kinds:
        yield f"kinds: {_flow(spec.kinds)}"
    if name not in proposal.parents:
        yield "types:"
        read = (column for column in types if not (is_new and column == spec.row_number))
        yield from (f"  {_flow(column)}: {_flow(types[column])}" for column in read)


def _one_line(comment: str) -> str:
    return "".join(character if character.isprintable() else " " for character in comment)


def _names(names: tuple[str, ...]) -> str:
    return _flow(names[0] if len(names) == 1 else names)


def _flow(value: object) -> str:
    """`value` on one line, in quotes wherever any YAML reader would need them."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    composed = unicodedata.is_normalized("NFC", value)  # Reading composes letters, unless they are escaped.
    if composed and re.fullmatch(r"[^\W\d]([\w .-]*\w)?", value) and yaml.safe_load(value) == value:
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=composed, width=2**30).strip()
