"""Cells and statistics in the forms that PyTorch Frame takes."""

from typing import Any

import numpy as np
import torch
from torch_frame import TensorFrame, stype
from torch_frame.data import MultiEmbeddingTensor, MultiNestedTensor
from torch_frame.data.stats import StatType

from whyview.models.bundles.manifest import Feature, TableInput
from whyview.models.features.cells import Cells, by_kind, calendar_parts


def by_stype(table: TableInput) -> dict[stype, list[Feature]]:
    return {stype(kind): features for kind, features in by_kind(table).items()}


def _tensor_data(kind: stype, features: list[Feature], cells: Cells, device: torch.device) -> Any:
    """The cells of `features`, all of one `kind`, as its PyTorch Frame encoder takes them."""
    arrays = cells.columns(features)
    if kind == stype.embedding:
        ends = torch.tensor([0, *(feature.dimension for feature in features)]).cumsum(0)
        values = torch.from_numpy(np.concatenate(arrays, axis=1))
        return MultiEmbeddingTensor(cells.count, len(features), values, ends).to(device)
    stacked = np.stack(arrays, axis=1)
    if kind == stype.multicategorical:
        ends = torch.tensor([0, *map(len, stacked.flat)]).cumsum(0)
        values = torch.from_numpy(np.concatenate([np.zeros(0, np.int64), *stacked.flat]))
        return MultiNestedTensor(cells.count, len(features), values, ends).to(device)
    return torch.from_numpy(stacked).to(device)


def tensor_frame(table: TableInput, cells: Cells, device: torch.device) -> TensorFrame:
    groups = by_stype(table)
    return TensorFrame(
        {kind: _tensor_data(kind, features, cells, device) for kind, features in groups.items()},
        {kind: [feature.name for feature in features] for kind, features in groups.items()},
    )


def frame_statistics(feature: Feature) -> dict[StatType, Any]:
    """The feature's statistics in the form that PyTorch Frame builds its encoders from."""
    counted = (list(feature.categories), [1] * len(feature.categories))
    return {
        StatType.MEAN: feature.mean,
        StatType.STD: feature.std,
        StatType.COUNT: counted,
        StatType.MULTI_COUNT: counted,
        StatType.YEAR_RANGE: [feature.min_year, feature.min_year],
        StatType.MEDIAN_TIME: torch.from_numpy(calendar_parts(np.array([feature.median_time]))[0]),
        StatType.EMB_DIM: feature.dimension,
    }
