"""The main job: find views, and measure them."""

import time

from whyview.explainers import languages
from whyview.explainers.assemble import assemble
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ExplainOptions, ScoreOptions
from whyview.explainers.results.result import Result
from whyview.explainers.scopes.opening import open_study
from whyview.explainers.search.search import Search
from whyview.sql.progress import Progress, silent
from whyview.sql.views.parse import parse_views
from whyview.sql.views.write import script, views

_STEERING = {"exclude", *ExplainOptions.model_fields.keys() - ScoreOptions.model_fields.keys()}
"""The options that shape the views, and not just their measurement."""


def explain(subject: Subject, options: ExplainOptions, progress: Progress = silent) -> Result:
    options = with_method(subject, options)
    return explained(open_study(subject, options, progress), options)


def with_method(subject: Subject, options: ExplainOptions) -> ExplainOptions:
    """With a default method that the model allows."""
    chosen = subject.offers_masks or "method" in options.model_fields_set
    return options if chosen else options.model_copy(update={"method": "pfi"})


def explained(study: Study, options: ExplainOptions) -> Result:
    started, subject = time.perf_counter(), study.subject
    frontier = Search(study, options).run()
    explanations, joined = list(frontier.by_size.values()), "join" in options.language
    empty = languages.emptied(subject, explanations[-1], options.language)
    scripts = [script(views(each, subject.catalog, subject.roots, joined)) for each in study.narrowed(explanations)]
    parsed = [parse_views(sql, subject.catalog) for sql in scripts]
    defaults = with_method(subject, ExplainOptions())
    steered = any(getattr(options, name) != getattr(defaults, name) for name in _STEERING)
    result = assemble(study, parsed, options.language, options.method, empty, frontier.alternatives, steered)
    warnings = list(result.warnings)
    if options.max_deviation is not None and result.deviation.mean > options.max_deviation:
        warnings.append(
            f"The measured deviation, {result.deviation.mean:.3g}, is above the {options.max_deviation:g} that was "
            "asked for. Allow a larger size, exclude less, or ask for a lower deviation."
        )
    seconds = {
        "masks": frontier.mask_seconds,
        "search": frontier.search_seconds,
        "total": time.perf_counter() - started,
    }
    return result.model_copy(update={"warnings": warnings, "seconds": seconds})
