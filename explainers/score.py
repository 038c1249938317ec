"""Measuring views that a user gives."""

import time

from whyview.explainers import languages
from whyview.explainers.assemble import assemble
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.results.result import Result
from whyview.explainers.scopes.opening import open_study
from whyview.explainers.search.spaces import wished
from whyview.sql.progress import Progress, silent
from whyview.sql.views.parse import parse_views
from whyview.sql.views.write import script, views


def score(subject: Subject, sql: str, options: ScoreOptions, progress: Progress = silent) -> Result:
    """What `options` excludes is taken out of the views first, and the result holds them as they are then."""
    started = time.perf_counter()
    parsed = parse_views(sql, subject.catalog)
    if options.exclude:
        less = languages.without(
            subject, parsed.explanation, {wished(subject, name, "exclude") for name in options.exclude}
        )
        parsed = parse_views(script(views(less, subject.catalog, subject.roots, parsed.joined)), subject.catalog)
    language = languages.language_of(subject, parsed.explanation, parsed.joined)
    study = open_study(subject, options, progress)
    if not parsed.joined and (hidden := [str(key) for key in subject.keys if key not in parsed.explanation.joins]):
        study.warnings.append(f"No view shows {', '.join(hidden)}, so those joins are scrambled.")
    result = assemble(study, [parsed], language, "score", languages.emptied(subject, parsed.explanation, language))
    return result.model_copy(update={"seconds": {"masks": 0.0, "search": 0.0, "total": time.perf_counter() - started}})
