"""What the model cache holds, without a model."""

from dataclasses import dataclass


@dataclass(eq=False)
class Loaded:
    nbytes: int = 40
    closed: bool = False

    def close(self):
        self.closed = True
