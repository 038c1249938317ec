import os
import tracemalloc

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import whyview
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


@pytest.mark.slow
def test_a_sentence_transformers_model_in_a_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    if not os.environ.get("CI"):
        pytest.importorskip("sentence_transformers", reason="needs the text extra")
    from sentence_transformers import SentenceTransformer
    from sentence_transformers.sentence_transformer.modules import StaticEmbedding
    from tokenizers import Tokenizer, models, pre_tokenizers

    tokenizer = Tokenizer(models.WordLevel({"?": 0, "awful": 1, "lovely": 2}, unk_token="?"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    SentenceTransformer(modules=[StaticEmbedding(tokenizer, embedding_dim=12)]).save(str(tmp_path / "embedder"))
    path = with_reviews(tmp_path)
    check(path, str(tmp_path / "embedder"))
    with pytest.raises(whyview.WhyviewError, match="Cannot load the text embedder"):
        whyview.train(path, "label", tmp_path / "other", embedder=str(tmp_path / "nothing"))
