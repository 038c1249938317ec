"""The built-in network's layers as plain functions of its weights.

Importing the libraries that define them takes longer than most jobs. On a few hundred rows, calling a module also costs
as much as its arithmetic.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from whyview.models.bundles.manifest import Architecture

Layer = Callable[[Tensor], Tensor]

_EPSILON = 1e-5


@dataclass(frozen=True)
class Weights:
    """A state dict, or one submodule's part of it. While `training`, a batch norm uses the batch's statistics."""

    tensors: Mapping[str, Tensor]
    training: bool = False
    prefix: str = ""

    def __getitem__(self, name: str) -> Tensor:
        return self.tensors[self.prefix + name]

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.tensors

    def of(self, module: str) -> "Weights":
        return replace(self, prefix=f"{self.prefix}{module}.")


def linear(weights: Weights) -> Layer:
    return partial(functional.linear, weight=weights["weight"], bias=weights["bias"])


def norm(weights: Weights) -> Layer:
    """A batch norm, a layer norm or none, as the weights tell."""
    if "weight" not in weights:
        return lambda x: x
    scale, shift = weights["weight"], weights["bias"]
    if "running_mean" in weights:
        mean, variance = weights["running_mean"], weights["running_var"]
        return lambda x: functional.batch_norm(x, mean, variance, scale, shift, weights.training, eps=_EPSILON)
    return partial(torch.layer_norm, normalized_shape=scale.shape, weight=scale, bias=shift, eps=_EPSILON)


def waves(values: Tensor, frequencies: Tensor) -> Tensor:
    """[..., 2 * frequencies] the sines, then the cosines, of each value at each frequency."""
    angles = values.unsqueeze(-1) * frequencies
    return torch.cat([angles.sin(), angles.cos()], dim=-1)


def time_encoding(network: Weights, node_type: str, days: Tensor) -> Tensor:
    """[n, channels] for rows of these ages."""
    encoder = network.of("temporal_encoder")
    return linear(encoder.of(f"lin_dict.{node_type}"))(waves(days, encoder[f"encoder_dict.{node_type}.frequency"]))


def own_vectors(vectors: Tensor, ids: Tensor) -> Tensor:
    """[n, channels] the rows' shallow embeddings. A row that is newer than the model has none."""
    known = (ids >= 0) & (ids < len(vectors))
    return functional.embedding(ids * known, vectors) * known.unsqueeze(-1)


def head(network: Weights, shape: Architecture) -> Layer:
    """[instances, channels] to [instances, outputs]."""
    *hidden, last = (linear(network.of(f"head.lins.{at}")) for at in range(len(shape.head_channels) + 1))

    def run(x: Tensor) -> Tensor:
        for at, layer in enumerate(hidden):
            x, weights = layer(x), network.of(f"head.norms.{at}")
            if shape.head_norm == "layer_norm":
                # PyG's takes one mean and one deviation over the whole batch.
                x = (x - x.mean()) / (x.std(correction=0) + _EPSILON) * weights["weight"] + weights["bias"]
            else:
                x = norm(weights.of("module"))(x)
            x = x.relu()
        return last(x)

    return run
