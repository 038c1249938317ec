"""Two models compared: each one's views, measured on both."""

from collections.abc import Sequence

from whyview.explainers.explain import explain
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ExplainOptions, ScoreOptions
from whyview.explainers.results.diff import diff_scored
from whyview.explainers.results.result import Difference, Result
from whyview.explainers.score import score
from whyview.sql.progress import Progress, silent


def diff(
    first: Subject,
    second: Subject,
    results: Sequence[Result] | None,
    options: ExplainOptions,
    progress: Progress = silent,
) -> Difference:
    """Saved `results` take the place of the two searches. All four figures share their seed."""
    searching = ExplainOptions.model_validate({"details": False} | options.model_dump(exclude_unset=True))
    ours, theirs = results or [explain(subject, searching, progress) for subject in (first, second)]
    scoring = ScoreOptions(
        **options.model_dump(include=set(ScoreOptions.model_fields) - {"details"}, exclude_unset=True)
    )
    own, crossed, other_own, other_crossed = (
        score(subject, result.sql, scoring, progress).deviation
        for result, subject in ((ours, first), (ours, second), (theirs, second), (theirs, first))
    )
    return diff_scored(ours, theirs, ((own, crossed), (other_own, other_crossed)))
