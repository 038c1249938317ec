"""From a column in DuckDB to its cells as arrays.

| Kind             | Array             | NULL or unseen |
|------------------|-------------------|----------------|
| numerical        | [n] float32       | NaN            |
| categorical      | [n] int64         | -1             |
| multicategorical | [n] int64 arrays  | left out       |
| timestamp        | [n, 7] int64      | -1             |
| embedding, text  | [n, d] float32    | zeros, or the embedding of `missing_text` |
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from whyview.models.bundles.manifest import CONSTANT, Feature, TableInput
from whyview.models.features.text import HASH, find_embedder, in_pieces
from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Table
from whyview.sql.errors import SchemaMismatchError
from whyview.sql.trees import fill

_TEXT_BYTES = 1 << 22
"""Equal texts are embedded once within this much text. Finding them takes a few copies of it."""


@dataclass(frozen=True)
class Cells:
    """The encoded values of some rows of one table, by feature name."""

    arrays: Mapping[str, np.ndarray]
    count: int

    def __getitem__(self, index: np.ndarray | slice) -> "Cells":
        count = len(range(self.count)[index] if isinstance(index, slice) else index)
        return Cells({name: array[index] for name, array in self.arrays.items()}, count)

    def columns(self, features: list[Feature]) -> list[np.ndarray]:
        return [np.ones(self.count, np.float32) if f.name == CONSTANT else self.arrays[f.name] for f in features]

    def replacing(self, arrays: Mapping[str, np.ndarray]) -> "Cells":
        return Cells({**self.arrays, **arrays}, self.count)


def by_kind(table: TableInput) -> dict[str, list[Feature]]:
    """The features that share an encoder, by the name of its PyTorch Frame stype."""
    groups = groupby(table.features, lambda feature: "embedding" if feature.kind == "text" else feature.kind)
    return {kind: list(features) for kind, features in groups}


def value_sql(table: Table, feature: Feature) -> exp.Expr:
    """The value that `encode` takes, over the columns of `rows.rows`."""
    value, family = rows.slot(table, feature.name), table.family(feature.name)
    if feature.kind == "numerical":
        has_epoch = family in ("time", "date", "timestamp") or table.columns[feature.name] == "INTERVAL"
        return fill("epoch($v)" if has_epoch else "TRY_CAST($v AS DOUBLE)", v=value)
    if feature.kind == "timestamp":
        if family in ("date", "timestamp"):
            return rows.seconds(value)
        moment, clock = (rows.seconds(fill(f"TRY_CAST($v::VARCHAR AS {t})", v=value)) for t in ("TIMESTAMP", "TIME"))
        return moment if feature.day is None else fill("coalesce($a, $day + $b)", a=moment, day=feature.day, b=clock)
    if feature.kind == "embedding":
        return fill("TRY_CAST($v AS FLOAT[])", v=value)
    if feature.kind == "multicategorical" and family == "list":
        return fill("CAST($v AS VARCHAR[])", v=value)
    text = fill("CAST($v AS VARCHAR)", v=value)
    if feature.kind == "multicategorical":
        parts = "list_filter(list_transform(string_split($text, $separator), lambda p: trim(p)), lambda p: p <> '')"
        return fill(parts, text=text, separator=trees.string(feature.separator or ","))
    # 3, 3.0 and 3.00 are one category, whichever numeric type holds them.
    whole = r"regexp_replace(CAST(CAST($v AS VARCHAR) AS DOUBLE)::VARCHAR, '\.0$', '')"
    return fill(f"nullif({whole}, 'nan')", v=value) if family == "real" else text


def encode(feature: Feature, values: pa.Array, embedder: str | None) -> np.ndarray:
    """`values`, as `value_sql` gives them, in the form of the module's table."""
    if feature.kind == "numerical":
        with np.errstate(over="ignore"):
            numbers = values.to_numpy(zero_copy_only=False).astype(np.float32)
        return np.where(np.isfinite(numbers), numbers, np.float32("nan"))
    if feature.kind == "categorical":
        return _codes(feature.categories, values)
    if feature.kind == "timestamp":
        parts = calendar_parts(values.fill_null(0).to_numpy())
        # PyTorch Frame refuses a year before the first that it was fitted on.
        parts[:, 0] = np.maximum(parts[:, 0], feature.min_year)
        parts[values.is_null().to_numpy(zero_copy_only=False)] = -1
        return parts
    if feature.kind == "multicategorical":
        return _code_sets(feature, values)
    if feature.stored:
        return feature.vectors.look_up(values, feature.name)
    if feature.kind == "text":
        return in_pieces(partial(_embedded, feature, embedder or HASH), values, _TEXT_BYTES)
    vectors = np.zeros((len(values), feature.dimension), dtype=np.float32)
    _check_dimension(feature, set(pc.list_value_length(values.drop_null()).unique().to_pylist()))
    flat = np.nan_to_num(pc.list_flatten(values).to_numpy(zero_copy_only=False), posinf=0, neginf=0)
    vectors[values.is_valid().to_numpy(zero_copy_only=False)] = flat.reshape(-1, feature.dimension)
    return vectors


