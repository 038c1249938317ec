"""Which tables a folder, an archive or a file holds, and what else is there."""

import re
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

from whyview.sql.catalog.catalog import find_name
from whyview.sql.errors import WhyviewError
from whyview.sql.files import is_disk_full
from whyview.sql.ingest.sources.excel import sheet_names
from whyview.sql.ingest.sources.json_lines import holds_records
from whyview.sql.ingest.sources.source_file import READ_ERRORS, Format, SourceFile, split_name

Versioned = Literal["Delta", "Iceberg", "Hudi"]

# The folders of these keep the files of earlier versions, and only their log tells which are current.
_LOGS: dict[Versioned, str] = {"Delta": "_delta_log", "Iceberg": "metadata/*.metadata.json*", "Hudi": ".hoodie"}

_PART = re.compile(r"[^=]+=.*|part[-_.]\d+([-_.].*)?", re.I)
_NULL_PARTITIONS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
# What systems and editors leave behind, and whyview's own schema and task files.
_NO_DATA = re.compile(r"\._.*|~\$.*|__MACOSX|_SUCCESS|_(common_)?metadata|_(started|committed)_.*|.*\.(crc|ya?ml)")


@dataclass(frozen=True)
class TableFiles:
    """The files of one table. `place` is the file or the folder; of a workbook, the table is the `sheet`."""

    name: str
    place: SourceFile
    format: Format | Versioned
    parts: tuple[SourceFile, ...] = ()
    sheet: str | None = None


