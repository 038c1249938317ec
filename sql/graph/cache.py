"""Arrays derived from a large database, kept on disk and mapped into memory.

The folder is `$WHYVIEW_CACHE`, else `whyview` under `$XDG_CACHE_HOME` or `~/.cache`. It may be
deleted at any time. Entries go when their database changes or disappears.
"""

import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

logger = logging.getLogger(__name__)

Arrays = dict[str, np.ndarray]


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "whyview"
    return Path(os.environ.get("WHYVIEW_CACHE") or default) / "index-v1"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]


def cached(database: Path, key: str, build: Callable[[], Arrays]) -> Arrays:
    """`build()`, computed once for each `key` and state of the file `database`."""
    database = database.resolve()
    files = [file.stat() for file in (database, database.with_name(database.name + ".wal")) if file.exists()]
    home = cache_folder() / _digest(str(database))
    entry = home / _digest(repr([(s.st_size, s.st_mtime_ns, s.st_ino) for s in files])) / _digest(key)
    try:
        return _load(entry)
    except (OSError, ValueError, EOFError):
        shutil.rmtree(entry, ignore_errors=True)
    arrays = build()
    try:
        entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        (home / "source").write_bytes(os.fsencode(database))
        _prune(entry.parent)
        _store(entry, arrays)
        return _load(entry)
    except (OSError, ValueError) as error:
        logger.warning("Cannot keep the index in %s (%s), so it is built anew on each run.", cache_folder(), error)
        return arrays


def drop_index(database: Path) -> None:
    shutil.rmtree(cache_folder() / _digest(str(database.resolve())), ignore_errors=True)


def drop_orphaned_indexes() -> None:
    """Those whose database has disappeared."""
    for source in cache_folder().glob("*/source"):
        with suppress(OSError):
            if (name := source.read_bytes()) and not os.path.exists(name):
                shutil.rmtree(source.parent)


def _load(entry: Path) -> Arrays:
    names = (entry / "names").read_text().split()
    return {name: np.asarray(np.load(entry / f"{name}.npy", mmap_mode="r")) for name in names}


def _store(entry: Path, arrays: Arrays) -> None:
    with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
        draft = Path(scratch) / "entry"
        draft.mkdir()
        for name, array in arrays.items():
            np.save(draft / f"{name}.npy", array)
        (draft / "names").write_text(" ".join(arrays))
        if not entry.exists():
            draft.rename(entry)


def _prune(current: Path) -> None:
    for state in current.parent.iterdir():
        if state.is_dir() and state != current:
            shutil.rmtree(state, ignore_errors=True)
    drop_orphaned_indexes()
