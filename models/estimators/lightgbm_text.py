"""LightGBM's text format. Saving has already cut it off at the best iteration."""

import json
import re
from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np
import pyarrow as pa

from whyview.models.estimators.estimator import Estimator, Usage, check_number, codes, fits, is_text, library, numbers
from whyview.sql.errors import WhyviewError

_KINDS = {
    "binary": ("binary",),
    "cross_entropy": ("binary", "regression"),
    "multiclass": ("multiclass", "binary"),
    "multiclassova": ("multiclass", "binary"),
}
_MOST_PAIRINGS = 100_000


class LightGBM(Estimator):
    format, library = "lightgbm", "LightGBM"

    def __init__(self, data: bytes, usage: Usage) -> None:
        super().__init__(data, usage)
        text = data.decode("utf-8-sig").replace("\r\n", "\n")
        trees, ended, trailer = text.rpartition("\nend of parameters")
        if not ended or "\nend of trees" not in trees:
            raise ValueError("it is cut short")
        try:
            self._lists = json.loads(trailer.strip().removeprefix("pandas_categorical:") or "null") or []
        except ValueError:
            raise ValueError("it is cut short in its categories") from None
        # With the trees' sizes it parses them in threads, where an error ends the process.
        text = re.sub(r"(?m)^tree_sizes=.*\n", "", text, count=1)
        self._booster = booster = library("lightgbm", "lightgbm", self.library).Booster(model_str=text)
        header = dict(re.findall(r"(?m)^(\w+)=(.*)$", trees.partition("\nTree=")[0]))
        if booster.num_trees() != len(header.get("tree_sizes", "").split()) and "tree_sizes" in header:
            raise ValueError("some of its trees are missing")
        self.count, names = booster.num_feature(), booster.feature_name()
        self.names = None if names == [f"Column_{at}" for at in range(len(names))] else names
        self.kinds = _KINDS.get(header.get("objective", "").partition(" ")[0], ("regression",))
        splits = booster.feature_importance("split")
        self.size, self.used = int(splits.sum()), set(np.flatnonzero(splits).tolist())
        infos = header["feature_infos"].split()
        self._highest = list(map(_highest_code, infos))
        declared = re.search(r"(?m)^\[categorical_feature: ([\d,]+)\]", trees)
        self._declared = {at for at, info in enumerate(infos) if info != "none" and info[0] != "["}
        self._declared.update(map(int, declared[1].split(",") if declared else ()))

    def bind(self, fields: Sequence[pa.Field], kind: str) -> None:
        super().bind(fields, kind)
        self._categories = dict(zip(self._listed(fields), self._lists, strict=True))
        self.categorical = {*self._declared, *self._categories}
        for field in (field for at, field in enumerate(fields) if at not in self._categories):
            check_number(field, "Return the code that it had in training, or train on a pandas category.")

    def _listed(self, fields: Sequence[pa.Field]) -> Sequence[int]:
        """The features that were pandas categories. The file has their lists of values in order, but not whose."""
        if not self._lists:
            return []
        texts = [at for at, field in enumerate(fields) if is_text(field.type)]
        # An ordered category of numbers is not declared, so at last any feature may be one.
        for among in (sorted(self._declared.difference(texts)), sorted(set(range(len(fields))).difference(texts))):
            chosen = islice(combinations(among, max(len(self._lists) - len(texts), 0)), _MOST_PAIRINGS)
            fitting = [each for each in (sorted([*texts, *others]) for others in chosen) if self._fit(fields, each)]
            if len(fitting) == 1:
                return fitting[0]
            if fitting:
                unclear = ", ".join(fields[at].name for at in sorted(set(fitting[0]) ^ set(fitting[1])))
                raise WhyviewError(
                    f"The LightGBM file does not say which of {unclear} was a pandas category. Train with categories "
                    "of text, or with the same type for both."
                )
        kinds = [f"{len(each)} such as {each[0]!r}" if each else "none" for each in self._lists]
        raise WhyviewError(
            f"The LightGBM file has {len(kinds)} list(s) of categories ({'; '.join(kinds)}), which do not fit the "
            f"query's text features: {', '.join(fields[at].name for at in texts) or 'it has none'}. Return each "
            "feature with the type that it had in training."
        )

    def _fit(self, fields: Sequence[pa.Field], positions: Sequence[int]) -> bool:
        return len(positions) == len(self._lists) and all(
            fits(fields[at], values) and self._highest[at] < len(values)
            for at, values in zip(positions, self._lists, strict=True)
        )

    def encode(self, position: int, values: pa.Array) -> np.ndarray:
        return codes(values, self._categories[position]) if position in self._categories else numbers(values)

    def predict(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        return self._booster.predict(np.array(columns).T)


def _highest_code(info: str) -> float:
    """`info` has a feature's categories or its range in training. Infinite if those cannot be codes."""
    values = [-1.0] if info == "none" else [float(value) for value in info.strip("[]").split(":")]
    return max(values) if all(value.is_integer() and value >= -1 for value in values) else np.inf
