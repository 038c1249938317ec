"""Any Python object with `predict` or `predict_proba`, such as a scikit-learn pipeline. It cannot be saved."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from whyview.models.estimators.estimator import Estimator, Usage, is_text, label, numbers
from whyview.sql.errors import WhyviewError


class Live(Estimator):
    format, library = "python", "Python"

    def __init__(self, model: Any) -> None:
        super().__init__(b"", Usage())
        self._model, self._as_categories = model, False
        names = getattr(model, "feature_names_in_", None)
        self.names = None if names is None else list(map(str, names))
        self.count = getattr(model, "n_features_in_", None) if names is None else len(names)
        self.classes = list(map(label, getattr(model, "classes_", ())))
        if self.classes and not hasattr(model, "predict_proba"):
            raise WhyviewError(
                f"This {type(model).__name__} gives classes, and no probabilities. Wrap it in CalibratedClassifierCV."
            )
        if self.classes or not hasattr(model, "predict"):
            self.kinds = ("binary", "multiclass")

    def bind(self, fields: Sequence[pa.Field], kind: str) -> None:
        super().bind(fields, kind)
        self.categorical = {at for at, field in enumerate(fields) if is_text(field.type)}

    def encode(self, position: int, values: pa.Array) -> Any:
        return numbers(values) if pa.types.is_boolean(values.type) and values.null_count else values.to_pandas()

    def predict(self, columns: Sequence[Any]) -> np.ndarray:
        frame = pd.DataFrame(dict(zip(self.names or [field.name for field in self._fields], columns, strict=True)))
        if self.names is None and self.count is not None:  # It was trained on an array.
            return self._call(frame.to_numpy())
        if not self._as_categories:
            try:
                return self._call(frame)
            except (TypeError, ValueError):
                if not self.categorical:
                    raise
        # Boosted trees take text only as pandas categories.
        outputs = self._call(frame.astype({frame.columns[at]: "category" for at in self.categorical}))
        self._as_categories = True
        return outputs

    def _call(self, rows: Any) -> np.ndarray:
        probabilities = self._kind != "regression" and hasattr(self._model, "predict_proba")
        return np.asarray((self._model.predict_proba if probabilities else self._model.predict)(rows))
