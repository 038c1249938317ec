import duckdb
import pytest

import whyview
from support.databases import run_views
from support.databases import shop as write_shop
from whyview.sql.samples.lahman import load_lahman


@pytest.mark.slow
def test_a_reference_checkpoint_memorises_drivers_and_has_dead_columns(imported):
    subject = imported("f1-driver-dnf")
    audit = whyview.audit(*subject, forbid=["results.position", "circuits.alt"])
    kinds = {finding.column: finding.kind for finding in audit.findings}
    assert (kinds["drivers.driverRef"], kinds["results.milliseconds"]) == ("identifier", "dead-column")
    assert "drivers.dob" not in kinds and "races.year" not in kinds and "results.grid" not in kinds
    assert audit.passed and all(finding.severity != "alarm" for finding in audit.findings)
    assert audit.quality == pytest.approx(0.724, abs=0.001)
    with duckdb.connect(subject.database, read_only=True) as connection:
        assert all(connection.execute(finding.sql).fetchall() for finding in audit.findings)


def test_values_dated_after_their_row_are_counted(tmp_path):
    path = write_shop(tmp_path / "shop.duckdb")
    with duckdb.connect(path) as connection:
        connection.execute("""ALTER TABLE orders ADD returned DATE; ALTER TABLE orders ADD asked DATE;
            UPDATE orders SET returned = day::DATE + if(id < 30, 9, 0), asked = day::DATE - 2""")
    (finding,) = whyview.audit(path, lambda connection, instances: [0.5] * len(instances), "churn").findings
    assert (finding.kind, finding.column, finding.evidence["values_after"]) == ("future-value", "orders.returned", 30)
    with duckdb.connect(path, read_only=True) as connection:
        assert connection.execute(finding.sql).df().id.max() < 30


@pytest.mark.slow
def test_the_full_lahman_database_is_explained_and_its_leak_is_found(tmp_path):
    database, task = load_lahman(tmp_path / "lahman.duckdb"), "plays-next-season-leaky"
    subject = (
        database,
        whyview.train(database, task, tmp_path / "model", epochs=1, batch_size=256, neighbors=[4, 2]),
        task,
    )
    audit = whyview.audit(*subject)
    assert [finding.column for finding in audit.findings if finding.severity == "alarm"] == ["People.finalGame"]
    with duckdb.connect(database, read_only=True) as connection:
        assert len(connection.execute(audit.findings[0].sql).fetchall()) == 20
    others = [whyview.explain(*subject, language=language, max_size=3) for language in ("join", "selection")]
    for result in (audit.explanation, *others):
        assert result.size > 0 and result.deviation.mean < result.empty_deviation.mean
        assert len(run_views(database, result)["why_People"]) > 0
