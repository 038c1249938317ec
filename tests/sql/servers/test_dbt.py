"""dbt itself builds the exports. .ci/sources installs it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import whyview
from support.aggregates import RULES, shop, three_classes, with_views
from support.other_systems import copy_tables
from support.servers import PASSWORD

DBT = Path(sys.prefix) / "dbt" / "bin" / "dbt"


def test_one_project_builds_several_exports(postgres, tmp_path):
    database, project = (
        shop(tmp_path / "shop.duckdb", RULES["recent"], kind="multiclass", customers=150),
        tmp_path / "p",
    )
    (project / "models").mkdir(parents=True)
    access = {"host": "127.0.0.1", "port": postgres.server.port, "user": "reader", "password": PASSWORD}
    output = {"type": "postgres", "dbname": postgres.name, "schema": "built", **access}
    (project / "profiles.yml").write_text(yaml.safe_dump({"p": {"target": "t", "outputs": {"t": output}}}))
    (project / "dbt_project.yml").write_text("{name: p, profile: p}")
    scripts = {
        prefix: whyview.distill(database, three_classes, "rule", max_terms=terms).sql
        for prefix, terms in (("", 1), ("second_", 3))
    }
    commented = "-- {{ 1 / 0 }} {% if */ '\nCREATE VIEW why_features AS SELECT id FROM customers WHERE id < 7"
    for folder, sql in zip(("first", "second", "third"), (*scripts.values(), commented), strict=True):
        whyview.export(sql, "postgres", dbt=project / "models" / folder)
        sources = project / "models" / folder / "sources.yml"
        sources.write_text(sources.read_text().replace("schema: main", "schema: public"))
    with with_views(database, scripts[""]) as duck:
        copy_tables(duck, postgres)
    postgres.run(f"GRANT CREATE ON DATABASE {postgres.name} TO reader")

    run = [DBT, "run", "--no-send-anonymous-usage-stats", "--profiles-dir", "."]
    done = subprocess.run(run, cwd=project, env=os.environ | {"DO_NOT_TRACK": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    outputs = []
    for prefix, sql in scripts.items():
        with with_views(database, sql) as duck:
            ours = [value for (value,) in duck.sql("SELECT raw_output_0 FROM why_prediction ORDER BY 1").fetchall()]
        theirs = postgres.run(f"SELECT raw_output_0 FROM built.{prefix}why_prediction ORDER BY 1")
        assert [float(value) for (value,) in theirs] == pytest.approx(ours, abs=1e-9)
        outputs.append(ours)
    assert outputs[0] != outputs[1]
    assert postgres.run("SELECT max(id) FROM built.third_why_features") == [["6"]]
