"""Names with spaces, dots, quotes, other scripts and SQL keywords, from CSV files to views that run."""

# ruff: noqa: RUF001

import duckdb
import pytest

from whyview.sql.ingest.load import inspect
from whyview.sql.perturbations.rewrite import perturb
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.write import script, views

PARENT, CHILD = 'o\'brien "v1.2"', "order"
FILES = {
    f"{PARENT}.csv": '客户 id,select,"a ""b"".c",$x: #y\n1,it\'s,"say ""hi""",1\n2,--,\'; DROP,0\n3,?,%,1\n',
    f"{CHILD}.csv": "id,客户 id,from,null,группа\n1,1,2024-01-01,5,а\n2,3,2024-01-02,6,б\n3,3,2024-01-03,7,в\n",
}
TASKS = """tasks: {"it's": {entity: 'o''brien "v1.2"', label: "$x: #y"}}\n"""


@pytest.mark.parametrize("joined", [False, True])
def test_views_run_in_a_stock_duckdb(folder, loaded, tmp_path, joined):
    source = folder(FILES)
    database = loaded(source, inspect(source) + TASKS)
    database.close()
    catalog = database.catalog
    assert list(catalog.tables[PARENT].columns) == ["客户 id", "select", 'a "b".c', "$x: #y"]
    shown = {PARENT: ["select", 'a "b".c'], CHILD: ["客户 id", "null"]}
    statements = views(Explanation.showing(catalog, shown), catalog, PARENT, joined)
    perturb(database.path, "it's", script(statements), tmp_path / "perturbed.duckdb")

    results = []
    for path in (database.path, tmp_path / "perturbed.duckdb"):
        with duckdb.connect(path) as connection:
            connection.execute(script(statements))
            results.append([sorted(connection.table(quoted(view.name)).fetchall()) for view in statements])
    assert results[0] == results[1]
    assert results[0][0] == [(1, "it's", 'say "hi"'), (2, "--", "'; DROP"), (3, "?", "%")]
    assert len(results[0][1]) == 3


def quoted(name):
    return '"' + name.replace('"', '""') + '"'
