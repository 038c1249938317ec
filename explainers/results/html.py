"""The HTML report of any kind of result."""

from functools import singledispatch

from pydantic import BaseModel

from whyview.explainers.results.page.blocks import ReportPage, h, header
from whyview.explainers.results.page.document import page_html


@singledispatch
def page_of(result: BaseModel) -> ReportPage:
    """What the page shows of `result`. A kind of result registers its own; any other shows its summary and its JSON."""
    kind = type(result).__name__
    summary = getattr(result, "summary", "") or kind
    return ReportPage(
        title=kind, summary=summary, blocks=[header([kind], summary), h("pre", result.model_dump_json(indent=2))]
    )


def report_html(result: BaseModel) -> str:
    """A page that needs no other file and may load none."""
    return page_html(result, page_of(result))
