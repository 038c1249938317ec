"""What only Oracle's MySQL has: vectors, its own time-out, and the certificates that it generates."""

import pytest

import whyview
from whyview.sql.database import Database


def rows(url, tmp_path, name, **options):
    with Database(whyview.load(url, tmp_path / "out.duckdb", tables=name, **options)) as database:
        return database.connection.table(name).fetchall()


def test_a_vector_is_a_list_of_floats(mysql, tmp_path):
    mysql.run("CREATE TABLE t (v VECTOR(2), j JSON)")
    mysql.run("INSERT INTO t VALUES (STRING_TO_VECTOR('[-1.5, 16777215]'), '[\"é\"]'), (NULL, NULL)")
    assert rows(mysql.url, tmp_path, "t") == [([-1.5, 16777215.0], '["é"]'), (None, None)]


def test_the_time_outs_are_lifted_for_the_session(mysql, tmp_path, request):
    request.addfinalizer(lambda: mysql.run("SET GLOBAL max_execution_time = DEFAULT, GLOBAL wait_timeout = DEFAULT"))
    mysql.run("CREATE FUNCTION idle() RETURNS INT NO SQL RETURN @@wait_timeout")
    mysql.run("CREATE VIEW slow AS SELECT sleep(0.6) AS interrupted, idle() > 86400 AS patient")
    mysql.run("SET GLOBAL max_execution_time = 400, GLOBAL wait_timeout = 5")
    assert rows(mysql.url, tmp_path, "slow") == [(0, 1)]


def test_ssl_modes_and_the_charset(mysql, tmp_path):
    mysql.run("CREATE TABLE t (word TEXT); INSERT INTO t VALUES ('é😀')")
    ((folder,),) = mysql.run("SELECT @@datadir")
    ours, other = f"ssl-ca={folder}ca.pem", f"ssl-ca={folder}client-cert.pem"
    for options in ("ssl-mode=REQUIRED&charset=utf8", "sslMode=disabled&charset=latin1", f"ssl-mode=VERIFY_CA&{ours}"):
        assert rows(f"{mysql.url}?{options}", tmp_path, "t") == [("é😀",)]
    for options, cause in {
        ours: "certificate verify failed: IP address mismatch",
        f"ssl-mode=VERIFY_CA&{other}": "certificate verify failed",
        "ssl-mode=VERIFY_IDENTITY": "certificate verify failed",
        "ssl-mode=VERIFY_CA": "Add ssl-ca",
        "ssl-mode=yes": "Unknown ssl-mode",
        "ssl-ca=nothing.pem": "nothing.pem does not exist",
    }.items():
        with pytest.raises(whyview.WhyviewError, match=cause):
            rows(f"{mysql.url}?{options}", tmp_path, "t")


def test_required_tls_is_not_given_up_for_a_server_without_it(mariadb, tmp_path):
    if mariadb.run("SELECT @@have_ssl") == [["YES"]]:
        pytest.skip("this MariaDB makes its own certificate")
    with pytest.raises(whyview.WhyviewError, match="SSL"):
        rows(f"{mariadb.url}?ssl-mode=REQUIRED", tmp_path, "t")
