"""The fields of a task file, and what can be checked of them without a database."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from whyview.sql.catalog.schema import TaskKind, TimeUnit
from whyview.sql.tasks import splits
from whyview.sql.tasks.forecasts.document import AmongDocument, ForecastDocument, SpanText
from whyview.sql.yaml_files import ANY_CASE, FILE_VERSION, Document, Names, Version

_OF_QUERIES = ("table", "query", "key", "label", "kind", "positive", "time", "time_unit", "item")


def _as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else str(value) if hasattr(value, "isoformat") else value


_Text = Annotated[str | None, BeforeValidator(_as_text)]


def relbench_name(given: Any) -> str | None:
    """The task's name, if `given` is the manifest.yaml of a RelBench task."""
    return (
        str(given.get("name")) if isinstance(given, dict) and "task_type" in given and "entity" not in given else None
    )


class TaskDocument(Document):
    """A task as a user writes it. docs/tasks.md describes each field.

    The instances are the rows of `query`, else of `table`, else of `entity`. `key`, `label`,
    `time` and a split's `column` name columns of those rows. With `item`, the `label` names rows of that table.
    A `forecast` stands for a query, with its label, time and split.
    """

    version: Version = FILE_VERSION
    name: str | None = None
    description: str | None = None
    entity: str
    table: str | None = None
    query: str | None = None
    key: Names = ()
    label: str | None = None
    kind: Annotated[TaskKind | None, ANY_CASE] = None
    positive: _Text = None
    time: str | None = None
    time_unit: Annotated[TimeUnit | None, ANY_CASE] = None
    split: Annotated[splits.SplitDocument | None, BeforeValidator(splits.split_shorthand)] = None
    horizon: _Text = None
    hide: Names = ()
    item: str | None = None
    k: Annotated[int, Field(ge=1)] | None = None
    forecast: ForecastDocument | None = None
    among: AmongDocument | None = None
    every: SpanText | None = None
    since: _Text = None

    @model_validator(mode="before")
    @classmethod
    def _no_manifest(cls, given: Any) -> Any:
        if name := relbench_name(given):
            raise ValueError(
                f"this is the manifest of the RelBench task {name!r}, which this database does not hold. Load the "
                "dataset's whole folder, or upload a zip of it, and its tasks come with it"
            )
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.forecast is not None:
            return self._sound_forecast(self.forecast)
        if stray := [name for name in ("among", "every", "since") if getattr(self, name) is not None]:
            raise ValueError(f"`{stray[0]}` belongs to a task with a `forecast`")
        if self.table is not None and self.query is not None:
            raise ValueError("give `table` or `query`, not both")
        if self.positive is not None and (self.label is None or self.kind not in (None, "binary")):
            raise ValueError("`positive` belongs to a binary task with a `label`")
        if self.item is None and (self.kind == "recommendation" or self.k is not None):
            raise ValueError("a recommendation task needs `item`, the table whose rows are recommended")
        if self.item is not None and (self.kind not in (None, "recommendation") or self.positive is not None):
            raise ValueError("`item` belongs to a recommendation task")
        return self

    def _sound_forecast(self, forecast: ForecastDocument) -> Self:
        if stray := [name for name in _OF_QUERIES if getattr(self, name)]:
            raise ValueError(f"a `forecast` makes its own instances and labels, so leave out `{stray[0]}`")
        if self.split is not None and (self.split.column or self.split.by == "random" or not self._has_val(self.split)):
            raise ValueError(
                "a `forecast` is split by time, so `split` can only give `val` and `test`, with some `val`"
            )
        if self.k is not None and forecast.items is None:
            raise ValueError("`k` belongs to a forecast of `items`")
        return self

    @staticmethod
    def _has_val(split: splits.SplitDocument) -> bool:
        return split.val is not None and splits.share(split.val) is None if split.has_moments else split.shares[0] > 0
