"""The `forecast` and `among` parts of a task file."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from whyview.sql.tasks.spans import Span
from whyview.sql.yaml_files import Document

COMPARISON = re.compile(r"\s*(==?|!=|<>|<=|>=|<|>)?\s*(-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)\s*")


def _span(text: str) -> str:
    Span.parse(text)
    return text


def _comparison(text: str) -> str:
    if not COMPARISON.fullmatch(text):
        raise ValueError(f'{text!r} is no comparison with a number. Write one such as "= 0" or ">= 100"')
    return text


SpanText = Annotated[str, AfterValidator(_span)]


class Tally(Document):
    """One figure about an entity's dated rows that pass `where`. `via` chooses among several keys to the entity."""

    count: str | None = None
    sum: str | None = None
    mean: str | None = None
    min: str | None = None
    max: str | None = None
    where: str | None = None
    via: str | None = None
    test: Annotated[str, AfterValidator(_comparison)] | None = Field(None, alias="is")

    def _figures(self) -> dict[str, str | None]:
        return {"count": self.count, "sum": self.sum, "mean": self.mean, "min": self.min, "max": self.max}

    @model_validator(mode="after")
    def _one_figure(self) -> Self:
        if len([of for of in self._figures().values() if of is not None]) != 1:
            raise ValueError(f"give exactly one of {', '.join(self._figures())}")
        return self

    @property
    def figure(self) -> tuple[str, str]:
        """Its name, and what it is of."""
        return next((name, of) for name, of in self._figures().items() if of is not None)


class ForecastDocument(Tally):
    """What happens `within` a span after each cut-off."""

    items: str | None = None
    within: SpanText

    def _figures(self) -> dict[str, str | None]:
        return super()._figures() | {"items": self.items}

    @model_validator(mode="after")
    def _items_are_no_number(self) -> Self:
        if self.items is not None and self.test is not None:
            raise ValueError("`is` compares a number, and `items` gives a list")
        return self


class AmongDocument(Tally):
    """Who is asked about, by the `last` span before each cut-off, or else by all of the past."""

    last: SpanText | None = None

    @model_validator(mode="after")
    def _has_a_test(self) -> Self:
        if self.test is None and self.count is None:
            raise ValueError('say with `is` which entities are asked about, as in is: "> 0"')
        return self
