"""Clients' SQL, and the views and macros in their databases, reach no file and change nothing."""

import hashlib

import pytest
from service.harness import QUICK, altered, error_of

SECRET = "the-secret-itself"


@pytest.fixture
def secret(tmp_path):
    (tmp_path / "secret.csv").write_text(f"content\n{SECRET}\n")
    return tmp_path / "secret.csv"


def nothing_happened(server, database, folder, *expected_files):
    stored = server.workspace / "artifacts" / "databases" / database
    assert hashlib.sha256(stored.read_bytes()).hexdigest() == database
    assert sorted(path.name for path in folder.iterdir()) == sorted(["secret.csv", *expected_files])
    assert SECRET not in server.log.read_text()


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("SELECT s.*, content AS y FROM studies AS s, read_csv('{secret}')", "disabled"),
        ("SELECT s.*, content AS y FROM studies AS s, read_text('{secret}')", "disabled"),
        ("SELECT s.*, content AS y FROM studies AS s, '{secret}'", "disabled"),
        ("SELECT s.*, file AS y FROM studies AS s, glob('{folder}/*')", "disabled"),
        ("SELECT s.*, content AS y FROM studies AS s, query('FROM read_text(''{secret}'')')", "disabled"),
        ("SELECT s.*, 1 AS y FROM studies AS s, sqlite_scan('{secret}', 't')", "sqlite_scan"),
        ("COPY studies TO '{folder}/out.csv'", "single SELECT"),
        ("SELECT 1; ATTACH '{folder}/out.duckdb'", "single SELECT"),
        ("INSTALL '{folder}/mine.duckdb_extension'", "SELECT"),
        ("LOAD '{folder}/mine.duckdb_extension'", "SELECT"),
        ("SET enable_external_access = true", "single SELECT"),
        ("WITH d AS (DELETE FROM studies RETURNING *) SELECT *, 1 AS y FROM d", "only read"),
        ("SELECT s.*, 1 AS y FROM studies AS s, query('DELETE FROM reviews RETURNING *')", "failed"),
    ],
)
def test_task_sql(server, subject, secret, query, reason):
    task = {"entity": "studies", "label": "y", "query": query.format(secret=secret, folder=secret.parent)}
    message = error_of(server.http.post("/v1/explanations", json=subject | {"task": task}), 422)["message"]
    assert reason in message
    assert SECRET not in message
    nothing_happened(server, subject["database"], secret.parent)


@pytest.mark.parametrize(
    "views",
    [
        "CREATE VIEW v AS SELECT * FROM read_text('{secret}')",
        "CREATE VIEW v AS SELECT * FROM studies WHERE phase IN (SELECT content FROM read_text('{secret}'))",
        "CREATE VIEW v AS SELECT * FROM studies; COPY v TO '{folder}/out.csv'",
        "DROP TABLE studies",
    ],
)
def test_views_to_score(server, subject, secret, views):
    request = subject | {"views": views.format(secret=secret, folder=secret.parent)}
    assert error_of(server.http.post("/v1/scores", json=request), 422)["code"] == "unsupported_sql"
    nothing_happened(server, subject["database"], secret.parent)


def test_a_subgroup_s_predicate(server, subject, secret):
    request = subject | {"where": f"phase IN (SELECT content FROM read_text('{secret}'))"}
    assert SECRET not in error_of(server.http.post("/v1/explanations", json=request), 422)["message"]
    nothing_happened(server, subject["database"], secret.parent)


def test_views_macros_and_stored_tasks_of_an_uploaded_database(server, subject, planted, secret):
    statements = [
        f"CREATE VIEW peek AS SELECT content FROM read_text('{secret}')",
        f"CREATE MACRO peek_table() AS TABLE SELECT content FROM read_text('{secret}')",
        f"CREATE MACRO peek_value() AS (SELECT content FROM read_text('{secret}'))",
        "CREATE SEQUENCE counter",
    ]
    tasks = {
        "view": "SELECT q.* FROM ({}) AS q, peek",
        "table macro": "SELECT q.* FROM ({}) AS q, peek_table()",
        "macro": "SELECT *, peek_value() AS leak FROM ({}) AS q",
        "write": f"COPY ({{}}) TO '{secret.parent}/out.csv'",
        "sequence": "SELECT * FROM ({}) AS q WHERE nextval('counter') > 0",
    }
    database = server.upload("databases", altered(planted.database, secret.parent / "db", *statements, tasks=tasks))
    for task in tasks:
        response = server.http.post(
            "/v1/explanations?wait=280", json=subject | QUICK | {"database": database, "task": task}
        )
        assert response.status_code == 422 or response.json()["status"] == "failed", response.text
        assert any(reason in response.json()["error"]["message"] for reason in ("disabled", "SELECT", "read-only"))
        assert SECRET not in response.text
    nothing_happened(server, database, secret.parent, "db")


def test_a_catalog_that_is_a_view_of_a_file(server, planted, secret):
    statements = [
        "ALTER TABLE _whyview.catalog RENAME TO kept",
        f"CREATE VIEW _whyview.catalog AS SELECT 1 AS format_version, content AS document FROM read_text('{secret}')",
    ]
    database = altered(planted.database, secret.parent / "db", *statements)
    message = error_of(server.send_file("databases", database), 422)["message"]
    assert "disabled" in message
    assert SECRET not in message
