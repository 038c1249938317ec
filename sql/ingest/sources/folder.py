"""A folder of files, an archive or one file, into the staging area."""

import logging
from dataclasses import replace
from pathlib import Path

from whyview.sql.errors import WhyviewError
from whyview.sql.files import existing_file
from whyview.sql.ingest.schema_file import SchemaDocument, TableDocument
from whyview.sql.ingest.sources.excel import sheet_as_csv
from whyview.sql.ingest.sources.listing import Listing, TableFiles
from whyview.sql.ingest.sources.parts import UnlikeParts, stage_parquet, stage_text
from whyview.sql.ingest.sources.source_file import READ_ERRORS, SourceFile
from whyview.sql.ingest.staging import Staging
from whyview.sql.progress import Progress

logger = logging.getLogger(__name__)

_MOST_NAMED = 20


def stage_folder(staging: Staging, source: Path, document: SchemaDocument, progress: Progress) -> None:
    listing = Listing(staging.scratch)
    tables = listing.tables(SourceFile(source, str(source)))
    notices = [f"Not loaded, since {reason}: {_some(titles)}." for reason, titles in listing.skipped.items()]
    if not tables and listing.unreadable:
        raise WhyviewError(" ".join(listing.unreadable))
    if not tables:
        raise WhyviewError(
            f"{source} holds no CSV or Parquet file, no JSON records and no Excel sheet. Give the folder that holds "
            f"them, a DuckDB or SQLite file, or a RelBench folder with its manifest.yaml. {' '.join(notices)}".strip()
        )
    for notice in (*notices, *(f"Not loaded: {message}" for message in listing.unreadable)):
        logger.warning(notice)
    chosen = document.select(tables)
    for done, name in enumerate(chosen):
        progress("Reading tables", done / len(chosen))
        try:
            _stage_table(staging, tables[name], document.entry(name))
        except UnlikeParts as error:
            if document.names(name) or len(chosen) == 1:
                raise
            logger.warning("%s is not loaded: %s", tables[name].place, error)
            staging.drop_raw()
        except READ_ERRORS as error:
            raise WhyviewError(f"Cannot read {tables[name].place}: {error}.") from None


def _stage_table(staging: Staging, table: TableFiles, entry: TableDocument) -> None:
    for part in table.parts:
        existing_file(part.path, "table file")
    if table.sheet is not None:
        copy, options = sheet_as_csv(table.place, table.sheet, staging.scratch, entry.read)
        stage_text(staging, replace(table, format="csv", parts=(copy,)), entry.model_copy(update={"read": options}))
    elif table.format == "parquet":
        stage_parquet(staging, table, entry)
    elif table.format in ("csv", "json"):
        stage_text(staging, table, entry)
    else:
        raise WhyviewError(
            f"{table.place} holds a table in the {table.format} format, whose files include rows that were since "
            "changed or deleted. Export its current version as Parquet, or choose the other tables with --tables."
        )


def _some(titles: list[str]) -> str:
    titles = list(dict.fromkeys(titles))
    more = len(titles) - _MOST_NAMED
    return ", ".join(titles[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
