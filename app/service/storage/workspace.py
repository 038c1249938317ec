"""The workspace: the folder that the API and its workers share.

    workspace.json              {"format_version": 1, "id": ...}, with the id once a server has used it
    records.sqlite              unless the records are in PostgreSQL
    artifacts/<kind>/<sha256>   whole files only, never changed; a source is a folder of them
    scratch/                    files on their way to artifacts/

Adding a kind of artifact or an optional field keeps `FORMAT_VERSION`; any other change raises it and needs a migration.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, get_args

from whyview.service.errors import storage_failed
from whyview.sql.errors import WhyviewError
from whyview.sql.files import write_text

FORMAT_VERSION = 1
MARKER = "workspace.json"

ArtifactKind = Literal["databases", "models", "sources", "inputs"]

_STALE_SECONDS = 24 * 3600
_CHUNK = 2**20


@dataclass(frozen=True)
class ScratchFile:
    """A whole file in the scratch folder, or a folder of them, with the SHA-256 of its content."""

    path: Path
    digest: str

    @property
    def size(self) -> int:
        return sum(file.stat().st_size for file in (self.path.iterdir() if self.path.is_dir() else [self.path]))


class Workspace:
    """The folder `root`, created if it is missing and refused if a later whyview wrote it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._scratch = root / "scratch"
        try:
            root.mkdir(parents=True, exist_ok=True)
            self._check_format()
            for folder in (self._scratch, *(root / "artifacts" / kind for kind in get_args(ArtifactKind))):
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WhyviewError(f"Cannot use {root} as the workspace: {error.strerror}. Choose another.") from None

    def path(self, kind: ArtifactKind, digest: str) -> Path:
        return self.root / "artifacts" / kind / digest

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder on the artifacts' file system, which vanishes with the block."""
        try:
            with tempfile.TemporaryDirectory(prefix="whyview-", dir=self._scratch) as folder:
                yield Path(folder)
        except OSError as error:
            raise storage_failed(error) from error

    def keep(self, kind: ArtifactKind, file: ScratchFile) -> None:
        """Move `file` among the artifacts in one step that survives a power cut."""
        target = self.path(kind, file.digest)
        # A database's cached index goes by its time. An input's time says when it was last sent.
        if target.exists() and kind != "inputs":
            return
        os.replace(file.path, target)
        _sync_folder(target.parent)

    def remove(self, kind: ArtifactKind, digest: str) -> None:
        """In one step, so that a crash leaves no part of a folder under the whole one's name."""
        target = self.path(kind, digest)
        if target.is_dir():
            with self.scratch() as folder:
                os.replace(target, folder / digest)
        target.unlink(missing_ok=True)

    def sweep_scratch(self) -> None:
        """Remove what killed processes left behind."""
        for folder in _older(self._scratch.glob("whyview-*"), _STALE_SECONDS):
            shutil.rmtree(folder, ignore_errors=True)

    def sweep_inputs(self) -> None:
        """Remove the files of imports. Call it only while none is queued or running."""
        for file in _older((self.root / "artifacts" / "inputs").iterdir(), 600):
            file.unlink(missing_ok=True)

    def _check_format(self) -> None:
        marker = self.root / MARKER
        if not marker.exists():
            write_text(marker, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
        try:
            version = json.loads(marker.read_bytes())["format_version"]
        except (ValueError, KeyError, TypeError):
            raise WhyviewError(f"{marker} does not describe a whyview workspace. Choose another folder.") from None
        if version != FORMAT_VERSION:
            raise WhyviewError(
                f"The workspace {self.root} has format {version}, and this whyview reads format {FORMAT_VERSION}. "
                "Upgrade whyview."
            )


def identity_of(root: Path) -> str | None:
    """The id of the workspace at `root`, if there is one and it has one."""
    try:
        return json.loads((root / MARKER).read_bytes())["id"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def identify(root: Path) -> str:
    """The same, but a workspace without an id gets one."""
    if (identity := identity_of(root)) is None:
        identity = uuid.uuid4().hex
        write_text(root / MARKER, json.dumps({"format_version": FORMAT_VERSION, "id": identity}) + "\n")
    return identity


def copy_to_scratch(source: IO[bytes], path: Path) -> ScratchFile:
    """Copy `source` to the scratch file `path`."""
    digest = hashlib.sha256()
    with path.open("wb") as file:
        while chunk := source.read(_CHUNK):
            digest.update(chunk)
            file.write(chunk)
        file.flush()
        os.fsync(file.fileno())
    return ScratchFile(path, digest.hexdigest())


def whole_file(path: Path) -> ScratchFile:
    """A scratch file that has been written and synced."""
    with path.open("rb") as file:
        return ScratchFile(path, hashlib.file_digest(file, "sha256").hexdigest())


def whole_folder(path: Path, name_to_digest: dict[str, str]) -> ScratchFile:
    """A scratch folder whose files `copy_to_scratch` wrote."""
    _sync_folder(path)
    return ScratchFile(path, hashlib.sha256(json.dumps(name_to_digest, sort_keys=True).encode()).hexdigest())


def _sync_folder(path: Path) -> None:
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def without_paths(message: str, workspace: Path, data_folder: Path | None) -> str:
    """`message` for a client, who has no use for the server's folders, nor for the hashes that name its files."""
    stored = re.escape(str(workspace)) + r"[/\\]artifacts[/\\](database|model)s[/\\][0-9a-f]{64}"
    message = re.sub(stored, lambda found: f"{'the' if found.start() else 'The'} {found[1]}", message)
    message = re.sub(r"A query on [0-9a-f]{64} failed", "A query failed", message)
    message = re.sub(re.escape(str(workspace)) + r"[/\\](artifacts|scratch)[/\\][^/\\]+[/\\]", "", message)
    return message if data_folder is None else message.replace(f"{data_folder}{os.sep}", "")


def _older(paths: Iterator[Path], seconds: float) -> Iterator[Path]:
    for path in paths:
        with suppress(FileNotFoundError):
            if path.stat().st_mtime < time.time() - seconds:
                yield path
