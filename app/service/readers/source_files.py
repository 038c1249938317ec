"""Checking the files of a source as they are uploaded. This runs in a reader process."""

import bz2
import gzip
import lzma
import os
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from whyview.service import limits
from whyview.service.responses import SourceDetails, SourceFileInfo
from whyview.service.settings import MiB, Settings
from whyview.sql.catalog.connection import is_duckdb
from whyview.sql.catalog.locks import read_head
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.sources.relbench.archive import dataset_roots
from whyview.sql.ingest.sources.source_file import READ_ERRORS, split_name

_SQLITE = b"SQLite format 3\0"
_FORMATS = "CSV, Parquet, JSON, Excel or zip files, or one SQLite file"
_DEEPEST = 3
_MOST_MEMBERS = 100_000

_DECOMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": lambda stream: pa.input_stream(stream, compression="zstd"),
}


def describe_source(settings: Settings, folder: Path) -> dict[str, Any]:
    """Check the files in `folder`, and remove those that hold no table."""
    files, left_out, datasets, unpacked = [], [], [], _Unpacked(settings)
    for path in sorted(folder.iterdir()):
        if is_duckdb(path):
            raise WhyviewError(f"{path.name} is a DuckDB file. Upload one from `whyview load` as a database instead.")
        kind = "sqlite" if read_head(path, len(_SQLITE)) == _SQLITE else split_name(path.name)[1]
        if kind is None or path.name.startswith("."):
            left_out.append(path.name)
            path.unlink()
            continue
        if kind in ("sqlite", "parquet") and not _is_whole(path, kind):
            raise WhyviewError(f"{path.name} is cut short, or is not what its name says. Upload the whole file.")
        with path.open("rb") as file:
            unpacked.add(file, path.name)
        files.append(SourceFileInfo(name=path.name, bytes=path.stat().st_size, format=kind))
        datasets += [path.name] * bool(dataset_roots(path))
    if not files:
        raise WhyviewError(f"There is no table in {', '.join(left_out[:10])}. Upload {_FORMATS}.")
    if len(files) > 1 and (whole := next((file for file in files if file.format == "sqlite"), None)):
        raise WhyviewError(f"{whole.name} is a SQLite database. Upload it by itself.")
    if len(files) > 1 and datasets:
        raise WhyviewError(f"{datasets[0]} is a RelBench dataset. Upload it by itself.")
    return SourceDetails(files=files, left_out=left_out, relbench=bool(datasets)).model_dump(mode="json")


def _is_whole(path: Path, kind: str) -> bool:
    size = path.stat().st_size
    with path.open("rb") as file:
        if kind == "parquet":
            file.seek(-min(4, size), os.SEEK_END)
            return size >= 12 and file.read() in (b"PAR1", b"PARE")
        header = file.read(100)
    if len(header) < 100:
        return False
    page_size, changes, pages, counted_at = struct.unpack(">16xH6xII60xI4x", header)
    # An old writer leaves the count of pages stale, and the two counters tell.
    return changes != counted_at or size >= pages * (65536 if page_size == 1 else page_size)


class _Unpacked:
    """Adds up what the loader will unpack, archives within archives included, and stops at the limit."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bytes = self._members = 0

    def add(self, file: IO[bytes], title: str, level: int = 0) -> None:
        kind, decompress = split_name(title)[1], _DECOMPRESSORS.get(PurePosixPath(title).suffix.lower())
        try:
            if kind == "zip" or (kind == "excel" and zipfile.is_zipfile(file)):
                self._archive(file, title, level)
            elif kind is not None and decompress is not None:
                with decompress(file) as stream:
                    while chunk := stream.read(MiB):
                        self._count(len(chunk), title)
        except (zipfile.BadZipFile, RuntimeError, ValueError, *READ_ERRORS) as error:
            raise WhyviewError(f"{title} cannot be unpacked ({first_line(error)}). Pack it again.") from None

    def _archive(self, file: IO[bytes], title: str, level: int) -> None:
        if level >= _DEEPEST:
            raise WhyviewError(f"{title} is an archive within {_DEEPEST} others. Unpack it, and upload its files.")
        with zipfile.ZipFile(file) as archive:
            self._members += len(archive.infolist())
            if self._members > _MOST_MEMBERS:
                raise WhyviewError(f"With {title}, the upload holds over {_MOST_MEMBERS:,} files. Merge some.")
            self._count(sum(member.file_size for member in archive.infolist()), title)
            for member in archive.infolist():
                # macOS adds a file of attributes for each, under the same ending.
                if not PurePosixPath(member.filename).name.startswith("."):
                    with archive.open(member) as inner:
                        self.add(inner, f"{title}/{member.filename}", level + 1)

    def _count(self, size: int, title: str) -> None:
        self._bytes += size
        finding = f"With {title}, the upload unpacks to {{}} bytes or more"
        limits.check(self._settings, "max_unpacked_bytes", self._bytes, finding, "too_large")
