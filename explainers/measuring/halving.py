"""Answers from few measurements: testing halves, and stopping at a clear result."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def noticed(items: Sequence[Item], matter: Callable[[Sequence[Item]], bool], likely: bool = False) -> list[Item]:
    """Those of `items` that matter, given a test of whether any of some do. It may be `likely` that one of all does.

    Where some matter only together, and no half of them does, they all count.
    """
    if not items or not ((likely and len(items) > 1) or matter(items)):
        return []
    if len(items) == 1:
        return list(items)
    first = noticed(items[: len(items) // 2], matter)
    halves = first + noticed(items[len(items) // 2 :], matter, likely=not first)
    return halves or (list(items) if not likely or matter(items) else [])


def below(mean_of: Callable[[int], float], limit: float, most: int) -> bool:
    """Whether a deviation is within `limit`, given its mean over so many rounds. A close one gets up to `most`."""
    for rounds in range(1, most + 1):
        margin = 1 + 0.5 / rounds
        if not limit / margin < (mean := mean_of(rounds)) < limit * margin:
            break
    return mean <= limit
