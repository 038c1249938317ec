"""Small sources, written into a test's own folder."""

import pytest

from whyview.sql.database import Database
from whyview.sql.ingest.load import load


@pytest.fixture
def folder(tmp_path):
    """Write files, given as name -> text or bytes, into one folder, and return it."""

    def write(files):
        source = tmp_path / "source"
        source.mkdir(exist_ok=True)
        for name, content in files.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return source

    return write


@pytest.fixture
def loaded(tmp_path):
    """Load a source with the given text as its schema file, and return the open database."""
    opened = []

    def run(source, schema=None):
        schema_file = None
        if schema is not None:
            schema_file = tmp_path / "schema.yaml"
            schema_file.write_text(schema, encoding="utf-8")
        opened.append(Database(load(source, tmp_path / f"out{len(opened)}.duckdb", schema=schema_file)))
        return opened[-1]

    yield run
    for database in opened:
        database.close()


@pytest.fixture
def read(folder, loaded):
    """Load one CSV file, and return its columns as name -> (type, values as text)."""

    def run(content, settings=""):
        database = loaded(folder({"t.csv": content}), f"tables: {{t: {{primary_key: [], {settings}}}}}")
        rows = database.connection.sql("SELECT CAST(COLUMNS(*) AS VARCHAR) FROM t").fetchall()
        types = database.catalog.tables["t"].columns
        return {name: (kind, [row[at] for row in rows]) for at, (name, kind) in enumerate(types.items())}

    return run
