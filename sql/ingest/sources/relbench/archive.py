"""A zipped RelBench dataset, unpacked so that loading it runs none of its SQL and reads no other file."""

import logging
import re
import shutil
import zipfile
from pathlib import Path, PurePosixPath

import yaml

from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.sources.source_file import READ_ERRORS
from whyview.sql.tasks.instances import SPLITS

logger = logging.getLogger(__name__)

_NAME = r"[^./\\:][^/\\:]*"
_MEMBER = re.compile(
    rf"manifest\.yaml|db/{_NAME}\.parquet|tasks/{_NAME}/(manifest\.yaml|({'|'.join(SPLITS)})\.parquet)"
)


def dataset_roots(path: Path) -> list[PurePosixPath]:
    """The folders of the archive `path` that hold a manifest and a `db` of Parquet files. No other file has any."""
    if path.suffix.lower() != ".zip" or not path.is_file():
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            members = list(map(PurePosixPath, archive.namelist()))
    except (zipfile.BadZipFile, *READ_ERRORS):
        return []
    folders = {member.parent for member in members if member.suffix == ".parquet"}
    return [member.parent for member in members if member.name == "manifest.yaml" and member.parent / "db" in folders]


def unpack_dataset(path: Path, folder: Path) -> None:
    """A task is left out unless its labels come as files, since RelBench would run the manifest's SQL for them."""
    root, *others = dataset_roots(path)
    if others:
        raise WhyviewError(f"{path} holds several RelBench datasets ({root}, {others[0]}). Zip one at a time.")
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                inside = PurePosixPath(member)
                if inside.is_relative_to(root) and _MEMBER.fullmatch(name := str(inside.relative_to(root))):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as packed, (folder / name).open("wb") as file:
                        shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, RuntimeError, *READ_ERRORS) as error:
        raise WhyviewError(f"{path} cannot be unpacked ({first_line(error)}). Zip the dataset again.") from None
    _check_tables(path, folder)
    for task in sorted(folder.glob("tasks/*")):
        if missing := [f"{split}.parquet" for split in SPLITS if not (task / f"{split}.parquet").is_file()]:
            logger.warning("The task %r is left out: it has no %s.", task.name, " and no ".join(missing))
            shutil.rmtree(task)


def _check_tables(path: Path, folder: Path) -> None:
    """A table's name becomes a path."""
    try:
        tables = [f"{name}.parquet" for name in yaml.safe_load((folder / "manifest.yaml").read_bytes())["tables"]]
    except (yaml.YAMLError, KeyError, TypeError, RecursionError, ValueError):
        raise WhyviewError(f"The manifest.yaml in {path} is damaged, or lists no `tables`.") from None
    if missing := set(tables) - {file.name for file in folder.glob("db/*")}:
        raise WhyviewError(f"The manifest.yaml in {path} lists {min(missing)}, which its db folder does not hold.")
