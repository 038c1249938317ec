"""The main job: find views, and measure them."""

import time

from whyview.explainers import languages
from whyview.explainers.assemble import assemble
from whyview.explainers.measuring.job import Job
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.one_entity import restricted
from whyview.explainers.one_pair import unneeded
from whyview.explainers.options import ExplainOptions
from whyview.explainers.results.result import Result
from whyview.explainers.search.search import Search
from whyview.sql.progress import Progress, silent
from whyview.sql.views.parse import parse_views
from whyview.sql.views.write import script, views


def explain(subject: Subject, options: ExplainOptions, progress: Progress = silent) -> Result:
    started = time.perf_counter()
    if subject.runner is None and "method" not in options.model_fields_set:
        options = options.model_copy(update={"method": "pfi"})
    with Job(subject, options, progress) as job:
        outcome = Search(job, options).run()
        found = list(outcome.frontier.values())
        empty = languages.emptied(subject, found[-1], options.language)
        if options.entity is not None:
            left_out = unneeded(job, found[-1]) if options.item is not None else []
            found = [restricted(job, explanation, left_out) for explanation in found]
        joined = "join" in options.language
        scripts = [script(views(explanation, subject.catalog, subject.roots, joined)) for explanation in found]
        result = assemble(
            job,
            [parse_views(sql, subject.catalog) for sql in scripts],
            options.language,
            options.method,
            empty,
            outcome.alternatives,
        )
    warnings = list(result.warnings)
    if options.max_deviation is not None and result.deviation.mean > options.max_deviation:
        warnings.append(
            f"The measured deviation, {result.deviation.mean:.3g}, is above the {options.max_deviation:g} that was "
            "asked for. Allow a larger size, exclude less, or ask for a lower deviation."
        )
    seconds = {"masks": outcome.mask_seconds, "search": outcome.search_seconds, "total": time.perf_counter() - started}
    return result.model_copy(update={"warnings": warnings, "seconds": seconds})
