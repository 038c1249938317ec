"""Loading a source into one DuckDB file that carries its keys, time columns and tasks."""

import logging
from pathlib import Path

from whyview.sql.errors import NotFoundError
from whyview.sql.files import PathLike, check_output
from whyview.sql.integrity import check_integrity
from whyview.sql.load_relbench import load_relbench
from whyview.sql.progress import Progress, silent
from whyview.sql.writer import new_database

logger = logging.getLogger(__name__)


def load(source: PathLike, out: PathLike, *, progress: Progress = silent) -> Path:
    """Load a RelBench 3 dataset (a folder, or a Hub name such as `org/repo/rel-f1`) into `out`."""
    target = check_output(out, source)
    path = Path(source).expanduser()
    on_hub = isinstance(source, str) and "/" in source and not (path.is_absolute() or path.parent.exists())
    if not path.exists() and not on_hub:
        raise NotFoundError(f"The source {source} does not exist. Give a folder, or a Hub name like org/repo.")
    with new_database(target) as writer:
        catalog = writer.set_schema(load_relbench(str(source), writer, progress))
        progress("Checking keys", 0.0)
        for warning in check_integrity(writer.connection, catalog):
            logger.warning(warning)
    return target
