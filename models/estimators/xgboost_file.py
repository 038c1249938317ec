"""XGBoost's JSON and UBJSON formats."""

import json
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from whyview.models.estimators.estimator import (
    Estimator,
    Usage,
    check_number,
    codes,
    fits,
    is_text,
    library,
    numbers,
    probabilities,
)
from whyview.sql.errors import WhyviewError

_KINDS = {"binary": ("binary",), "multi": ("multiclass", "binary")}
_GIVING_NO_PROBABILITIES = ("binary:logitraw", "multi:softmax")


class _Texts:
    """Categories of text. XGBoost 3 takes pandas' lengths in characters for lengths in bytes.

    So past ASCII it cuts them in the wrong places, and the file lacks the end of the last ones.
    """

    def __init__(self, stored: pa.Array) -> None:
        _, offsets, data = stored.buffers()
        spans = list(pairwise(np.frombuffer(offsets, np.int32, len(stored) + 1).tolist()))
        raw = data.to_pybytes()[: spans[-1][1]] if spans else b""
        text = raw.decode(errors="ignore")
        self.starts, self._lengths = [text[a:b] for a, b in spans], [b - a for a, b in spans]
        self._cut = [at for at, start in enumerate(self.starts) if len(start) < self._lengths[at]]
        # A file that another library or a later version wrote has them right.
        self._whole = {raw[a:b].decode(errors="replace"): at for at, (a, b) in enumerate(spans)}
        self._whole |= {start: at for at, start in enumerate(self.starts) if at not in self._cut}

    def codes(self, values: pa.Array, feature: str) -> np.ndarray:
        distinct = values.dictionary_encode()
        known = [self._code(value, feature) for value in distinct.dictionary.to_pylist()]
        return np.array([*known, np.nan], dtype=np.float32)[distinct.indices.fill_null(-1).to_numpy()]

    def _code(self, value: str, feature: str) -> float:
        if value in self._whole:
            return self._whole[value]
        fitting = [at for at in self._cut if len(value) == self._lengths[at] and value.startswith(self.starts[at])]
        if len(fitting) > 1:
            raise WhyviewError(
                f"XGBoost saved only part of the categories of {feature}, as it does for text that is not ASCII, and "
                f"{value!r} could be several of them. Train on ASCII names or on codes."
            )
        return fitting[0] if fitting else np.nan


class XGBoost(Estimator):
    format, library = "xgboost", "XGBoost"

    def __init__(self, data: bytes, usage: Usage) -> None:
        super().__init__(data, usage)
        self._xgboost = library("xgboost", "xgboost", self.library)
        if not data.rstrip().endswith(b"}"):
            raise ValueError("it is cut short")
        self._booster = booster = self._xgboost.Booster(model_file=bytearray(data.removeprefix(b"\xef\xbb\xbf")))
        learner = json.loads(booster.save_config())["learner"]
        self._objective, self._linear = learner["objective"]["name"], learner["gradient_booster"]["name"] == "gblinear"
        self.kinds = _KINDS.get(self._objective.partition(":")[0], ("regression",))
        if self._objective == "reg:logistic":
            self.kinds = ("binary", "regression")
        self.names, self.count = booster.feature_names, booster.num_features()
        self.categorical = {at for at, kind in enumerate(booster.feature_types or ()) if kind == "c"}
        stored = booster.get_categories(export_to_arrow=True) if self.categorical else None
        lists = [] if stored is None or stored.empty() else stored.to_arrow()
        arrays = {at: values for at, (_, values) in enumerate(lists) if values is not None}
        self._texts = {at: _Texts(values) for at, values in arrays.items() if is_text(values.type)}
        self._categories = {
            at: self._texts[at].starts if at in self._texts else v.to_pylist() for at, v in arrays.items()
        }
        best, self._all = booster.attr("best_iteration"), booster.num_boosted_rounds()
        self._best = self._all if best is None or self._linear else int(best) + 1
        if not self._linear:
            splits = booster.get_score(importance_type="weight")
            names = self.names or [f"f{at}" for at in range(self.count)]
            self.used = {at for at, name in enumerate(names) if name in splits}
            self.size = int(sum(np.sum(count) for count in splits.values()))

    def bind(self, fields: Sequence[pa.Field], kind: str) -> None:
        super().bind(fields, kind)
        for at, field in enumerate(fields):
            if at in self._categories and not fits(field, self._categories[at]):
                raise WhyviewError(
                    f"The feature {field.name} is {field.type} in the query, but in training it had values such as "
                    f"{self._categories[at][0]!r}."
                )
            if at not in self.categorical:
                check_number(field)
            elif at not in self._categories:
                check_number(field, "Files from before XGBoost 3.1 hold no categories: return its code in training.")

    def encode(self, position: int, values: pa.Array) -> np.ndarray:
        if position in self._texts:
            return self._texts[position].codes(values, self._fields[position].name)
        exact = codes(values, self._categories[position]) if position in self._categories else numbers(values)
        return exact.astype(np.float32)

    def predict(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        rows, margins = np.array(columns).T.copy(), self._objective in _GIVING_NO_PROBABILITIES
        if self._linear:
            outputs = self._booster.predict(self._xgboost.DMatrix(rows), output_margin=margins, validate_features=False)
        else:
            rounds, wanted = (0, self._all if self.usage.all_rounds else self._best), "margin" if margins else "value"
            outputs = self._booster.inplace_predict(
                rows, iteration_range=rounds, predict_type=wanted, validate_features=False
            )
        return probabilities(outputs.reshape(len(rows), -1)) if margins else outputs

    def other_usages(self) -> list[Usage]:
        return [Usage(all_rounds=True)] * (self._best < self._all)

    def doubts(self, columns: Sequence[pa.Array]) -> list[str]:
        stopped = (
            f"The first {self._best} of its {self._all} rounds are used, up to the best iteration, as XGBClassifier "
            "and XGBRegressor do. Booster.predict uses all by default: verifying against its outputs settles that."
        )
        coded = sorted(set(self.categorical).difference(self._categories))
        return [stopped] * (self._best < self._all and not self.usage.all_rounds) + [
            f"The file holds no categories for {self._fields[at].name}, so its values are taken for their codes."
            for at in coded
        ]
