"""A table's row encoder with its column encoders folded into the first linear layer.

A numeric column's encoding is a straight line in its value, so two numbers (the value, and whether
it is present) stand in for all its channels. Mixing those is the same as mixing the encodings.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import LayerNorm, Linear, Module, functional
from torch_frame import stype
from torch_frame.nn import ResNet

from whyview.models.features import Cells, by_stype, tensor_data
from whyview.models.manifest import TableInput


def _direct(layer: Module | None) -> Callable[[Tensor], Tensor]:
    """`layer` as a plain function. On a few hundred rows, calling a module costs as much as its arithmetic."""
    if isinstance(layer, Linear):
        return partial(functional.linear, weight=layer.weight, bias=layer.bias)
    if isinstance(layer, LayerNorm):
        shape = layer.normalized_shape
        return partial(torch.layer_norm, normalized_shape=shape, weight=layer.weight, bias=layer.bias, eps=layer.eps)
    return layer or (lambda x: x)


class FoldedEncoder:
    """Differentiable in the weights of `resnet` too, as they were when this was made."""

    def __init__(self, resnet: ResNet, table: TableInput) -> None:
        self._groups, self._encoders = by_stype(table), resnet.encoder.encoder_dict
        first, *others = resnet.backbone
        self._entries = [_direct(block.lin1) for block in others]
        self._blocks = [tuple(map(_direct, (block.norm1, block.lin2, block.norm2))) for block in resnet.backbone]
        self._decoder = [_direct(layer) for layer in resnet.decoder]
        width, self.device = first.lin1.out_features, first.lin1.weight.device
        # The block's linear layer and its shortcut read the same input, so one product serves both.
        if first.shortcut is None:
            shortcut, shortcut_bias = torch.eye(width, device=self.device), torch.zeros(width, device=self.device)
        else:
            shortcut, shortcut_bias = first.shortcut.weight, first.shortcut.bias
        per_column = torch.cat([first.lin1.weight, shortcut]).T.reshape(len(table.features), width, 2 * width)
        numeric = len(self._groups.get(stype.numerical, []))
        parts = [per_column[numeric:].flatten(0, 1)]
        if numeric:
            linear = self._encoders[stype.numerical.value]
            parts[:0] = [
                (factor.unsqueeze(1) @ per_column[:numeric]).squeeze(1) for factor in (linear.weight, linear.bias)
            ]
        self._weight, self._bias = torch.cat(parts), torch.cat([first.lin1.bias, shortcut_bias])
        owners = [np.arange(numeric), np.arange(numeric), np.repeat(np.arange(numeric, len(table.features)), width)]
        self._owners = torch.from_numpy(np.concatenate(owners)).to(self.device)

    def prepare(self, cells: Cells) -> Tensor:
        """[rows, inputs] the inputs of the folded layer."""
        parts: list[Tensor] = []
        for kind, features in self._groups.items():
            encoder, data = self._encoders[kind.value], tensor_data(kind, features, cells, self.device)
            parts += encoder.scaled(encoder.na_forward(data)) if kind == stype.numerical else [encoder(data).flatten(1)]
        return torch.cat(parts, dim=1)

    def embed(self, own: Tensor, donor: Tensor | None = None, keep: Tensor | None = None) -> Tensor:
        """[rows, channels] the row embeddings, with the columns mixed by `keep`, which is [features]."""
        inputs = own if donor is None or keep is None else torch.lerp(donor, own, keep[self._owners])
        x, shortcut = torch.addmm(self._bias, inputs, self._weight).chunk(2, dim=1)
        for entry, (norm1, lin2, norm2) in zip([None, *self._entries], self._blocks, strict=True):
            if entry is not None:
                x, shortcut = entry(x), x
            x = norm2(lin2(norm1(x).relu())).relu() + shortcut
        for layer in self._decoder:
            x = layer(x)
        return x
