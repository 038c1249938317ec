"""The one list of analyses. docs/extending.md says how to add one. No torch here."""

import logging
import pkgutil
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from pydantic import BaseModel, Field

from whyview.explainers.analysis import Analysis, Appearance, Input
from whyview.explainers.distill.options import DistillOptions
from whyview.explainers.evaluation.options import EvaluateOptions
from whyview.explainers.options import METHODS, AuditOptions, ExplainOptions, Method, ScoreOptions, SeveralSearches
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.evaluation import Evaluation
from whyview.explainers.results.html import report_html
from whyview.explainers.results.result import Audit, Comparison, Difference, Result
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.files import read_text

logger = logging.getLogger(__name__)

ENTRY_POINTS = "whyview.analyses"

_SHORT_SCORE = 10_000
"""Instances times samples. The defaults make 500."""


def lazy(name: str) -> Callable[..., Any]:
    """The function `module:function`, which is imported when it is first called."""
    return lambda *arguments, **keywords: pkgutil.resolve_name(name)(*arguments, **keywords)


def _core_sql(result: Result) -> str:
    if result.core is None:
        raise WhyviewError(
            "This result has no core. Explain the model again with details, or ask for the views as they are."
        )
    return result.core.sql


def script_of(analysis: Analysis, result: BaseModel, core: bool) -> str:
    """The views of an analysis that has some, or their core."""
    if core and "core" not in analysis.formats:
        raise WhyviewError(f"A result of `{analysis.name}` has no core. Ask for its views as they are.")
    return analysis.formats["core" if core else "sql"](result)


def _show_result(result: Result, cohorts: bool) -> None:
    from whyview.text import show_cohorts, show_result

    show_result(result)
    if cohorts:
        show_cohorts(result)


def _is_short_score(options: ScoreOptions) -> bool:
    instances = options.instances if options.entity is None else 1
    return not options.details and instances != "all" and instances * options.samples <= _SHORT_SCORE


_VIEWS = Input(
    "views",
    str,
    Field(description="A script of CREATE VIEW statements. They are parsed and never run."),
    "FILE.sql",
    lambda path: read_text(path, "views file"),
)
_METHODS = Input(
    "methods",
    tuple[Method, ...] | None,
    Field(
        None, min_length=1, max_length=len(METHODS), description="The first settles the size. Default: all that suit."
    ),
    "M,M",
    lambda text: [name.strip() for name in text.split(",")] if text else None,
)

_BUILT_IN = (
    Analysis(
        name="explain",
        collection="explanations",
        summary="find the views that a model relies on",
        options=ExplainOptions,
        result=Result,
        function=lazy("whyview.explainers.explain:explain"),
        show=_show_result,
        switches={"cohorts": "print the ranking and the cohort tables too"},
        formats={"core": _core_sql, "sql": lambda result: result.sql, "html": report_html},
        example={"max_size": 4},
        appearance=Appearance("Explanation", "Explaining the model", "Explain the model", main=("language",)),
    ),
    Analysis(
        name="score",
        collection="scores",
        summary="measure the deviation of views that you wrote",
        options=ScoreOptions,
        result=Result,
        function=lazy("whyview.explainers.score:score"),
        inputs=(_VIEWS,),
        show=_show_result,
        switches={"cohorts": "with --details, print those tables too"},
        formats={"sql": lambda result: result.sql, "html": report_html},
        is_short=_is_short_score,
        example={"views": "CREATE VIEW why_results AS SELECT resultId, driverId, date, grid FROM results;"},
        appearance=Appearance(doing="Measuring the views"),
    ),
    Analysis(
        name="audit",
        collection="audits",
        summary="look for leaks, and fail if the model relies on something forbidden",
        options=AuditOptions,
        result=Audit,
        function=lazy("whyview.explainers.audits.audit:audit"),
        show=lambda audit, sql: lazy("whyview.text:show_audit")(audit, sql),
        switches={"sql": "print each finding's query, however long"},
        formats={
            "core": lambda audit: _core_sql(audit.explanation),
            "sql": lambda audit: audit.explanation.sql,
            "html": report_html,
        },
        passed=lambda audit: audit.passed,
        unused=("details",),
        example={"forbid": ["drivers.nationality"]},
        appearance=Appearance(doing="Auditing the model", title="Audit it for leaks", main=("forbid",)),
    ),
    Analysis(
        name="evaluate",
        collection="evaluations",
        summary="measure a model's predictions against their labels, beside simple baselines",
        options=EvaluateOptions,
        result=Evaluation,
        function=lazy("whyview.explainers.evaluation.evaluate:evaluate"),
        show=lazy("whyview.text_evaluation:show_evaluation"),
        formats={"html": report_html},
        example={"by": "nationality"},
        appearance=Appearance(
            "Evaluation", "Evaluating the model", "Evaluate it against baselines", main=("split", "by")
        ),
    ),
    Analysis(
        name="distill",
        collection="distillations",
        summary="write a model as SQL: a few aggregates that reproduce its predictions",
        options=DistillOptions,
        result=Distillation,
        function=lazy("whyview.explainers.distill.distill:distill"),
        show=lambda result: lazy("whyview.text_distillation:show_distillation")(
            result, "--format sql prints the views."
        ),
        formats={"sql": lambda result: result.sql, "html": report_html},
        # A script cannot speak for itself, so its low fidelity is said beside it.
        warnings=lambda result, format: [result.summary] * (result.fidelity.low and format == "sql") + result.warnings,
        example={"max_terms": 4},
        appearance=Appearance(
            "Model as SQL", "Writing the model as SQL", "Write it as SQL", "Write as SQL", ("max_terms",)
        ),
    ),
    Analysis(
        name="diff",
        collection="diffs",
        summary="show what two models rely on differently",
        options=SeveralSearches,
        result=Difference,
        function=lazy("whyview.explainers.diff:diff"),
        models=2,
        show=lazy("whyview.text:show_difference"),
        formats={"html": report_html},
        example={"other_model": "7e05" * 16},
        # The drivers are the page's picture of a difference.
        appearance=Appearance(
            "Two models", "Comparing two models", "Compare two models", "Compare", ("language",), {"details": True}
        ),
    ),
    Analysis(
        name="compare",
        collection="comparisons",
        summary="run several search methods at one size",
        options=SeveralSearches,
        result=Comparison,
        function=lazy("whyview.explainers.compare:compare"),
        inputs=(_METHODS,),
        show=lazy("whyview.text:show_comparison"),
        formats={"html": report_html},
        warnings=lambda comparison, format: [warning for result in comparison.results for warning in result.warnings],
        unused=("method",),
        example={"methods": ["mask", "pfi"]},
        appearance=Appearance(
            "Search methods", "Comparing search methods", "Compare search methods", "Compare", ("language", "methods")
        ),
    ),
)

ANALYSES = {analysis.name: analysis for analysis in _BUILT_IN}

for _entry in entry_points(group=ENTRY_POINTS):
    try:
        _installed = _entry.load()
        ANALYSES.setdefault(_installed.name, _installed)
    except Exception as error:  # Another package's fault must not take every command with it.
        logger.warning("The installed analysis %s cannot be loaded: %s", _entry.value, first_line(error))
