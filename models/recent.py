"""A small cache of what was used last."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar

Value = TypeVar("Value")


class Recent(OrderedDict):
    """A mapping that forgets all but its `limit` most recently used entries."""

    def __init__(self, limit: int) -> None:
        super().__init__()
        self.limit = limit

    def get_or_build(self, key: Hashable, build: Callable[[], Value]) -> Value:
        if key in self:
            self.move_to_end(key)
        else:
            self[key] = build()
            if len(self) > self.limit:
                self.popitem(last=False)
        return self[key]
