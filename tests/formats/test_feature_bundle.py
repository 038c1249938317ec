"""A feature model's bundle of format 1 keeps giving the predictions that LightGBM gave when it was written."""

from pathlib import Path

import pytest

import whyview
from support.feature_models import shop


def test_format_1_opens(tmp_path):
    found = whyview.predict(shop(tmp_path / "shop.duckdb"), Path(__file__).with_name("features-v1.whyview"), "binary")
    expected = [0.748181, 0.55589, 0.690433, 0.93443, 0.858542, 0.933215]
    assert found.prediction[:6].tolist() == pytest.approx(expected, abs=1e-6)
