"""Files that a release wrote keep opening, with the same predictions and scores.

Each `v<N>.zip` holds a database, a bundle and a result in that version of their formats. Never write one again;
add the next beside it.
"""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import whyview


@pytest.mark.parametrize("archive", sorted(Path(__file__).parent.glob("v*.zip")), ids=lambda path: path.stem)
def test_stored_files_open_whole(archive, tmp_path):
    zipfile.ZipFile(archive).extractall(tmp_path)
    subject = (tmp_path / "shop.duckdb", tmp_path / "shop.whyview", "churn")
    expected = pd.read_csv(tmp_path / "predictions.csv")
    np.testing.assert_allclose(whyview.predict(*subject).raw_output, expected.raw_output, atol=1e-4)
    result = whyview.read_result(tmp_path / "result.json")
    assert result.ranking and result.direction and result.columns and result.joins
    assert whyview.score(*subject, result.sql).deviation.mean == pytest.approx(result.deviation.mean, abs=1e-5)
