"""A table's row encoder with its column encoders folded into the first linear layer.

A numeric column's encoding is a straight line in its value, so two numbers (the value, and whether
it is present) stand in for all its channels. Mixing those is the same as mixing the encodings.
"""

import numpy as np
import torch
from torch import Tensor

from whyview.models.bundles.manifest import TableInput
from whyview.models.features.cells import Cells, by_kind
from whyview.models.networks.column_encoders import ENCODERS
from whyview.models.networks.layers import Weights, linear, norm


class FoldedEncoder:
    """Differentiable in the weights of `resnet` too, as they were when this was made."""

    def __init__(self, resnet: Weights, depth: int, table: TableInput) -> None:
        self._groups, self._encoders = by_kind(table), resnet.of("encoder.encoder_dict")
        first, *others = blocks = [resnet.of(f"backbone.{at}") for at in range(depth)]
        self._entries = [linear(block.of("lin1")) for block in others]
        self._blocks = [
            (norm(block.of("norm1")), linear(block.of("lin2")), norm(block.of("norm2"))) for block in blocks
        ]
        self._decoder = [norm(resnet.of("decoder.0")), torch.relu, linear(resnet.of("decoder.2"))]
        width, device = len(first["lin1.bias"]), first["lin1.bias"].device
        # The block's linear layer and its shortcut read the same input, so one product serves both.
        if "shortcut.weight" in first:
            shortcut, shortcut_bias = first["shortcut.weight"], first["shortcut.bias"]
        else:
            shortcut, shortcut_bias = torch.eye(width, device=device), torch.zeros(width, device=device)
        per_column = torch.cat([first["lin1.weight"], shortcut]).T.reshape(len(table.features), width, 2 * width)
        numeric = len(self._groups.get("numerical", []))
        parts = [per_column[numeric:].flatten(0, 1)]
        if numeric:
            factors = self._encoders["numerical.weight"], self._encoders["numerical.bias"]
            parts[:0] = [(factor.unsqueeze(1) @ per_column[:numeric]).squeeze(1) for factor in factors]
        self._weight, self._bias = torch.cat(parts), torch.cat([first["lin1.bias"], shortcut_bias])
        owners = [np.arange(numeric), np.arange(numeric), np.repeat(np.arange(numeric, len(table.features)), width)]
        self._owners = torch.from_numpy(np.concatenate(owners)).to(device)

    def prepare(self, cells: Cells) -> Tensor:
        """[rows, inputs] the inputs of the folded layer."""
        parts = [ENCODERS[kind](self._encoders.of(kind), cells.columns(group)) for kind, group in self._groups.items()]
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
