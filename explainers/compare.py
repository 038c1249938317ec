"""Several methods side by side at one size."""

from collections.abc import Sequence

from whyview.explainers.explain import explain
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import METHODS, ExplainOptions
from whyview.explainers.results.result import Comparison
from whyview.sql.errors import unknown
from whyview.sql.progress import Progress, silent


def compare(
    subject: Subject, methods: Sequence[str] | None, options: ExplainOptions, progress: Progress = silent
) -> Comparison:
    """The first method settles the size, within `options`; the others are held to it."""
    fitting = [
        method
        for method in METHODS
        if method != ("greedy" if "join" in options.language else "greedy-expansion")
        and (subject.offers_masks or method not in ("mask", "paper"))
    ]
    for method in methods or ():
        if method not in METHODS:
            raise unknown("method", method, METHODS)
    given = {"details": False} | options.model_dump(exclude_unset=True)
    results = []
    for method in dict.fromkeys(methods or fitting):
        chosen = ExplainOptions.model_validate(given | {"method": method})
        results.append(explain(subject, chosen, _named(progress, method)))
        given |= {"max_size": results[0].size, "max_deviation": None, "penalty": None}
    return Comparison(size=results[0].size, results=results)


def _named(progress: Progress, method: str) -> Progress:
    return lambda stage, done: progress(f"{method}: {stage}", done)