@dataclass
class Listing:
    """`skipped` has, by the reason, whatever is no table. `unreadable` has a message for each broken file."""

    scratch: Path
    skipped: dict[str, list[str]] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)

    def tables(self, source: SourceFile) -> dict[str, TableFiles]:
        """A table takes its name from its file. A CSV or Parquet file has the first claim to a name."""
        found = list(self._folder(source) if source.path.is_dir() else self._file(source))
        tables: dict[str, TableFiles] = {}
        for table in sorted(found, key=lambda table: not _is_plain(table, source)):
            if table.sheet is not None and find_name(table.name, tables):
                book = split_name(table.place.path.name)[0]
                table = table if table.name == book else replace(table, name=f"{book}_{table.name}")
            if (other := find_name(table.name, tables)) is None:
                tables[table.name] = table
            elif _is_plain(table, source) or not _is_plain(tables[other], source):
                raise WhyviewError(
                    f"{tables[other].place} and {table.place} would both be the table {table.name}. "
                    "Rename or remove one."
                )
            else:
                self._skip(table.place, "another file gives a table of the same name")
        return dict(sorted(tables.items(), key=lambda item: item[1].place.title.lower()))

    def _skip(self, entry: SourceFile, reason: str) -> None:
        self.skipped.setdefault(reason, []).append(entry.title)

    def _entries(self, folder: SourceFile) -> list[SourceFile]:
        try:
            paths = sorted(folder.path.iterdir(), key=lambda path: _natural(path.name))
        except OSError as error:
            raise WhyviewError(f"Cannot read the folder {folder}: {error.strerror}.") from None
        entries = []
        for path in (path for path in paths if not _NO_DATA.fullmatch(path.name)):
            entry = replace(folder, path=path, title=str(Path(folder.title) / path.name))
            if not path.name.startswith("."):
                entries.append(entry)
            elif split_name(path.name)[1]:
                self._skip(entry, "they are hidden")
        return entries

    def _folder(self, folder: SourceFile) -> Iterator[TableFiles]:
        entries = self._entries(folder)
        data = [entry.path for entry in entries if entry.path.is_dir() or split_name(entry.path.name)[1]]
        if _versioned(folder.path) or (data and all(_PART.fullmatch(split_name(path.name)[0]) for path in data)):
            yield from self._parted(folder)
            return
        for entry in entries:
            yield from self._parted(entry) if entry.path.is_dir() else self._file(entry)

    def _file(self, file: SourceFile) -> Iterator[TableFiles]:
        name, kind = split_name(file.path.name)
        if kind is None or (kind == "json" and not holds_records(file)):
            self._skip(file, "they hold no table in a format that whyview reads")
        elif kind in ("zip", "excel"):
            try:
                yield from self._archive(file, name) if kind == "zip" else self._workbook(file, name)
            except _Unreadable as error:
                self.unreadable.append(str(error))
        else:
            yield TableFiles(name, file, kind, (file,))

    def _workbook(self, file: SourceFile, name: str) -> list[TableFiles]:
        try:
            shown, others = sheet_names(file)
        except WhyviewError as error:
            raise _Unreadable(error) from None
        for sheet in others:
            self._skip(replace(file, title=f"{file}, sheet {sheet}"), "they are hidden or empty sheets")
        return [TableFiles(sheet if len(shown) > 1 else name, file, "excel", sheet=sheet) for sheet in shown]

    def _archive(self, file: SourceFile, name: str) -> list[TableFiles]:
        folder = SourceFile(Path(tempfile.mkdtemp(dir=self.scratch)) / name, file.title)
        try:
            folder.path.mkdir(exist_ok=True)
            with zipfile.ZipFile(file.path) as archive:
                archive.extractall(folder.path)
        except (zipfile.BadZipFile, RuntimeError, *READ_ERRORS) as error:
            if is_disk_full(error):
                raise
            cause = "it has a password" if "encrypted" in str(error) else "it is cut short, damaged or no ZIP archive"
            raise _Unreadable(f"{file} cannot be opened: {cause}. Unpack it yourself, or make it again.") from None
        # An archive of a folder holds that folder, and the tables are inside.
        while len(top := self._entries(folder)) == 1 and top[0].path.is_dir() and "=" not in top[0].path.name:
            folder = top[0]
        tables, (bare, kind) = list(self._folder(folder)), split_name(name)
        return [replace(tables[0], name=bare)] if kind and len(tables) == 1 else tables

    def _parted(self, folder: SourceFile) -> Iterator[TableFiles]:
        """A folder as one table, whose rows are those of all files below it."""
        name = split_name(folder.path.resolve().name if folder.path.name in ("", "..") else folder.path.name)[0]
        parts = list(self._parts(folder))
        kinds = {_versioned(part.path) if part.path.is_dir() else split_name(part.path.name)[1] for part in parts}
        if log := next((log for log in _LOGS if log in kinds), None):
            yield TableFiles(name, folder, log)
        elif len(kinds) == 1 and (kind := kinds.pop()):
            yield TableFiles(name, folder, kind, tuple(parts))
        elif parts:
            self._skip(folder, "they mix formats, and a subfolder is read as one table")
        else:
            self._skip(folder, "they hold no table in a format that whyview reads")

    def _parts(self, folder: SourceFile, above: tuple[Path, ...] = ()) -> Iterator[SourceFile]:
        """The files below `folder`. A folder with a log stands for its own."""
        if _versioned(folder.path):
            yield folder
            return
        above = (*above, folder.path.resolve())
        for entry in self._entries(folder):
            column, is_partition, value = entry.path.name.partition("=")
            kind = split_name(entry.path.name)[1]
            if (entry.path.name.startswith("_") and not is_partition) or entry.path.resolve() in above:
                self._skip(entry, "they are no part of the table in their folder")
            elif entry.path.is_dir():
                added = {unquote(column): None if value in _NULL_PARTITIONS else unquote(value)}
                inner = replace(entry, partition={**entry.partition, **added}) if is_partition else entry
                yield from self._parts(inner, above)
            elif kind in ("csv", "parquet") or (kind == "json" and holds_records(entry, part=True)):
                yield entry
            else:
                self._skip(entry, "they are no part of the table in their folder")


class _Unreadable(Exception):
    """An archive or a workbook whose contents cannot be listed."""


def _versioned(folder: Path) -> Versioned | None:
    return next((name for name, log in _LOGS.items() if any(folder.glob(log))), None)


def _is_plain(table: TableFiles, source: SourceFile) -> bool:
    """Whether the table is a CSV or Parquet file, or a folder of Parquet parts, right in the source."""
    kinds = ("parquet",) if table.place.path.is_dir() else ("csv", "parquet")
    return table.format in kinds and table.place.path.parent == source.path


def _natural(name: str) -> list[str]:
    """Sorts part-2 before part-10."""
    return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", name.lower())]