def _embedded(feature: Feature, embedder: str, texts: pa.Array) -> np.ndarray:
    coded = pc.dictionary_encode(texts.fill_null(feature.missing_text))
    if not len(coded):
        return np.zeros((0, feature.dimension), dtype=np.float32)
    vectors = find_embedder(embedder)(coded.dictionary)
    _check_dimension(feature, {vectors.shape[1]})
    return vectors[coded.indices.to_numpy()]


def blank_cells(table: TableInput, count: int) -> Cells:
    """`count` rows in which every value is missing."""

    def blank(feature: Feature) -> np.ndarray:
        if feature.kind == "multicategorical":
            return np.fromiter([np.zeros(0, np.int64)] * count, dtype=object, count=count)
        if feature.kind in ("embedding", "text"):
            return np.zeros((count, feature.dimension), np.float32)
        if feature.kind == "numerical":
            return np.full(count, np.nan, np.float32)
        return np.full((count, 7) if feature.kind == "timestamp" else count, -1)

    return Cells({feature.name: blank(feature) for feature in table.columns}, count)


def _check_dimension(feature: Feature, found: set[int]) -> None:
    if wrong := found - {feature.dimension}:
        raise SchemaMismatchError(
            f"The model expects vectors of length {feature.dimension} for {feature.name}, but got {min(wrong)}."
        )


@lru_cache(maxsize=256)
def _value_set(categories: tuple[str, ...]) -> pa.Array:
    return pa.array(categories, pa.large_string())


def _codes(categories: tuple[str, ...], values: pa.Array) -> np.ndarray:
    found = pc.index_in(values.cast(pa.large_string()), _value_set(categories))
    return found.fill_null(-1).to_numpy().astype(np.int64)


def _code_sets(feature: Feature, values: pa.Array) -> np.ndarray:
    codes, owners = _codes(feature.categories, pc.list_flatten(values)), pc.list_parent_indices(values).to_numpy()
    width = len(feature.categories) + 1
    owners, codes = np.divmod(np.unique((owners * width + codes)[codes >= 0]), width)
    parts = np.split(codes, np.searchsorted(owners, np.arange(1, len(values))))
    return np.fromiter(parts, dtype=object, count=len(values))


def calendar_parts(seconds: np.ndarray) -> np.ndarray:
    """[n, 7] year, month, day, weekday, hour, minute and second in UTC; month and day count from 0."""
    days, rest = np.divmod(seconds.astype(np.int64), 86_400)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    day = days - months.astype("datetime64[D]").astype(np.int64)
    return np.stack([year + 1970, month, day, (days + 3) % 7, rest // 3600, rest // 60 % 60, rest % 60], axis=1)
