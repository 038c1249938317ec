"""One file of a source: its format, its compression, and what messages call it."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal

import pyarrow as pa

Format = Literal["csv", "json", "parquet", "excel", "zip"]

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
"""What reading a file raises if it is cut short or is not compressed as its name says."""

_OPENERS: dict[str, Callable[[Path], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": lambda path: io.BufferedReader(pa.input_stream(path, compression="zstd")),
}
_COMPRESSED = f"(?:{'|'.join(map(re.escape, _OPENERS))})?"
_ENDINGS: dict[Format, str] = {
    "csv": rf"\.(?:csv|tsv){_COMPRESSED}",
    "json": rf"\.(?:jsonl|ndjson|json){_COMPRESSED}",
    "parquet": r"\.(?:parquet|pq)",
    "excel": r"\.(?:xlsx|xlsm|xlsb|xls|ods)",
    "zip": r"\.zip",
}


@dataclass(frozen=True)
class SourceFile:
    """It prints as `title`, which is where the user has it: `path` may be a copy in the scratch folder.

    `partition` has the values of the folders named column=value that lie between the file and its table.
    """

    path: Path
    title: str
    partition: Mapping[str, str | None] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.title

    def open(self) -> BinaryIO:
        """The bytes, decompressed."""
        opener = _OPENERS.get(self.path.suffix.lower())
        return self.path.open("rb") if opener is None else opener(self.path)


def split_name(name: str) -> tuple[str, Format | None]:
    """A file's name without its ending, and the format that the ending names.

    >>> split_name("Orders.CSV.bz2"), split_name("notes.md")
    (('Orders', 'csv'), ('notes.md', None))
    """
    name = unicodedata.normalize("NFC", name)
    for kind, ending in _ENDINGS.items():
        if found := re.fullmatch(f"(.+){ending}", name, re.I | re.S):
            return found[1], kind
    return name, None
