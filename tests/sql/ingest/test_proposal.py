"""What `inspect` proposes, and that `load` does the same."""

import random

import pytest
import yaml

from whyview.cli import main
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.load import inspect
from whyview.sql.samples.lahman import TABLES, lahman_folder


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def links(catalog):
    return {f"{key}>{key.parent}" for key in catalog.foreign_keys}


@pytest.fixture
def shop(folder):
    pick = random.Random(0)
    return folder(
        {
            "customers.csv": table(
                "id,birth_date,lives_in,age,referred_by",
                [
                    (n, f"1980-01-{n % 28 + 1}", pick.choice(["DE", "FR"]), 18 + n % 9, n // 2 or "")
                    for n in range(1, 41)
                ],
            ),
            "countries.csv": "iso,name\nDE,Germany\nFR,France\nIT,Italy\n",
            "products.csv": table("SKU,price", [(code, 2.5) for code in ("007", 100, 200, 300)]),
            "orders.csv": table(
                "Order ID,who,updated_at,ordered_at,status_id",
                [(n, n % 40 + 1, "2024-09-01", f"2024-03-{n % 28 + 1}", n % 4 + 1) for n in range(1, 101)],
            ),
            "order_items.csv": table(
                "order_id,line_no,sku,quantity",
                [(n, k, pick.choice([100, 200]), pick.randint(1, 4)) for n in range(1, 101) for k in (1, 2)],
            ),
            "returns.csv": table("id,order_id,line_no,return_date", [(n, n * 3, 1, "2024-04-01") for n in range(1, 9)]),
        }
    )


@pytest.mark.parametrize(
    ("number", "duplicates", "key"),
    [
        ("position", 0, ("race_id", "runner_id")),
        ("position", 1, ("row_id",)),
        ("lap_no", 3, ("row_id",)),
        ("lap_no", 30, ("race_id", "lap_no")),
        ("line_no", 1, ("race_id", "line_no")),
    ],
)
def test_a_few_duplicates_pull_no_number_into_a_key(folder, loaded, caplog, number, duplicates, key):
    rows = [(race, place, (race + place) % 9) for race in range(80) for place in range(5)]
    for race in range(7, 7 + duplicates):
        rows[5 * race + 1] = (race, 1, race % 9)
    catalog = loaded(
        folder({"heats.csv": table(f"race_id,{number},runner_id", rows), "runners.csv": table("id", zip(range(9)))})
    ).catalog
    assert catalog.tables["heats"].primary_key == key
    named = f"race_id+runner_id would be the key, but {duplicates} row(s) repeat it, such as (7, 7). {number} tells"
    assert (named in caplog.text) == (key == ("row_id",))


def test_keys_and_times_of_a_shop(shop, loaded, caplog):
    catalog = loaded(shop).catalog
    assert {name: found.primary_key for name, found in catalog.tables.items()} == {
        "countries": ("iso",),
        "customers": ("id",),
        "order_items": ("order_id", "line_no"),
        "orders": ("Order ID",),
        "products": ("SKU",),
        "returns": ("id",),
    }
    assert links(catalog) == {
        "customers.lives_in>countries",
        "customers.referred_by>customers",
        "orders.who>customers",
        "order_items.order_id>orders",
        "order_items.sku>products",
        "returns.order_id>orders",
        "returns.order_id+line_no>order_items",
    }
    times = {
        name: found.time_column or str(found.time_from) for name, found in catalog.tables.items() if found.has_time
    }
    assert times == {"orders": "ordered_at", "order_items": "order_items.order_id", "returns": "return_date"}
    assert catalog.tables["order_items"].columns["sku"] == "VARCHAR"
    assert "Assumed for orders: primary key Order ID; who refers to customers; time column ordered_at." in caplog.text


@pytest.mark.slow
def test_the_proposal_repeats_and_loads_as_it_stands(shop, loaded, caplog):
    text = inspect(shop)
    assert text == inspect(shop)
    assert "{columns: who, parent: customers}  # by inclusion only; 100 of 100 rows have a parent" in text
    stated = loaded(shop, text).catalog
    assert "Assumed" not in caplog.text
    assert stated.tables == loaded(shop).catalog.tables


def test_a_repeated_id_is_no_key_and_is_said(folder, loaded, caplog):
    source = folder({"users.csv": table("user_id,day", [(n % 9, f"2024-01-{n + 1}") for n in range(10)])})
    assert loaded(source).catalog.tables["users"].primary_key == ()
    assert "user_id is named like the key, but 1 row(s) repeat it" in caplog.text
    with pytest.raises(WhyviewError, match=r"not unique: \(0\)"):
        loaded(source, "tables: {users: {primary_key: user_id}}")


def test_roles_refer_to_a_table_of_persons(folder, loaded):
    files = {"users.csv": "id\n1\n2\n3\n", "notes.csv": "id,sender_id,created_by,stars\n1,1,3,2\n2,1,2,3\n"}
    assert links(loaded(folder(files)).catalog) == {"notes.sender_id>users", "notes.created_by>users"}


def test_a_table_that_extends_another_is_no_parent(folder, loaded):
    files = {"labels.csv": "uid,y,z\n1,0,0\n2,1,0\n", "people.csv": "uid\n1\n2\n", "visits.csv": "id,uid\n7,1\n8,1\n"}
    assert links(loaded(folder(files)).catalog) == {"labels.uid>people", "visits.uid>people"}


def test_years_and_unix_times(folder, loaded):
    files = {"a.csv": "id,birth_year,Season\n1,1980,2001\n", "b.csv": "id,created\n1,1700000000000\n"}
    tables = loaded(folder(files)).catalog.tables
    assert [(t.time_column, t.time_unit) for t in tables.values()] == [("Season", "year"), ("created", "ms")]


def test_a_file_without_keys_adjusts_the_proposal(folder, loaded, tmp_path):
    source = folder({"a.csv": "id,day\n1,01/02/2024\n", "b.csv": "id,a_id\n5,1\n"})
    partial = "read: {date_format: '%d/%m/%Y'}\ntasks: {t: {entity: b}}"
    assert links(loaded(source, partial).catalog) == {"b.a_id>a"}
    whole = yaml.safe_load(inspect(source, schema=tmp_path / "schema.yaml"))
    assert whole["read"] == {"date_format": ["%d/%m/%Y"]}
    assert (whole["tasks"], whole["tables"]["b"]["time_from"]) == ({"t": {"entity": "b"}}, "a_id")


def test_a_file_with_keys_is_the_whole_schema(folder, loaded, caplog):
    source = folder({"a.csv": "no,day\n1,2024-01-01\n", "b.csv": "on\n1\n", "broken.csv": ""})
    catalog = loaded(source, "tables:\n  A: {Primary-Key: NO}\n  b: {foreign_keys: {on: a}}").catalog
    assert (links(catalog), catalog.tables["a"].time_column) == ({"b.on>a"}, None)
    assert "does not list them: broken" in caplog.text


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ("version: 2", "reads version 1, not 2"),
        ("tables: {a: {primary_keys: id}}", "Did you mean 'primary_key'"),
        ("tables:\n  a: {}\n  a: {}", "line 3.*'a' is given twice"),
        ("tables:\n\ta: {}", "line 2.*not tabs"),
        ("tables: {x: {}}", "Unknown table.*Choose from: a"),
        ("tables: {a: {primary_key: key}}", "Unknown column 'a.key'"),
        ("tables: {a: {types: {id: wibble}}}", "type 'wibble'"),
        ("read: {encoding: klingon}", "unknown encoding"),
        ("tasks: {t: {entity: a, label: y}}", "task 't'.*'y'"),
        ("", "is empty"),
    ],
)
def test_a_faulty_schema_file_is_explained(folder, loaded, schema, message):
    with pytest.raises(WhyviewError, match=message):
        loaded(folder({"a.csv": "id\n1\n"}), schema)


