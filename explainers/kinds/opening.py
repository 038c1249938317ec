"""From what a user gives for a model to the `Subject` of its kind."""

from typing import Any

from whyview.explainers.kinds.features import FeatureSubject
from whyview.explainers.kinds.function import FunctionSubject
from whyview.explainers.kinds.network import NetworkSubject
from whyview.explainers.measuring.subject import Subject
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike
from whyview.sql.tasks.instances import TaskLike, find_task

KINDS: list[type[Subject]] = [FeatureSubject, NetworkSubject, FunctionSubject]
"""The first that accepts a model runs it."""

ModelLike = Any
"""A bundle's path, what `from_torch` or `from_features` gives, or a function of a DuckDB connection and instances."""


def open_subject(database: PathLike, model: ModelLike, task: TaskLike, device: str = "auto") -> Subject:
    if (kind := next((kind for kind in KINDS if kind.accepts(model)), None)) is None:
        raise WhyviewError(
            "A model is the path of a bundle, what from_torch or from_features gives, or a function, not a "
            f"{type(model).__name__}."
        )
    opened = Database(database)
    try:
        resolved = find_task(opened, task)
        return kind(opened, kind.loaded(model, device), resolved)
    except BaseException:
        opened.close()
        raise
