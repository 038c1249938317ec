"""The jobs on a source: proposing its keys and times, and loading it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from whyview.service.errors import ServiceError
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.products import Evidence, Inspection, LoadedDatabase
from whyview.service.jobs.requests import InspectRequest, LoadRequest, SourceRequest
from whyview.service.logs import collected_warnings
from whyview.service.storage.schemas import describe_database
from whyview.service.storage.workspace import whole_file
from whyview.sql.catalog.dead_ends import dead_ends
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.load import load, propose_schema
from whyview.sql.ingest.proposals.proposal import ProposedSchema
from whyview.sql.ingest.sources.source_file import split_name
from whyview.sql.yaml_files import parse_yaml


def inspect_source(context: JobContext, request: InspectRequest) -> Inspection:
    with _files(context, request) as (source, schema, _, warnings):
        proposal, text = propose_schema(source, schema, progress=context.progress)
    document = parse_yaml(text, "The proposal", "schema file")
    evidence, units = list(_evidence(proposal)), proposal.time_units
    return Inspection(text=text, document=document, evidence=evidence, time_units=units, warnings=warnings)


def load_source(context: JobContext, request: LoadRequest) -> LoadedDatabase:
    first, *others = (file["name"] for file in context.store.get("source", request.source)["details"]["files"])
    name = request.name or (split_name(first)[0] + f" and {len(others)} more" * bool(others))
    with _files(context, request) as (source, schema, scratch, warnings):
        loaded = load(source, scratch / "database", schema=schema, progress=context.progress)
        with Database(loaded, limits=context.bounds) as opened:
            alarms = list(dead_ends(opened))
        database = keep_database(context, loaded, name)
    context.store.note_origin(database, request.source)
    return LoadedDatabase(database=database, alarms=alarms, warnings=warnings)


def keep_database(context: JobContext, path: Path, name: str) -> str:
    """Store a database that the job has written, if an upload of it would be. Returns its id."""
    context.progress("Storing the database", 0.0)
    details = describe_database(context.store.settings, path, context.bounds)
    return context.store.add("database", whole_file(path), name, details)["id"]


@contextmanager
def _files(context: JobContext, request: SourceRequest) -> Iterator[tuple[Path, Path | None, Path, list[str]]]:
    """The source, its schema file, a scratch folder, and the block's warnings. No message names the server's paths."""
    folder, warnings = context.store.file("source", request.source), list[str]()
    details = context.store.get("source", request.source)["details"]
    first, is_dataset = details["files"][0], details.get("relbench", False)
    if is_dataset and (isinstance(request, InspectRequest) or request.schema_file is not None):
        raise WhyviewError(f"{first['name']} is a RelBench dataset, which has its keys. Load it with no schema file.")
    with context.store.workspace.scratch() as scratch, collected_warnings() as said:
        schema, given = scratch / "schema.yaml", request.schema_file
        if given is not None:
            schema.write_bytes((given if isinstance(given, str) else yaml.safe_dump(given, sort_keys=False)).encode())
        plain = _replacing({str(schema): "The schema file", f"{folder}{os.sep}": "", str(folder): "The source"})
        source = folder / first["name"] if first["format"] == "sqlite" or is_dataset else folder
        try:
            yield source, None if given is None else schema, scratch, warnings
        except WhyviewError as error:
            raise ServiceError(error.code, plain(str(error))) from None
        # Advice for the command line is of no use here.
        warnings += (plain(warning) for warning in said if "`whyview inspect " not in warning)


def _replacing(old_to_new: dict[str, str]) -> Callable[[str], str]:
    def replace(text: str) -> str:
        for old, new in old_to_new.items():
            text = text.replace(old, new)
        return text

    return replace


def _evidence(proposal: ProposedSchema) -> Iterator[Evidence]:
    for (table, subject), reason in proposal.evidence.items():
        spec = proposal.tables[table]
        if not isinstance(subject, str):
            yield Evidence(
                table=table, about="foreign_key", columns=list(subject.columns), parent=subject.parent, reason=reason
            )
        elif subject == "time":
            columns = [spec.time_column] if spec.time_column else list(spec.time_from)
            yield Evidence(table=table, about="time", columns=columns, reason=reason)
        else:
            yield Evidence(table=table, about="primary_key", columns=list(spec.primary_key), reason=reason)
    for table, links in proposal.rejected.items():
        for link in links:
            columns, parent = list(link.key.columns), link.key.parent
            yield Evidence(
                table=table, about="rejected_foreign_key", columns=columns, parent=parent, reason=link.evidence
            )
