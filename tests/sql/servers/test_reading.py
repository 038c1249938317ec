"""Loading from a server: keys, schemas and types, one snapshot, and failures that leave nothing."""

import select
import socket
import sys
import threading
import time
import traceback

import pytest
import yaml

import whyview
from support.servers import PASSWORD
from whyview.cli import main
from whyview.sql.database import Database
from whyview.sql.ingest.servers.url import server_url

SHOP = """
CREATE SCHEMA {other};
CREATE TABLE {other}.shops (region INT, number INT, PRIMARY KEY (number, region));
CREATE TABLE orders (id INT PRIMARY KEY, a INT, b INT, placed DATE,
    FOREIGN KEY (b, a) REFERENCES {other}.shops (number, region));
CREATE VIEW recent AS SELECT id FROM orders;
INSERT INTO {other}.shops VALUES (1, 2);
INSERT INTO orders VALUES (7, 1, 2, '2024-01-31');
"""


def loaded(source, tmp_path, **options):
    return Database(whyview.load(source.url, tmp_path / "out.duckdb", **options))


def fill_large(source):
    numbers = "generate_series(1, 400000) AS s(seq)" if source.is_postgres else "seq_1_to_400000"
    source.run(f"CREATE TABLE large AS SELECT seq AS id, repeat('x', 200) AS note FROM {numbers}")


def test_declared_keys_schemas_and_chosen_tables(source, tmp_path, caplog):
    other = f"{source.name}_sales"
    source.run(SHOP.format(other=other) + ("" if source.is_postgres else f"GRANT SELECT ON {other}.* TO reader"))
    text = whyview.inspect(source.url, tmp_path / "s.yaml", tables=["orders", f"{other}.*"])
    assert yaml.safe_load(text)["tables"][f"{other}.shops"]["primary_key"] == ["number", "region"]
    with loaded(source, tmp_path, schema=tmp_path / "s.yaml") as database:
        (key,) = database.catalog.foreign_keys
        assert (key.columns, key.parent, key.parent_columns) == (("b", "a"), f"{other}.shops", ("number", "region"))
        assert database.catalog.tables["orders"].time_column == "placed"
    with loaded(source, tmp_path) as database:
        assert set(database.catalog.tables) == {"orders", *[f"{other}.shops"] * source.is_postgres}
    assert "Views are left out unless --tables or the schema file names them: recent" in caplog.text
    with loaded(
        source, tmp_path, tables=f"recent, {'public' if source.is_postgres else source.name}.orders"
    ) as database:
        assert (set(database.catalog.tables), database.catalog.foreign_keys) == ({"orders", "recent"}, ())
    assert f"orders.b+a refers to {other}.shops, which is not loaded" in caplog.text
    with pytest.raises(whyview.WhyviewError, match="Unknown table 'order'"):
        loaded(source, tmp_path, tables="order")


