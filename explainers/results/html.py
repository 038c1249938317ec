"""The HTML report of a result, an audit or a distillation."""

from whyview.explainers.results.distillation import Distillation, distillation_html
from whyview.explainers.results.page.document import page_html
from whyview.explainers.results.result import Audit, Result
from whyview.explainers.results.summary import promise


def report_html(result: Result | Audit | Distillation) -> str:
    """A page that needs no other file and may load none."""
    if isinstance(result, Distillation):
        return distillation_html(result)
    found = result.explanation if isinstance(result, Audit) else result
    return page_html(result, found.measured_on.task, found.summary or promise(found), found.sql)