def test_the_commands(folder, tmp_path, capsys):
    source, schema = str(folder({"a.csv": "id\n1\n"})), tmp_path / "s.yaml"
    assert main(["inspect", source]) == 0
    printed = capsys.readouterr().out
    assert main(["inspect", source, "--out", str(schema)]) == 0
    assert schema.read_text() == printed
    assert main(["load", source, "--schema", str(schema), "--out", str(tmp_path / "a.duckdb")]) == 0
    assert "1 tables" in capsys.readouterr().err
    assert main(["inspect", source, "--out", f"{source}/a.csv"]) == 2


@pytest.mark.slow
def test_formula_one_as_published(shared, loaded):
    database = loaded(shared / "data" / "f1-csv")
    tables = database.catalog.tables
    assert [found.primary_key for found in tables.values()] == [(next(iter(t.columns)),) for t in tables.values()]
    parents = {"raceId": "races", "driverId": "drivers", "constructorId": "constructors", "circuitId": "circuits"}
    expected = {
        f"{t.name}.{c}>{p}" for t in tables.values() for c, p in parents.items() if c in t.columns and p != t.name
    }
    assert (len(tables), len(expected), links(database.catalog)) == (9, 13, expected)
    assert (database.connection.sql("SELECT count(*) FROM races").fetchall(), len(tables["races"].columns)) == (
        [(1149,)],
        18,
    )
    assert (tables["races"].time_column, tables["results"].time_from.parent) == ("date", "races")
    assert not tables["drivers"].has_time


