"""What a page is made of. A block is JSON that names its function in `assets/blocks.js`; a string is always text."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from pydantic import BaseModel

Part = Any
"""A block, a string, a list of parts, or None or False for nothing."""

Span = tuple[float, float]
Ticks = Sequence[tuple[float, str]]


class ReportPage(BaseModel):
    """`summary` and `sql` show where scripts do not run."""

    title: str
    summary: str
    sql: str = ""
    blocks: list[Part]
    edited: Part = None
    """For a score, its views as they show in place of those that they were edited from."""


class Bar(NamedTuple):
    """A row of a chart. Its bar runs from `start` to `start + size`, and `unfolds` shows under it."""

    label: str
    size: float
    number: str
    tone: str = "up"
    note: str = ""
    tag: str | None = None
    unfolds: Part = None
    start: float = 0


class Line(NamedTuple):
    """A series of a plot. One that `is_reference` is dashed, and has no dots."""

    name: str
    points: Sequence[tuple[float, float]]
    is_reference: bool = False


def block(name: str, **fields: Part) -> Part:
    return {"block": name, **fields}


def h(selector: str, *parts: Part, **attributes: str) -> Part:
    """An element, from a selector such as "p.hint"."""
    tag, *classes = selector.split(".")
    return block("element", tag=tag, attributes=attributes | {"class": " ".join(classes) or None}, parts=parts)


def panel(title: str, hint: str | None, *parts: Part) -> Part:
    return block("panel", title=title, hint=hint, parts=parts)


def folded(summary: Part, *parts: Part, style: str | None = None) -> Part:
    return block("folded", summary=summary, parts=parts, style=style)


def grid(label: str, headers: Sequence[str], rows: Sequence[Sequence[Part]]) -> Part:
    return block("grid", label=label, headers=headers, rows=rows)


def name(text: str) -> Part:
    return block("name", text=text)


def chips(names: Iterable[str]) -> Part:
    return h("ul.chips", [h("li", h("code", name(each))) for each in names])


def tile(label: str, value: str, note: str) -> Part:
    return h("div.tile", h("dt", label), h("dd", h("b", value), note))


def about(facts: Iterable[str | None]) -> Part:
    return h("p.about", " · ".join(filter(None, facts)))


def header(facts: Iterable[str | None], sentence: Part) -> Part:
    """The top of every page: what it is about, and the answer."""
    return h("header.answer", about(facts), h("h1", sentence, tabindex="-1"))


def stressed(sentence: str, phrases: Iterable[str]) -> Part:
    """`sentence` with each of `phrases` in bold."""
    choices = "|".join(map(re.escape, sorted(filter(None, phrases), key=len, reverse=True)))
    pieces = re.split(rf"(?<!\w)({choices})(?!\w)", sentence) if choices else [sentence]
    return [h("b", piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def from_zero(values: Iterable[float]) -> Span:
    ends = [0.0, *values]
    return min(ends), max(ends) if any(ends) else 1.0


def lane(span: Span, start: float, end: float, tone: str) -> Part:
    return block("lane", span=span, start=start, end=end, tone=tone)


def numbered_bar(span: Span, size: float, number: str, tone: str = "up") -> Part:
    """A bar for a cell of a table."""
    return h("span.bar", lane(span, 0, size, tone), h("span.number", number))


def chart(headers: Sequence[str], bars: Sequence[Bar], style: str = "") -> Part:
    """The one bar chart: a list in which each row has a label, a bar, a number and a note, and may open."""
    ends = [end for bar in bars for end in (bar.start, bar.start + bar.size)]
    # Levels that differ by rounding alone get no bar between them.
    span, rows = (min(ends), max(*ends, min(ends) + 1e-9 * (abs(min(ends)) or 1e-9))), []
    for bar in bars:
        cells = [
            h("span.label", name(bar.label), bar.tag and h("span.tag", bar.tag)),
            lane(span, bar.start, bar.start + bar.size, bar.tone),
            [h("span.amount", bar.number), h("span.note", bar.note)],
        ]
        rows.append(h(f"li.{bar.tone}", folded(cells, bar.unfolds) if bar.unfolds else h("div", cells)))
    heads = h("div.heads", [h("span", text) for text in headers], **{"aria-hidden": "true"})
    return h(f"div.chart.{style}", heads, h("ul", rows))


def line_plot(label: str, lines: Sequence[Line], across: Ticks, up: Ticks) -> Part:
    """Each axis runs from its first tick to its last."""
    return block("lines", label=label, lines=[line._asdict() for line in lines], across=across, up=up)


def waterfall(first: Bar, steps: Sequence[Bar], last: Bar) -> Part:
    """From the level `first.size` through `steps` to the level `last.size`."""
    starts = accumulate((step.size for step in steps), initial=first.size)
    placed = [step._replace(start=start) for step, start in zip(steps, starts, strict=False)]
    first, last = (level._replace(start=level.size, size=0, tone="total") for level in (first, last))
    return chart(["", "Effect", "In this case"], [first, *placed, last], "waterfall")


def tone_of_effect(effect: float) -> str:
    return "down" if effect < 0 else "up"


def tone_of_trend(trend: str) -> str:
    return {"rises": "up", "falls": "down"}.get(trend, "mixed")