COMMON_TYPES = [
    ("SMALLINT", "-32768", "SMALLINT", "-32768"),
    ("BIGINT", "9007199254740993", "BIGINT", "9007199254740993"),
    ("FLOAT(24)", "0.12345678", "FLOAT", "0.12345678"),
    ("DOUBLE PRECISION", "0.30000000000000004", "DOUBLE", "0.30000000000000004"),
    ("DECIMAL(20,2)", "123456789012345678.91", "DECIMAL(20,2)", "123456789012345678.91"),
    ("DECIMAL(60,10)", "-12.5", "DECIMAL(18,1)", "-12.5"),
    ("BOOLEAN", "TRUE", "BOOLEAN", "true"),
    ("TEXT", "' NA, \"é😀\"'", "VARCHAR", ' NA, "é😀"'),
    ("VARCHAR(10)", "''", "VARCHAR", ""),
    ("VARCHAR(10)", "'2024-01-31'", "VARCHAR", "2024-01-31"),
    ("CHAR(5)", "'ab'", "VARCHAR", "ab"),
    ("DATE", "'1492-10-12'", "DATE", "1492-10-12"),
    ("TIME(3)", "'10:00:00.5'", "TIME", "10:00:00.5"),
    ("UUID", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'", "UUID", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
]
POSTGRES_TYPES = [
    ("TIMESTAMP", "'2024-01-31 10:00:00.000001'", "TIMESTAMP", "2024-01-31 10:00:00.000001"),
    ("TIMESTAMPTZ", "'2024-01-31 10:00:00'", "TIMESTAMP WITH TIME ZONE", "2024-01-31 01:00:00+00"),
    ("TIMESTAMP", "'infinity'", "TIMESTAMP", "infinity"),
    ("TIMESTAMP", "'294276-12-31'", "TIMESTAMP", "infinity"),
    ("DATE", "'-infinity'", "DATE", "-infinity"),
    ("NUMERIC", "12345678901234567", "BIGINT", "12345678901234567"),
    ("NUMERIC", "'NaN'", "DOUBLE", "nan"),
    ("NUMERIC(5,2)", "'NaN'", "DECIMAL(5,2)", None),
    ("MONEY", "12.34", "DECIMAL(18,2)", "12.34"),
    ("INTERVAL", "'1 month 2 days 3 seconds'", "INTERVAL", "1 month 2 days 00:00:03"),
    ("INTERVAL", "'-1 year -2 months 3 days -0.5 seconds'", "INTERVAL", "-1 year -2 months 3 days -00:00:00.5"),
    ("INTERVAL", "'9000000 hours'", "INTERVAL", "9000000:00:00"),
    ("INT[]", "'{{1,2},{3,4}}'", "VARCHAR", "{{1,2},{3,4}}"),
    ("BYTEA", r"'\x00ff'", "BLOB", r"\x00\xFF"),
    ("JSONB", """'{"a": 1}'""", "JSON", '{"a": 1}'),
    ("INT[]", "'{1,NULL}'", "INTEGER[]", "[1, NULL]"),
    ("INT[][]", "'{{1},{2}}'", "VARCHAR", "{{1},{2}}"),
    ("NUMERIC[]", "'{0.1,NaN,1e400}'", "DOUBLE[]", "[0.1, nan, inf]"),
    ("mood[]", "'{ok}'", "VARCHAR[]", "[ok]"),
    ("mood", "'ok'", "VARCHAR", "ok"),
    ("price", "1.5", "DECIMAL(6,2)", "1.50"),
    ("INET", "'10.0.0.0/8'", "VARCHAR", "10.0.0.0/8"),
]
MARIADB_TYPES = [
    ("DATETIME(6)", "'2024-01-31 10:00:00.000001'", "TIMESTAMP", "2024-01-31 10:00:00.000001"),
    ("TIMESTAMP NULL", "'2024-01-31 10:00:00'", "TIMESTAMP WITH TIME ZONE", "2024-01-31 01:00:00+00"),
    ("DATE", "'0000-00-00'", "DATE", None),
    ("BIGINT UNSIGNED", "18446744073709551615", "UBIGINT", "18446744073709551615"),
    ("INT(5) ZEROFILL", "42", "UINTEGER", "42"),
    ("TINYINT(1)", "5", "TINYINT", "5"),
    ("BIT(1)", "1", "BOOLEAN", "true"),
    ("BIT(8)", "200", "UBIGINT", "200"),
    ("TIME", "'-100:00:01'", "INTERVAL", "-100:00:01"),
    ("YEAR", "1999", "SMALLINT", "1999"),
    ("BLOB", "x'00ff'", "BLOB", r"\x00\xFF"),
    ("ENUM('ok', 'bad')", "'bad'", "VARCHAR", "bad"),
    ("VARCHAR(5) CHARACTER SET latin1", "'é'", "VARCHAR", "é"),
]


def test_types_are_kept(source, tmp_path, caplog):
    cases = COMMON_TYPES + (POSTGRES_TYPES if source.is_postgres else MARIADB_TYPES)
    if source.is_postgres:
        source.run("CREATE TYPE mood AS ENUM ('ok'); CREATE DOMAIN price AS NUMERIC(6,2)")
    quote = '"' if source.is_postgres else "`"
    columns = ", ".join(f"{quote}C {at}%'{quote} {case[0]}" for at, case in enumerate(cases))
    values, nulls = ", ".join(case[1] for case in cases), ", ".join(["NULL"] * len(cases))
    source.run(f"CREATE TABLE t ({columns}); CREATE TABLE none ({columns}); INSERT INTO t VALUES ({values}), ({nulls})")
    with loaded(source, tmp_path) as database:
        filled, empty = database.connection.sql("SELECT CAST(COLUMNS(*) AS VARCHAR) FROM t").fetchall()
        types = database.catalog.tables["t"].columns
        assert list(database.catalog.tables["none"].columns) == list(types)
    assert list(zip(types.values(), filled, strict=True)) == [case[2:] for case in cases]
    assert set(empty) == {None} and caplog.text.count("are read as NULL") == 1
    assert caplog.text.count("holds arrays of arrays") == 2 * source.is_postgres


def test_partitions_are_one_table_and_hidden_rows_are_mentioned(postgres, tmp_path, caplog):
    postgres.run("""
        CREATE SCHEMA s; SET search_path = s;
        CREATE TABLE t (id INT PRIMARY KEY) PARTITION BY HASH (id);
        CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE TABLE u (k INT REFERENCES t); ALTER TABLE u ENABLE ROW LEVEL SECURITY;
        INSERT INTO t SELECT generate_series(1, 9)""")
    with loaded(postgres, tmp_path) as database:
        assert (list(database.catalog.tables), list(map(str, database.catalog.foreign_keys))) == (["t", "u"], ["u.k"])
        assert database.connection.sql("SELECT count(*) FROM t").fetchall() == [(9,)]
    assert "u has row-level security" in caplog.text and "not loaded" not in caplog.text


def test_inherited_rows_are_loaded_once_with_the_keys_of_their_parts(postgres, tmp_path, caplog):
    postgres.run("""
        CREATE TABLE users (id INT PRIMARY KEY); INSERT INTO users VALUES (1);
        CREATE TABLE sales (id INT, buyer INT);
        CREATE TABLE sales_a (PRIMARY KEY (id), FOREIGN KEY (buyer) REFERENCES users) INHERITS (sales);
        CREATE TABLE sales_a1 (FOREIGN KEY (buyer) REFERENCES users) INHERITS (sales_a);
        CREATE TABLE gifts (note TEXT) INHERITS (sales);
        INSERT INTO sales_a VALUES (1, 1); INSERT INTO sales_a1 VALUES (2, 1); INSERT INTO gifts VALUES (3, 1, 'x');
        CREATE TABLE visits (n INT, who INT) PARTITION BY LIST (who);
        CREATE TABLE visits_1 PARTITION OF visits (PRIMARY KEY (n), FOREIGN KEY (who) REFERENCES users) DEFAULT;
        CREATE TABLE visits_2 PARTITION OF visits (PRIMARY KEY (n)) FOR VALUES IN (2);
        INSERT INTO visits VALUES (1, 1), (1, 2)""")
    with loaded(postgres, tmp_path) as database:
        tables = database.catalog.tables
        assert set(tables) == {"users", "sales", "gifts", "visits"}
        assert database.connection.sql("SELECT id FROM sales ORDER BY id").fetchall() == [(1,), (2,), (3,)]
        assert {str(key) for key in database.catalog.foreign_keys} >= {"sales.buyer", "visits.who"}
        assert len(tables["sales"].foreign_keys) == 1 and tables["visits"].primary_key != ("n",)
    assert "sales includes the rows of the tables that inherit from it: gifts, sales_a." in caplog.text
    assert "visits: the primary key holds in each part but not" in caplog.text and "for sales: prim" not in caplog.text
    for pattern, expected in (("visits*", {"visits"}), ("visits_*", {"visits_1", "visits_2"})):
        with loaded(postgres, tmp_path, tables=pattern) as database:
            assert set(database.catalog.tables) == expected


def test_keys_join_as_under_the_servers_collation(source, tmp_path):
    kinds = {"VARCHAR(9)": "ÁB ", "VARCHAR(9) COLLATE utf8mb4_bin": "ab "}
    if source.is_postgres:
        kinds = {"citext": "AB", "TEXT COLLATE loose": "ÁB"}
        source.run("CREATE EXTENSION citext")
        source.run("CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)")
    for at, (kind, spelling) in enumerate(kinds.items()):
        source.run(f"""CREATE TABLE p{at} (id {kind} PRIMARY KEY); INSERT INTO p{at} VALUES ('ab');
            CREATE TABLE c{at} (k {kind}, FOREIGN KEY (k) REFERENCES p{at} (id));
            INSERT INTO c{at} VALUES ('{spelling}')""")
    with loaded(source, tmp_path) as database:
        assert database.connection.sql("FROM c0 UNION ALL FROM c1").fetchall() == [("ab",), ("ab",)]


def test_a_value_that_duckdb_cannot_store_is_null_and_named(source, tmp_path, caplog):
    kind, odd = ("JSON", """'"\\ud83d"'""") if source.is_postgres else ("TEXT CHARACTER SET utf8mb3", "x'EDA0BD'")
    source.run(f"CREATE TABLE t (note {kind}); INSERT INTO t VALUES ('1'), ({odd}), (NULL)")
    with loaded(source, tmp_path) as database:
        assert database.connection.table("t").fetchall() == [("1",), (None,), (None,)]
    assert "t.note: 1 row(s) hold values that DuckDB cannot store" in caplog.text


def test_an_infinite_interval_is_null_and_named(postgres, tmp_path, caplog):
    if int(postgres.run("SHOW server_version_num")[0][0]) < 170_000:
        pytest.skip("intervals can be infinite from PostgreSQL 17 on")
    postgres.run("CREATE TABLE t (term INTERVAL); INSERT INTO t VALUES ('infinity'), ('-infinity'), ('1 day')")
    with loaded(postgres, tmp_path) as database:
        assert database.connection.sql("SELECT day(term) FROM t").fetchall() == [(None,), (None,), (1,)]
    assert "t.term: 2 row(s) hold infinite intervals" in caplog.text


def test_the_servers_time_outs_do_not_end_a_load(source, tmp_path, request):
    sleep = "pg_sleep(0.6)::text" if source.is_postgres else "sleep(0.6)"
    source.run(f"CREATE TABLE t (id INT); INSERT INTO t VALUES (1); CREATE VIEW slow AS SELECT {sleep} AS s FROM t")
    if source.is_postgres:
        source.run(f"ALTER DATABASE {source.name} SET idle_in_transaction_session_timeout = 1000")
        source.run(f"ALTER DATABASE {source.name} SET statement_timeout = 500")
    else:
        limits = {"max_statement_time": 0.5, "idle_transaction_timeout": 1}
        request.addfinalizer(lambda: source.run(";".join(f"SET GLOBAL {name} = DEFAULT" for name in limits)))
        source.run(";".join(f"SET GLOBAL {name} = {value}" for name, value in limits.items()))

    def linger(stage, done):
        time.sleep(0.8 * stage.startswith("Reading"))

    with loaded(source, tmp_path, tables="slow,t", progress=linger) as database:
        assert database.connection.table("slow").fetchall() == [("" if source.is_postgres else 0,)]


def test_all_tables_are_as_of_one_moment(source, tmp_path):
    source.run("CREATE TABLE a (id INT); CREATE TABLE b (id INT); INSERT INTO a VALUES (1); INSERT INTO b VALUES (1)")

    def write_meanwhile(stage, done):
        if stage.startswith("Reading"):
            source.run("INSERT INTO a VALUES (2); DELETE FROM b")

    with loaded(source, tmp_path, progress=write_meanwhile) as database:
        assert database.connection.sql("FROM a UNION ALL FROM b").fetchall() == [(1,), (1,)]
    assert source.run("SELECT count(*) FROM b") == [["0"]]


def test_the_password_is_in_no_file_and_no_message(source, tmp_path, capfd):
    source.run("CREATE TABLE t (id INT); INSERT INTO t VALUES (1)")
    unescaped = f"{source.server.scheme}://reader:{PASSWORD}@127.0.0.1:{source.server.port}/{source.name}"
    assert main(["inspect", source.url, "--out", str(tmp_path / "s.yaml")]) == 0
    assert main(["load", unescaped, "--out", str(tmp_path / "out.duckdb")]) == 0
    assert main(["load", source.url + "?nonsense=1", "--out", str(tmp_path / "out.duckdb")]) == 2
    printed = "".join(capfd.readouterr())
    assert "whyview inspect" in printed and "s3cr" not in printed
    assert not [file for file in tmp_path.iterdir() if b"s3cr" in file.read_bytes()]


def refusal(url, tmp_path, capfd, **options):
    """The message of a load that must fail with nothing else to say, and leave nothing."""
    with pytest.raises(whyview.WhyviewError) as caught:
        whyview.load(url, tmp_path / "out.duckdb", **options)
    assert list(tmp_path.iterdir()) == [] and "\n" not in str(caught.value)
    assert "s3cr" not in "".join(traceback.format_exception(caught.value)) and capfd.readouterr() == ("", "")
    return str(caught.value)


def test_a_wrong_password(source, tmp_path, capfd):
    message = refusal(source.server.url(source.name, "s3cr-not"), tmp_path, capfd)
    assert message.startswith(f"Cannot connect to {source.server.scheme}://reader@127.0.0.1")
    assert ("password authentication failed" if source.is_postgres else "Access denied") in message


def test_an_unreadable_table(source, tmp_path, capfd):
    source.run("CREATE TABLE a (id INT); CREATE TABLE wages (id INT, amount INT)")
    source.run(f"REVOKE SELECT ON {'a, wages' if source.is_postgres else source.name + '.*'} FROM reader")
    source.run("GRANT SELECT ON a TO reader; GRANT SELECT (id) ON wages TO reader")
    message = refusal(source.url, tmp_path, capfd)
    assert message.startswith("Cannot read the table wages") and "denied" in message and "--tables" in message
    with loaded(source, tmp_path, tables=["a"]) as database:
        assert list(database.catalog.tables) == ["a"]


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_load_that_is_cut_off_or_stopped_halfway(source, tmp_path, capfd):
    fill_large(source)
    source.run("ANALYZE large" if source.is_postgres else "ANALYZE TABLE large")
    sessions = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'reader'"

    def cut(stage, done):
        if stage == "Reading large" and done > 0:
            source.run(sessions if source.is_postgres else "KILL USER reader")

    def stop(stage, done):
        if stage == "Reading large" and done > 0:
            raise whyview.WhyviewError(f"Stopped at {done:.1f}")

    message = refusal(source.url, tmp_path, capfd, progress=cut)
    assert message.startswith("Cannot read the table large") and message.endswith("the connection was lost.")
    assert refusal(source.url, tmp_path, capfd, progress=stop).startswith("Stopped at 0.")


def test_a_network_that_fails_halfway(source, tmp_path, capfd):
    """Unlike a server that ends the session, this sends no error: the rows just stop."""
    fill_large(source)

    def relay(listener, remaining=30_000_000):
        while remaining > 0:
            with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", source.server.port)) as far:
                while remaining > 0 and (data := (ready := select.select([near, far], [], [])[0][0]).recv(1 << 16)):
                    (far if ready is near else near).sendall(data)
                    remaining -= len(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=[listener], daemon=True).start()
        url = source.url.replace(f":{source.server.port}/", f":{listener.getsockname()[1]}/")
        assert refusal(url, tmp_path, capfd).endswith("the connection was lost.")


@pytest.mark.parametrize(
    ("url", "parts"),
    [
        ("postgres://u:p%40ss@h:5432/d", ("u", "p@ss", "h:5432", "d")),
        ("mysql+pymysql://u:p@/s?s#@h/my%20db?ssl_ca=x", ("u", "p@/s?s#", "h", "my db")),
        ("postgresql://u@corp:pw@[::1]:1,h2/d", ("u@corp", "pw", "[::1]:1,h2", "d")),
        ("postgresql://h:5432/d?user=a@b&password=p%26w", ("", "p&w", "h:5432", "d")),
        ("postgresql://u@h:5432/d?user=a@b", ("u", None, "h:5432", "d")),
        ("postgresql://u:a?b=c@h/d?application_name=a%40b", ("u", "a?b=c", "h", "d")),
        ("postgresql:///d", ("", None, "", "d")),
    ],
)
def test_a_url_is_taken_apart_and_prints_without_its_password(url, parts):
    found = server_url(url)
    assert (found.user, found.password, found.address, found.database) == parts
    assert found.password is None or found.password not in f"{found} {found!r}"


@pytest.mark.parametrize(
    "rest",
    [
        "u:s3cr@h/d?application_name=etl@other",
        "u:s3cr@h:5432?application_name=etl@other",
        "u:s3cr@h/d?sslrootcert=/home/ann@other/ca.pem",
        "u:s3cr@h/d?flag&application_name=etl@other",
        "u:s3cr@h/d@other",
        "u:123/s3cr?a=b@other/d",
    ],
)
def test_a_url_with_two_readings_is_refused(rest):
    with pytest.raises(whyview.WhyviewError, match=r"two ways.*%40") as caught:
        server_url(f"postgresql://{rest}")
    assert "s3cr" not in str(caught.value)


@pytest.mark.parametrize(
    "arguments",
    [
        ["load", "oracle://u:s3cr@h/d", "--out", "x"],
        ["load", "jdbc:postgresql://h/d?password=s3cr", "--out", "x"],
        ["load", "postgresql://u:s3cr/d", "--out", "x"],
        ["load", "host=h password=s3cr", "--out", "x"],
        ["load", "x", "mysql://u:s3cr@h/d", "--out", "x"],
        ["load", ".", "--out", "mysql://u:s3cr@h/d"],
        ["load", ".", "--out", "x", "--schema", "mysql://u:s3cr@h/d"],
    ],
)
def test_a_misplaced_url_is_not_repeated(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert "s3cr" not in capsys.readouterr().err


@pytest.mark.parametrize(("scheme", "module"), [("postgres", "adbc_driver_postgresql"), ("mysql", "pymysql")])
def test_a_missing_driver_names_its_extra(scheme, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(whyview.WhyviewError, match=rf"pip install '\.\[{scheme}\]'"):
        whyview.inspect(f"{scheme}://127.0.0.1/d")