@pytest.mark.slow
def test_lahman_without_a_schema_agrees_with_the_written_one(loaded):
    tables = loaded(lahman_folder()).catalog.tables
    for name, spec in TABLES.items():
        found = {(key.columns, key.parent) for key in tables[name].foreign_keys}
        assert found == {(key.columns, key.parent) for key in spec.foreign_keys}
        assert (tables[name].time_column, tables[name].time_unit) == (spec.time_column, spec.time_unit)
    for name in ("People", "Teams", "Batting", "Pitching", "Fielding", "Appearances", "Salaries", "Managers"):
        assert tables[name].primary_key == TABLES[name].primary_key


HOURS = [f"2024-01-{1 + n // 24:02} {n % 24:02}:00:00" for n in range(40)]
PORTS = [f"{a}{b}X" for a in "ABCDE" for b in "ABCD"]


def test_a_place_and_an_hour_are_a_key_that_others_join(folder, loaded):
    readings = [(port, hour, n) for port in PORTS[:3] for n, hour in enumerate(HOURS)]
    flights = [(PORTS[n % 3], HOURS[n % 40]) for n in range(240)]
    files = {
        "weather.csv": table("origin,time_hour,wind", readings[2:]),
        "flights.csv": table("origin,time_hour", flights),
    }
    catalog = loaded(folder(files)).catalog
    assert [found.primary_key for found in catalog.tables.values()] == [("row_id",), ("origin", "time_hour")]
    assert links(catalog) == {"flights.origin+time_hour>weather"}


def test_a_number_that_fits_the_ids_yields_to_a_column_that_names_their_table(folder):
    cars = table("id,team_id,badge", [(n, n % 40 + 1, n * 7 % 40 + 1) for n in range(200)])
    text = inspect(folder({"teams.csv": table("id", zip(range(1, 41))), "cars.csv": cars}))
    assert yaml.safe_load(text)["tables"]["cars"]["foreign_keys"] == [{"columns": "team_id", "parent": "teams"}]
    assert "another column names that parent" in text


@pytest.mark.parametrize(("lost", "joined"), [(6, True), (40, False)])
def test_a_join_that_most_rows_satisfy_is_proposed_and_a_near_miss_is_listed(folder, lost, joined):
    trips = [(n, f"Z{n}" if n < lost else PORTS[n % 20], 9000 + n if n < lost else 5000 + n % 30) for n in range(200)]
    files = {"ports.csv": table("faa", zip(PORTS)), "staff.csv": table("id", zip(range(5000, 5030)))}
    text = inspect(folder(files | {"trips.csv": table("id,dest,pilot_id", trips)}))
    found = {key["parent"] for key in yaml.safe_load(text)["tables"]["trips"]["foreign_keys"]}
    assert found == ({"ports", "staff"} if joined else set())
    assert ("# Narrowly rejected: {columns: dest, parent: ports}, by inclusion only; 160 of 200" in text) != joined


@pytest.mark.parametrize(("zeros", "expected"), [(2, ("timestamp", "s")), (20, (None, None))])
def test_a_few_zeros_among_unix_times(folder, loaded, caplog, zeros, expected):
    times = [0] * zeros + [1_400_000_000 + n for n in range(30)]
    found = loaded(folder({"t.csv": table("id,timestamp", enumerate(times))})).catalog.tables["t"]
    assert (found.time_column, found.time_unit) == expected
    assert ("t.timestamp: 2 row(s) have the time 0" in caplog.text) == (zeros == 2)


@pytest.mark.parametrize(
    ("header", "values", "expected"),
    [
        ("year", "1998", None),
        ("year", "2024", "year"),
        ("year,model", "2024,A320", None),
        ("create_date", "2024-12-31", None),
        ("create_date,first_date", "2024-12-31,2023-05-01", "first_date"),
        ("create_date", "2023-12-31", "create_date"),
        ("date", "2024-12-31", "date"),
    ],
)
def test_a_time_that_the_children_contradict_is_passed_over(folder, loaded, caplog, header, values, expected):
    children = table("id,plane_id,time", [(n, 1, hour) for n, hour in enumerate(HOURS)])
    catalog = loaded(folder({"planes.csv": f"id,{header}\n1,{values}\n", "legs.csv": children})).catalog
    assert catalog.tables["planes"].time_column == expected
    assert ("date is later than legs.time" in caplog.text) == values.startswith("2024-12-31")
