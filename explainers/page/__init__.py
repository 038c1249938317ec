"""A result as a page. The dashboard draws its results with the same `ASSETS`. No torch here."""

from whyview.explainers.page.document import ASSETS, notebook_html, report_html

__all__ = ["ASSETS", "notebook_html", "report_html"]
