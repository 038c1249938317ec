"""One flat table as a database: a key of row numbers, and parents made of its distinct values."""

import duckdb
import pytest
import yaml

import whyview
from whyview.models.bundles.manifest import read_manifest
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.load import inspect
from whyview.sql.tasks.instances import find_task
from whyview.sql.tasks.task_file import task_from_document

VISITS = """SELECT CAST(100 + i // 3 AS DOUBLE) AS visit_no, 'p' || i // 3 % 25 AS patient, i // 3 % 25 * 7 AS chart_id,
    20 + i // 3 % 25 % 9 AS age, i % 4 AS ward_id, i * 7 % 11 AS dose, 'EUR' AS currency,
    TIMESTAMP '2024-01-01' + INTERVAL (i) HOUR AS given_at, CASE WHEN i = 299 THEN 'left' END AS outcome
    FROM range(300) AS r(i)"""

CHURN = """entity: customers
query: |
  SELECT CustomerID, cutoff, NOT bool_or(InvoiceDate > cutoff) AS churned
  FROM sales JOIN range(DATE '2011-03-01', DATE '2011-10-02', INTERVAL 1 MONTH) AS m(cutoff)
    ON InvoiceDate BETWEEN cutoff - INTERVAL 90 DAY AND cutoff + INTERVAL 60 DAY
  WHERE CustomerID IS NOT NULL
  GROUP BY ALL
  HAVING bool_or(InvoiceDate <= cutoff)
label: churned
time: cutoff
"""


@pytest.fixture
def doses(tmp_path):
    duckdb.sql(f"COPY (FROM ({VISITS}) UNION ALL FROM ({VISITS}) LIMIT 301) TO '{tmp_path}/doses.parquet'")
    return tmp_path / "doses.parquet"


def test_the_proposal_finds_the_parents_and_loads_as_it_stands(doses, loaded):
    text = inspect(doses)
    tables = yaml.safe_load(text)["tables"]
    assert tables["doses"]["row_number"] == "row_id"
    assert {name: entry["distinct"] for name, entry in tables.items() if "distinct" in entry} == {
        "patients": {"table": "doses", "key": "patient", "columns": ["chart_id", "age"]},
        "visits": {"table": "doses", "key": "visit_no", "columns": ["patient", "given_at"]},
    }
    database = loaded(doses, text)
    assert database.catalog.tables == loaded(doses).catalog.tables == loaded(database.path).catalog.tables
    assert {str(key) for key in database.catalog.foreign_keys} == {"doses.patient", "doses.visit_no", "visits.patient"}
    assert database.catalog.tables["visits"].columns["visit_no"] == "BIGINT"
    assert database.catalog.tables["visits"].time_column == "given_at"
    assert database.catalog.tables["doses"].kinds == {"chart_id": "ignore", "age": "ignore"}
    kept = database.connection.sql("SELECT * EXCLUDE row_id FROM doses ORDER BY row_id").fetchall()
    assert kept == duckdb.read_parquet(str(doses)).fetchall()


def test_a_parent_has_the_values_of_its_earliest_row(folder, loaded, caplog):
    source = folder(
        {"t.csv": "who,day,plan,y\na,2024-02-01,gold,1\na,2024-01-01,,1\nb,2024-01-05,free,0\n,2024-01-01,x,0\n"}
    )
    schema = "tables: {t: {row_number: n}, people: {distinct: {table: T, key: WHO, columns: [plan, y]}}}"
    database = loaded(source, schema + "\ntasks: {y: {entity: people, label: y}}")
    assert database.connection.sql("FROM people").fetchall() == [("a", None, 1), ("b", "free", 0)]
    assert "people.plan holds the value of the earliest row of each who. 1 row(s) of t have another" in caplog.text
    by_row = task_from_document({"entity": "t", "label": "y"}, database)
    assert set(find_task(database, "y").hidden) == set(by_row.hidden) == {("people", "y"), ("t", "y")}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("t: {row_number: A}", "has a column A already"),
        ("t: {row_number: n, primary_key: a}", "take no other"),
        ("t: {distinct: {table: t, key: a}}", "has a table t already"),
        ("p: {distinct: {table: x, key: a}}", "Choose from: t"),
        ("p: {distinct: {table: t, key: a, columns: z}}", "Unknown column 't.z'"),
        ("p: {distinct: {table: t, key: []}}", "distinct.key"),
    ],
)
def test_a_faulty_addition_is_explained(folder, loaded, tables, message):
    with pytest.raises(WhyviewError, match=message):
        loaded(folder({"t.csv": "a,b\n1,2\n"}), f"tables: {{{tables}}}")


def test_a_file_in_place_opens_without_the_additions(doses, tmp_path, caplog):
    with duckdb.connect(tmp_path / "flat.duckdb") as connection:
        connection.execute(f"CREATE TABLE doses AS FROM '{doses}'")
    inspect(tmp_path / "flat.duckdb", tmp_path / "flat.schema.yaml")
    with Database(tmp_path / "flat.duckdb") as database:
        assert (list(database.catalog.tables), database.catalog.foreign_keys) == (["doses"], ())
    assert "so it has no patients, visits, doses.row_id" in caplog.text


@pytest.mark.slow
def test_the_retail_file_gives_an_explained_churn_model(shared, tmp_path):
    source, schema, task = shared / "data" / "online-retail", tmp_path / "schema.yaml", tmp_path / "churn.yaml"
    inspect(source, schema)
    database = whyview.load(source, tmp_path / "retail.duckdb", schema=schema)
    task.write_text(CHURN)
    model = whyview.train(database, task, tmp_path / "churn.whyview", epochs=1, neighbors=(16,))
    assert read_manifest(model).metrics["val_roc_auc"] > 0.6
    result = whyview.explain(database, model, task, instances=200)
    assert {"invoices", "sales"} & {driver.table for driver in result.drivers}


def test_a_mere_code_and_a_reference_to_the_table_itself_make_no_parent(folder):
    rows = "".join(f"{n},{n // 5},{n % 31},{n % 37}\n" for n in range(200))
    text = inspect(folder({"posts.csv": "id,parent_id,zip_code,user_id\n" + rows}))
    assert list(yaml.safe_load(text)["tables"]) == ["posts", "users"]
