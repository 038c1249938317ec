"""Learning from classes so rare that most batches would hold none of their members."""

import numpy as np
import torch

_RARE, _RAISED = 0.02, 0.1
"""A class with less than the first share of the largest one's members is repeated up to the second."""


def oversample(labels: np.ndarray, outputs: int) -> tuple[np.ndarray, torch.Tensor]:
    """The places of one epoch's instances, and [outputs] what to add to the logits to undo the repeats."""
    counts = np.bincount(labels, minlength=max(outputs, 2)).clip(min=1)
    repeats = np.where(counts < _RARE * counts.max(), _RAISED * counts.max() // counts, 1).astype(int)
    shift = -np.log(repeats)
    places = np.repeat(np.arange(len(labels)), repeats[labels])
    return places, torch.tensor(shift if outputs > 1 else shift[1:] - shift[0], dtype=torch.float32)
