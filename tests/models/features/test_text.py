import os

import duckdb
import pytest

import whyview
from whyview.models.bundles.manifest import read_manifest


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
