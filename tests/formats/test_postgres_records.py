"""The records of a release migrate whole on PostgreSQL too."""

# ruff: noqa: F811

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from formats.stored import check_workspace
from service.harness import in_process
from service.workers.test_team import postgres, pytestmark  # noqa: F401

from whyview.service.storage import migrations


def _with_driver(url):
    return url.replace("://", "+psycopg://")


def copy_records(file, url):
    """Make the tables at `url` as the release that wrote the SQLite `file` would have, with its rows."""
    source, target = sa.create_engine(f"sqlite:///{file}"), sa.create_engine(_with_driver(url))
    with source.connect() as theirs, target.begin() as ours:
        config = Config(attributes={"connection": ours})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, theirs.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one())
        released = set(sa.inspect(theirs).get_table_names())
        for name in (name for name in ("databases", "models", "sources", "tokens", "jobs") if name in released):
            rows = theirs.execute(sa.Table(name, sa.MetaData(), autoload_with=theirs).select()).mappings().all()
            ours.execute(sa.Table(name, sa.MetaData(), autoload_with=ours).insert(), list(map(dict, rows)))
        assert set(sa.inspect(ours).get_table_names()) == released
    source.dispose()
    target.dispose()


def test_the_workspace_of_a_release_opens_whole(release, postgres):
    workspace, url = release / "workspace", f"{postgres.url}/release_{release.name}"
    with sa.create_engine(_with_driver(f"{postgres.url}/postgres"), isolation_level="AUTOCOMMIT").connect() as server:
        server.exec_driver_sql(f"CREATE DATABASE release_{release.name}")
    copy_records(workspace / "records.sqlite", url)
    for file in workspace.glob("records.sqlite*"):
        file.unlink()
    with in_process(workspace, records_url=url, allowed_hosts="whyview.example") as http:
        check_workspace(http, release)
    assert not (workspace / "records.sqlite").exists()
