"""CatBoost's own format, and its JSON. Training has already cut the model off at the best iteration."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from whyview.models.estimators.estimator import (
    Estimator,
    Usage,
    check_number,
    label,
    library,
    null_doubt,
    numbers,
)

MAGIC = b"CBM1"

_KINDS = {
    **dict.fromkeys(("Logloss", "CrossEntropy", "Focal"), ("binary",)),
    **dict.fromkeys(("MultiClass", "MultiClassOneVsAll"), ("multiclass", "binary")),
}


class CatBoost(Estimator):
    format, library = "catboost", "CatBoost"
    missing_texts = ("nan", "None", "", "NA", "<NA>", "missing", "unknown", "-1", "-999")

    def __init__(self, data: bytes, usage: Usage) -> None:
        super().__init__(data, usage)
        self._catboost = library("catboost", "catboost", self.library)
        self._model = model = self._catboost.CatBoost()
        with tempfile.TemporaryDirectory(prefix="whyview-") as folder:
            (file := Path(folder) / "model").write_bytes(data)
            model.load_model(str(file), "cbm" if data.startswith(MAGIC) else "json")
        names, self._loss = model.feature_names_, model.get_all_params().get("loss_function", "").partition(":")[0]
        self.count, self.size = len(names), len(model.get_leaf_values())
        self.names = None if all(name in ("", str(at)) for at, name in enumerate(names)) else names
        self.kinds = _KINDS.get(self._loss, ("regression",))
        self.classes = list(map(label, model.classes_))
        self.categorical = set(model.get_cat_feature_indices())
        self._texts = {*self.categorical, *model.get_text_feature_indices()}
        with suppress(self._catboost.CatBoostError):  # A file without the weights of its leaves cannot tell.
            self.used = set(np.flatnonzero(model.get_feature_importance(type="PredictionValuesChange")).tolist())

    def bind(self, fields: Sequence[pa.Field], kind: str) -> None:
        super().bind(fields, kind)
        for field in (field for at, field in enumerate(fields) if at not in self._texts):
            check_number(field)

    def encode(self, position: int, values: pa.Array) -> np.ndarray:
        """CatBoost hashes a category's text, which for a whole number or a truth value is its digits."""
        if position not in self._texts:
            return numbers(values).astype(np.float32)
        words = (values.cast(pa.int8()) if pa.types.is_boolean(values.type) else values).cast(pa.string())
        return words.fill_null(self.missing_text).to_numpy(zero_copy_only=False)

    def predict(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        rows = np.array(columns, dtype=object if self._texts else np.float32).T
        if self._loss in _KINDS:
            return self._model.predict(rows, prediction_type="Probability")
        outputs = self._model.predict(rows, "Exponent" if self._loss in ("Poisson", "Tweedie") else "RawFormulaVal")
        return outputs[:, 0] if self._loss == "RMSEWithUncertainty" else outputs

    def doubts(self, columns: Sequence[pa.Array]) -> list[str]:
        return [
            null_doubt(self._fields[at].name, self.missing_text) for at in sorted(self._texts) if columns[at].null_count
        ]
