"""How far predictions agree with labels, in standard errors of what shuffled labels would give."""

import numpy as np


def rank_agreement(predicted: np.ndarray, wanted: np.ndarray) -> float | None:
    """Both are [instances, outputs]. Ranks make it blind to a wrong scale or calibration. None if no label differs.

    >>> rank_agreement(np.arange(5.0)[:, None], np.arange(5.0)[:, None] ** 3)
    2.0
    """
    ours, theirs = _centred_ranks(predicted), _centred_ranks(wanted)
    if not theirs.any():
        return None
    variance = ((ours.T @ ours) * (theirs.T @ theirs)).sum() / (len(ours) - 1)
    return float((ours * theirs).sum() / np.sqrt(variance)) if variance else 0.0


def list_agreement(listed: np.ndarray, wanted: list[np.ndarray], items: int) -> float:
    """Of the lists' hits, beside those of random lists of as many items."""
    hits = sum(np.isin(ours[ours >= 0], theirs).sum() for ours, theirs in zip(listed, wanted, strict=True))
    shares = np.array([(theirs >= 0).sum() / items for theirs in wanted])
    lengths = (listed >= 0).sum(axis=1)
    variance = lengths @ (shares * (1 - shares) * (items - lengths) / max(items - 1, 1))
    return float((hits - lengths @ shares) / np.sqrt(variance)) if variance else 0.0


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Equal values share their mean rank."""
    pairs = zip(np.sort(values, axis=0).T, values.T, strict=True)
    ranks = [np.searchsorted(order, each) + np.searchsorted(order, each, "right") for order, each in pairs]
    return np.stack(ranks, axis=1) - float(len(values))
