"""Reading users' text files, and writing files whole or not at all."""

import codecs
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from whyview.sql.errors import NotFoundError, WhyviewError

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_NO_ROOM = re.compile(
    "No space left on device|not enough space on the disk|Dis[ck] quota exceeded|File too large|max_temp_directory_size"
)


def existing_file(path: PathLike, what: str) -> Path:
    """`path`, checked to be a readable file. `what` names it in the error."""
    if re.match(r"\s*(postgres|mysql|mariadb)[\w+]*:/", str(path), re.I):
        raise WhyviewError(
            f"The {what} must be a file, not a URL. `whyview load URL --out FILE` makes one of a server's."
        )
    file = Path(path).expanduser()
    if file.is_dir():
        raise WhyviewError(f"{file} is a folder, but the {what} must be a file.")
    if not file.exists():
        raise NotFoundError(f"The {what} {file} does not exist. Check the path.")
    if not os.access(file, os.R_OK):
        raise WhyviewError(f"The {what} {file} cannot be read. Check its permissions.")
    return file


def read_text(path: PathLike, what: str) -> str:
    """The text of a small file in UTF-8 or in the encoding that its byte-order mark names."""
    file = existing_file(path, what)
    return decode_text(file.read_bytes(), file, what)


def decode_text(data: bytes, file: PathLike, what: str) -> str:
    """The same, for the content of a file. `file` only names it in errors."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise WhyviewError(f"{file}, line {line}: the {what} is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise WhyviewError(f"{file}: the {what} is not UTF-8 text. Save it as UTF-8.")
    return text


def check_output(path: PathLike, *inputs: PathLike) -> Path:
    """`path`, checked before any long work: it can be written, and it is none of `inputs`."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise WhyviewError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise NotFoundError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise WhyviewError(f"Cannot write {target}: the folder {target.parent} is read-only.")
    for source in (Path(name).expanduser() for name in inputs):
        if target.exists() and source.exists() and target.samefile(source):
            raise WhyviewError(f"Cannot write {target}: it is an input of this command. Choose another name.")
    return target


def is_disk_full(error: BaseException | None) -> bool:
    """Whether `error` goes back to a write that found no room. DuckDB and Arrow say so only in words."""
    if error is None:
        return False
    # Our own messages quote users' values.
    return bool(not isinstance(error, WhyviewError) and _NO_ROOM.search(str(error))) or is_disk_full(error.__context__)


@contextmanager
def needing_room(what: object) -> Iterator[None]:
    """Name a full disk as the cause of a failure in the block, whatever was being read when it struck."""
    try:
        yield
    except Exception as error:
        if not is_disk_full(error):
            raise
        raise WhyviewError(
            f"Cannot write {what}: the disk is full, or a quota is used up. Free some space, or use another disk."
        ) from error


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block succeeds, and vanishes if not."""
    target = check_output(path)
    with needing_room(target):
        try:
            with tempfile.TemporaryDirectory(
                prefix=".whyview-", dir=target.parent, ignore_cleanup_errors=True
            ) as folder:
                scratch = Path(folder) / target.name
                yield scratch
                with scratch.open("r+b") as file:
                    os.fsync(file.fileno())
                os.replace(scratch, target)
        except OSError as error:
            raise WhyviewError(f"Cannot write {target}: {error.strerror or error}.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
