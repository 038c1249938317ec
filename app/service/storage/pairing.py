"""Whether a workspace is the one that goes with the records.

The server gives its workspace an id, and writes that into the records. A worker only compares the two.
"""

import logging
import time
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from whyview.service.errors import variable
from whyview.service.settings import Settings
from whyview.service.storage.records import Records, has_records
from whyview.service.storage.store import COLLECTIONS, Store, open_store
from whyview.service.storage.tables import TABLES, gate
from whyview.service.storage.workspace import MARKER, identify, identity_of
from whyview.sql.errors import WhyviewError

logger = logging.getLogger("whyview.service.processes")

_PAIRED = sa.select(gate.c.workspace)
_MEND = f"Check that the shared volume is mounted, and that {variable('workspace')} or --workspace names it."


def pair(store: Store) -> None:
    """Make the server's workspace that of the records, unless it is another and has none of their files."""
    root = store.workspace.root
    with store.records.exclusive() as connection:
        paired = connection.scalar(_PAIRED)
        if paired not in (None, identity_of(root)):
            files = _stored_files(store, connection)
            if files and not any(path.exists() for _, path in files):
                raise WhyviewError(
                    f"{root} is not the workspace of these records: it has none of their files. {_MEND} "
                    f'If those are lost for good, add "id": "{paired}" to its {MARKER}.'
                )
        connection.execute(gate.update().values(workspace=identify(root)))


def join(settings: Settings) -> Store:
    """The store, for a worker. It creates no workspace, and allows a server that starts beside it a lease's time."""
    give_up_at = time.monotonic() + settings.lease_seconds
    if not _has_server(settings):
        logger.warning("Waiting for a server to set up the workspace %s", settings.workspace)
    while not _has_server(settings):
        if time.monotonic() > give_up_at:
            raise WhyviewError(
                f"No server has set up the workspace {settings.workspace}. Start `whyview serve` first. {_MEND}"
            )
        time.sleep(0.25)
    with closing(Records(settings)) as records:
        records.migrate()
        if not sees_workspace(records, settings.workspace):
            cause = "it is another one" if (settings.workspace / MARKER).exists() else f"it has no {MARKER}"
            raise WhyviewError(f"{settings.workspace} is not the workspace that the server uses: {cause}. {_MEND}")
    store = open_store(settings)
    with store.records.exclusive() as connection:
        for name, path in _stored_files(store, connection)[-1:]:
            if not path.exists():
                raise WhyviewError(
                    f"The workspace {settings.workspace} lacks the server's latest file, {name}, so it may be only a "
                    f"copy of the shared one. {_MEND} If that file is lost, delete it on the server or upload it again."
                )
    return store


def sees_workspace(records: Records, root: Path) -> bool:
    """Records that no server has paired yet go with the workspace that holds them."""
    return records.rows(_PAIRED)[0]["workspace"] in (None, identity_of(root))


def _has_server(settings: Settings) -> bool:
    if settings.records_url is None:
        return has_records(settings)
    with closing(Records(settings)) as records:
        records.migrate()
        return records.rows(_PAIRED)[0]["workspace"] is not None


def _stored_files(store: Store, connection: sa.Connection) -> list[tuple[str, Path]]:
    """The name and the place of each file that the workspace should have, the oldest first."""
    rows = [(row, noun) for noun, table in TABLES.items() for row in connection.execute(table.select()).mappings()]
    return [
        (row["name"], store.workspace.path(COLLECTIONS[noun], row["id"]))
        for row, noun in sorted(rows, key=lambda pair: pair[0]["created_at"])
        if row.get("path") is None
    ]
