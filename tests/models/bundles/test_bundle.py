import json
import shutil
import zipfile

import duckdb
import pytest
import safetensors.torch
import torch

import whyview
from whyview import WhyviewError
from whyview.models.bundles.model import load_model


def rewritten(shop, path, **members):
    with zipfile.ZipFile(shop.model) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            change = members.get(name.partition(".")[0], lambda data: data)
            new.writestr(name, change(old.read(name)))
    return path


def edited(change):
    def edit(data):
        manifest = json.loads(data)
        change(manifest)
        return json.dumps(manifest)

    return edit


def test_a_bundle_saves_to_the_bytes_that_it_was_read_from(shop, tmp_path):
    assert load_model(shop.model).save(tmp_path / "again").read_bytes() == shop.model.read_bytes()


def test_the_network_is_built_on_the_loaded_weights_and_draws_no_random_number(shop):
    model, state = load_model(shop.model, "cpu"), torch.get_rng_state()
    model.network.get_parameter("head.lins.0.bias").fill_(7)
    assert model.weights["head.lins.0.bias"].tolist() == [7]
    assert torch.equal(torch.get_rng_state(), state) and not model.network.training


def test_weights_of_another_precision_are_converted(shop, tmp_path):
    def doubled(data):
        weights = safetensors.torch.load(data)
        return safetensors.torch.save({name: w.double() if w.is_floating_point() else w for name, w in weights.items()})

    wide = rewritten(shop, tmp_path / "wide", weights=doubled)
    assert whyview.predict(shop.database, wide, shop.task).equals(whyview.predict(*shop))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"manifest": lambda data: data[:50]}, "corrupt"),
        ({"weights": lambda data: data[:-9]}, "corrupt"),
        ({"manifest": edited(lambda m: m.update(format_version=2))}, "Upgrade whyview"),
        ({"manifest": edited(lambda m: m.pop("tables"))}, "tables: Field required"),
        ({"manifest": edited(lambda m: m["architecture"].update(channels=16))}, "shapes"),
        ({"manifest": edited(lambda m: m["architecture"].update(type="os:system"))}, "not installed"),
    ],
)
def test_a_damaged_bundle_is_refused(shop, tmp_path, members, message):
    with pytest.raises(WhyviewError, match=message):
        load_model(rewritten(shop, tmp_path / "bad", **members))


def changed_copy(shop, tmp_path, statement):
    path = shutil.copy(shop.database, tmp_path / "changed.duckdb")
    with duckdb.connect(path) as connection:
        connection.execute(statement)
    return path


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("ALTER TABLE orders DROP amount", r"no column orders\.amount"),
        ("ALTER TABLE customers ALTER age TYPE VARCHAR", r"customers\.age is VARCHAR"),
        ("ALTER TABLE orders DROP customer", r"orders\.customer"),
    ],
)
def test_a_schema_that_does_not_fit_names_the_column(shop, tmp_path, statement, message):
    with pytest.raises(WhyviewError, match=message):
        whyview.predict(changed_copy(shop, tmp_path, statement), shop.model, shop.task)


def test_a_bundle_runs_on_a_newer_database(shop, tmp_path):
    """New categories, columns and types, deleted rows, and anything after the horizon change no prediction."""
    statement = """
        INSERT INTO customers SELECT id + 1000, 30, 'Aachen', born FROM customers;
        ALTER TABLE customers ADD nickname VARCHAR; ALTER TABLE customers ALTER age TYPE DOUBLE;
        DELETE FROM orders WHERE day > '2020-04-01' AND id % 2 = 0;
        UPDATE orders SET amount = 1e9 WHERE day > '2020-04-01'"""
    newer = changed_copy(shop, tmp_path, statement)
    assert whyview.predict(newer, shop.model, shop.task).equals(whyview.predict(*shop))


def test_an_unknown_device_is_refused(shop):
    with pytest.raises(WhyviewError, match="no device cuda:63"):
        whyview.predict(*shop, device="cuda:63")
    with pytest.raises(WhyviewError, match="Unknown device 'gpu'"):
        whyview.predict(*shop, device="gpu")
