"""PyTorch Frame's column encoders as plain functions of their weights.

Each takes the arrays of a table's columns of one kind, as `features` describes them, and gives [rows, inputs].
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from whyview.models.networks.layers import Weights, waves

Columns = list[np.ndarray]


def _numerical(weights: Weights, columns: Columns) -> Tensor:
    """The standardised values with 0 for NULL, then whether each is present. `folding` applies the weights."""
    values = _stacked(columns, weights["mean"])
    if "fill_values" in weights:
        values = torch.where(values.isnan(), weights["fill_values"], values)
    present = ~values.isnan()
    return torch.cat([torch.where(present, (values - weights["mean"]) / weights["std"], 0.0), present], dim=1)


def _categorical(weights: Weights, columns: Columns) -> Tensor:
    """All columns share one table of vectors, whose first row stands for NULL and is never trained."""
    codes = _stacked(columns, weights["offset"])
    if "fill_values" in weights:
        codes = torch.where(codes < 0, weights["fill_values"], codes)
    places = (codes + weights["offset"] + 1) * (codes >= 0)
    return functional.embedding(places, weights["emb.weight"], padding_idx=0).flatten(1)


def _multicategorical(weights: Weights, columns: Columns) -> Tensor:
    means = []
    for at, sets in enumerate(columns):
        vectors = weights[f"embs.{at}.weight"]
        places = torch.from_numpy(np.concatenate([np.zeros(0, np.int64), *sets]) + 1).to(vectors.device)
        starts = torch.from_numpy(np.cumsum([0, *map(len, sets)])[:-1]).to(vectors.device)
        means.append(functional.embedding_bag(places, vectors, starts, mode="mean", padding_idx=0))
    return torch.cat(means, dim=1)


def _timestamp(weights: Weights, columns: Columns) -> Tensor:
    """The year is a position; each other part of the calendar is a share of its cycle."""
    parts = _stacked(columns, weights["bias"])
    parts = torch.where(parts[..., :1] == -1, weights["fill_values"], parts).float()
    years = waves(parts[..., :1] - weights["min_year"].unsqueeze(1), weights["positional_encoding.mult_term"])
    angles = (parts[..., 1:] / weights["max_values"]).unsqueeze(-1) * weights["cyclic_encoding.mult_term"] * math.pi
    encoded = torch.cat([years, torch.cat([angles.sin(), (2 * angles).cos()], dim=-1)], dim=2)
    return (torch.einsum("rcpw,cpwo->rco", encoded, weights["weight"]) + weights["bias"]).flatten(1)


def _embedding(weights: Weights, columns: Columns) -> Tensor:
    biases = weights["biases"]
    products = [torch.tensor(x, device=biases.device) @ weights[f"weight_list.{at}"] for at, x in enumerate(columns)]
    return (torch.cat(products, dim=1) + biases.flatten()).nan_to_num()


def _stacked(columns: Columns, beside: Tensor) -> Tensor:
    return torch.from_numpy(np.stack(columns, axis=1)).to(beside.device)


ENCODERS: dict[str, Callable[[Weights, Columns], Tensor]] = {
    "numerical": _numerical,
    "categorical": _categorical,
    "multicategorical": _multicategorical,
    "timestamp": _timestamp,
    "embedding": _embedding,
}
