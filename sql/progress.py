"""How long jobs report progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called often with the name of a stage and the share of it that is done. Raise from it to stop the job."""


def silent(stage: str, done: float) -> None:
    """The `Progress` that reports nothing."""
