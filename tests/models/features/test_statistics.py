import duckdb

import whyview
from whyview.models.features.statistics import measure_table
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task


def test_infinite_dates_are_said_to_read_as_null(tmp_path, caplog):
    with duckdb.connect(tmp_path / "source.duckdb") as source:
        source.execute("""CREATE TABLE t AS SELECT id, id % 2 AS y, TIMESTAMP_NS '2024-01-01' AS seen,
            CAST(['infinity', '-infinity', NULL, '2024-01-01'][id] AS DATE) AS paid FROM range(1, 5) AS r(id)""")
    (tmp_path / "s.yaml").write_text("{tables: {t: {primary_key: id}}, tasks: {y: {entity: t, label: y}}}")
    with Database(whyview.load(tmp_path / "source.duckdb", tmp_path / "db", schema=tmp_path / "s.yaml")) as database:
        measure_table(database, find_task(database, "y"), "t", {"paid": "timestamp", "seen": "timestamp"}, "hash")
    assert "t.paid is infinite in 2 row(s)" in caplog.text and "t.seen" not in caplog.text
