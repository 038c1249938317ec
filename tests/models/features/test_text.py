import os
import tracemalloc

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import whyview
from support.relbench_model import pretend_to_train, write_dataset
from whyview.models.bundles.manifest import Feature, read_manifest
from whyview.models.features.cells import encode
from whyview.models.features.text import HASH_DIMENSION, hash_embedder


def with_reviews(folder):
    """Whether a customer leaves is written in their review."""
    path = whyview.generate("two-groups", folder / "db.duckdb", entities=600)
    with duckdb.connect(path) as connection:
        connection.execute("""
            CREATE OR REPLACE TABLE customers AS
            SELECT customer_id, age, 'order ' || customer_id || ' was really ' || if(label, 'awful', 'lovely') AS review
            FROM customers JOIN _whyview.task_1 USING (customer_id) ORDER BY customer_id""")
    return path


def check(path, embedder):
    model = whyview.train(path, "label", path.with_suffix(".whyview"), embedder=embedder, epochs=15, neighbors=[])
    assert read_manifest(model).embedder == embedder and read_manifest(model).metrics["val_roc_auc"] > 0.99
    assert whyview.explain(path, model, "label").columns == ["customers.review"]


def test_text_works_offline_by_default(tmp_path):
    check(with_reviews(tmp_path), "hash")


@pytest.mark.slow
def test_long_notes_get_the_vectors_that_they_have_alone_in_bounded_memory():
    words = np.random.default_rng(0).integers(0, 9999, (900, 800))
    notes = [None, "", *(" É".join(map(str, note)) for note in words), "x"]
    feature = Feature(name="note", kind="text", family="text", dimension=HASH_DIMENSION)
    values = pa.array(notes)
    tracemalloc.start()
    vectors, (_, peak) = encode(feature, values, None), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * values.nbytes
    assert np.array_equal(vectors, [hash_embedder(pa.array([note or ""]))[0] for note in notes])


@pytest.fixture
def embedder(tmp_path, monkeypatch):
    """The folder of a tiny sentence-transformers model."""
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    if not os.environ.get("CI"):
        pytest.importorskip("sentence_transformers", reason="needs the text extra")
    from sentence_transformers import SentenceTransformer
    from sentence_transformers.sentence_transformer.modules import StaticEmbedding
    from tokenizers import Tokenizer, models, pre_tokenizers

    tokenizer = Tokenizer(models.WordLevel({"?": 0, "awful": 1, "lovely": 2, "tea": 3, "kites": 4}, unk_token="?"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    SentenceTransformer(modules=[StaticEmbedding(tokenizer, embedding_dim=12)]).save(str(tmp_path / "embedder"))
    return str(tmp_path / "embedder")


@pytest.mark.slow
def test_a_sentence_transformers_model_in_a_folder(tmp_path, embedder):
    path = with_reviews(tmp_path)
    check(path, embedder)
    with pytest.raises(whyview.WhyviewError, match="Cannot load the text embedder"):
        whyview.train(path, "label", tmp_path / "other", embedder=str(tmp_path / "nothing"))


@pytest.mark.slow
def test_a_checkpoint_is_imported_with_the_embedder_that_it_was_trained_with(tmp_path, embedder):
    from sentence_transformers import SentenceTransformer

    folder, theirs = write_dataset(tmp_path / "forum"), SentenceTransformer(embedder)
    run = pretend_to_train(folder, tmp_path, embed=lambda texts: theirs.encode(texts.to_pylist()))
    database = whyview.load(folder, tmp_path / "forum.duckdb")
    files = (tmp_path / "state_dict.pt", tmp_path / "stypes.json", tmp_path / "model.whyview")
    with pytest.raises(whyview.WhyviewError, match="embedder"):
        whyview.import_model(database, "active", *files, embedder="hash")
    model = whyview.import_model(database, "active", *files, embedder=embedder, verify=tmp_path / "outputs.csv")
    np.testing.assert_allclose(whyview.predict(database, model, "active").raw_output, run.outputs, atol=1e-4)
