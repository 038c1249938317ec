"""The HTML report of any kind of result."""

from whyview.explainers.results.distillation import Distillation, distillation_html
from whyview.explainers.results.page.document import page_html
from whyview.explainers.results.result import Audit, Comparison, Difference, Result
from whyview.explainers.results.summary import conclusion, figure, promise


def report_html(result: Result | Audit | Distillation | Difference | Comparison) -> str:
    """A page that needs no other file and may load none."""
    if isinstance(result, Distillation):
        return distillation_html(result)
    if isinstance(result, Difference):
        found, summary = result.first.result, result.summary
    elif isinstance(result, Comparison):
        found = result.results[0]
        summary = " ".join(f"{each.method}: deviation {figure(each.deviation)}." for each in result.results)
    elif isinstance(result, Audit):
        found, summary = result.explanation, conclusion(result)
    else:
        found, summary = result, result.summary or promise(result)
    return page_html(result, found.measured_on.task, summary, found.sql)
