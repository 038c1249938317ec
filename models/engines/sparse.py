"""A fixed sparse matrix, for summing rows, whose product is fast in both directions."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor


class Gather:
    """`out[t]` is the sum of `weight * x[s]` over the entries (s, t, weight). It is deterministic on any device."""

    def __init__(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None,
        shape: tuple[int, int],
        device: torch.device,
    ) -> None:
        """`shape` is (number of targets, number of sources)."""
        self._entries, self._shape, self._device = (sources, targets, weights), shape, device
        if (targets[1:] < targets[:-1]).any():
            # NumPy sorts 16-bit keys by radix, in linear time.
            order = np.argsort(targets.astype(np.uint16) if shape[0] <= 2**16 else targets, kind="stable")
            sources, weights = sources[order], None if weights is None else weights[order]
        counts = np.bincount(targets, minlength=shape[0])
        self._sources = torch.from_numpy(sources).to(device)
        self._starts = torch.from_numpy(np.cumsum(counts) - counts).to(device)
        self._weights = None if weights is None else torch.from_numpy(weights).to(device, torch.float32)

    @cached_property
    def transposed(self) -> "Gather":
        sources, targets, weights = self._entries
        return Gather(targets, sources, weights, (self._shape[1], self._shape[0]), self._device)

    def product(self, x: Tensor) -> Tensor:
        return torch.nn.functional.embedding_bag(
            self._sources, x.detach().contiguous(), self._starts, mode="sum", per_sample_weights=self._weights
        )

    def __call__(self, x: Tensor) -> Tensor:
        return _Product.apply(x, self) if x.requires_grad else self.product(x)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Gather) -> Tensor:
        ctx.matrix = matrix
        return matrix.product(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return ctx.matrix.transposed.product(gradient), None
