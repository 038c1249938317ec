"""Finding the few things that matter among many, by testing halves."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def noticed(items: Sequence[Item], matter: Callable[[Sequence[Item]], bool], known: bool = False) -> list[Item]:
    """Those of `items` that matter, given a test of whether any of some do. It may be `known` that one of all does."""
    if not items or not (known or matter(items)):
        return []
    if len(items) == 1:
        return list(items)
    first = noticed(items[: len(items) // 2], matter)
    return first + noticed(items[len(items) // 2 :], matter, known=not first)
