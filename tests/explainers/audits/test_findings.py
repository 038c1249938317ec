"""Each kind of finding, on a database made to have it."""

import json
import zipfile

import duckdb
import numpy as np
import pytest

import whyview
from support import planted
from support.databases import shop as write_shop
from whyview import text
from whyview.models.training import fit


def test_one_column_that_carries_a_good_model_is_warned_of(tmp_path, capsys):
    random = np.random.default_rng(0)
    wait, length = random.normal(size=(2, 3000))
    database, task = planted.trips(tmp_path, wait + random.normal(0, 0.6, 3000) > 0.7, wait=wait, length=length)
    audit = whyview.audit(database, planted.function("1 / (1 + exp(2 - 3 * wait))", "trips"), task)
    assert [(f.kind, f.column) for f in audit.findings] == [("dominant-column", "trips.wait")]
    assert 0.85 < audit.quality < 0.95 and audit.passed and audit.verdict == "warning"
    text.show_audit(audit)
    *_, checked, last = capsys.readouterr().out.splitlines()
    assert checked.startswith("Checked: ") and last == "WARNING: have a look at trips.wait."


@pytest.fixture(scope="module")
def ordered(tmp_path_factory):
    """Boats leave a lock in the order of their minutes unless it is jammed. Only the file's order shows that."""
    random = np.random.default_rng(0)
    jammed, minutes = random.random(240) < 0.5, np.sort(random.integers(0, 60, (240, 30)))
    minutes[jammed] = random.permuted(minutes[jammed], axis=1)
    lock = np.repeat(np.arange(240), 30)
    boats = {"id": random.permutation(len(lock)), "lock": lock, "minute": minutes.ravel(), "late": jammed[lock] * 1}
    boats["hour"] = planted.NOW + lock * np.timedelta64(1, "h")
    schema = {
        "locks": {"primary_key": "id"},
        "boats": {"primary_key": "id", "time_column": "hour", "foreign_keys": [{"columns": "lock", "parent": "locks"}]},
    }
    tables, task = (
        {"locks": {"id": np.arange(240)}, "boats": boats},
        {"entity": "boats", "label": "late", "time": "hour"},
    )
    return planted.database(tmp_path_factory.mktemp("ordered"), tables, task, schema)


@pytest.mark.slow
def test_a_network_that_breaks_ties_by_the_file_reads_its_order(ordered, monkeypatch):
    monkeypatch.setattr(fit, "_TIES", "file")
    audit = whyview.audit(*planted.trained(*ordered))
    assert audit.quality > 0.9 and audit.verdict == "alarm"
    assert [finding.kind for finding in audit.findings if finding.severity == "alarm"] == ["row-order"]
    first = audit.explanation.drivers[0]
    assert (first.label, first.path) == ("boats.minute in other rows with the same lock", ["boats.lock"] * 2)


def test_new_training_cannot_read_the_files_order(ordered):
    subject = planted.trained(*ordered, epochs=4)
    with zipfile.ZipFile(subject[1]) as bundle:
        manifest = json.loads(bundle.read("manifest.json"))
    assert manifest["sampling"]["ties"] == "seeded" and manifest["metrics"]["val_roc_auc"] < 0.75


@pytest.mark.parametrize(("order", "found"), [("", ["row-order"]), ("ORDER BY id", [])])
def test_a_function_that_reads_the_files_order_is_found(ordered, order, found):
    last = planted.function(f"SELECT 1 - last(minute {order}) / 60 FROM boats WHERE lock = e.lock", "boats")
    audit = whyview.audit(ordered[0], last, ordered[1])
    assert [finding.kind for finding in audit.findings if finding.kind == "row-order"] == found


def test_values_from_the_future_are_found_in_every_encoding(tmp_path):
    encodings = {
        "paid_at": "epoch({})::BIGINT",
        "packed_at": "epoch_ms({})",
        "sent_at": "epoch_us({})",
        "seen_at": "epoch_ns({})",
        "due_date": "strftime({}, '%Y%m%d')::INT",
        "billed_date": "{}::DATE - DATE '1899-12-30'",
        "closed": "{}::VARCHAR",
        "audit_year": "year({})",
    }
    path = write_shop(tmp_path / "shop.duckdb")
    with duckdb.connect(path) as connection:
        later = "(day + to_days(if(id < 30, 400, -2)))"
        added = ", ".join(f"{form.format(later)} AS {name}" for name, form in encodings.items())
        connection.execute(f"CREATE OR REPLACE TABLE orders AS SELECT *, {added}, 1700000 + id AS serial FROM orders")
    audit = whyview.audit(path, lambda connection, instances: [0.5] * len(instances), "churn")
    assert {f.column: f.evidence["values_after"] for f in audit.findings} == {f"orders.{n}": 30 for n in encodings}
