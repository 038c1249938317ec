"""The job: find terms, write them as views, and measure those."""

import time

import numpy as np

from whyview.explainers.distill.fidelity import breakdown, fidelity
from whyview.explainers.distill.missing import missing, summary, way
from whyview.explainers.distill.options import DistillOptions
from whyview.explainers.distill.search import TermSearch
from whyview.explainers.distill.terms import described
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.result import View
from whyview.explainers.scopes.opening import open_study
from whyview.sql import trees
from whyview.sql.aggregates.views import views
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, read_instances
from whyview.sql.tasks.subgroups import single
from whyview.sql.views.write import script


def distill(subject: Subject, options: DistillOptions, progress: Progress = silent) -> Distillation:
    study = open_study(subject, ScoreOptions(split="all", seed=options.seed), progress)
    if not study.outcome.is_number:
        raise WhyviewError(
            "A recommender cannot be distilled, since its answer is a list and no number. Use `explain`."
        )
    started, one = time.perf_counter(), None
    if options.entity is not None:
        one = read_instances(
            subject.database, single(subject.database, subject.task, options.entity, options.at), "all"
        )
    study.check_skill()
    search = TermSearch(study)
    chosen = search.terms(options.max_terms)
    can_grow = len(chosen) == options.max_terms and search.selection.next_term(chosen) is not None
    terms = search.simplified(chosen)
    model = search.model(terms)
    written, measured = views(search.target, model), fidelity(search, terms)
    shown = described(search.target, model, terms, trees.table(written[0].name))
    constant = not np.ptp(search.sample.fit.outputs, axis=0).any() and measured.r2 == 1
    return Distillation(
        task=subject.task.name,
        task_kind=subject.task.kind,
        classes=list(model.classes),
        summary=summary(measured, len(terms), constant),
        missing=missing(search, terms, measured, can_grow),
        sql=script(written),
        views=[View(name=view.name, sql=view.sql) for view in written],
        baseline=model.baseline.tolist(),
        terms=shown,
        fidelity=measured,
        breakdown=None if one is None else breakdown(search, model, shown, options.entity or "", one),
        fitted_instances=len(search.sample.fit.instances),
        seed=options.seed,
        warnings=list(dict.fromkeys([*subject.warnings, *study.warnings, *_warnings(search, one)])),
        seconds={"total": time.perf_counter() - started},
    )


def _warnings(search: TermSearch, one: Instances | None) -> list[str]:
    found = [f"The path to {way(path)} joins too many rows to aggregate, and is skipped." for path in search.too_large]
    horizon = search.study.task.horizon
    if one is not None and one.times is not None and horizon is not None and one.times[0] > horizon:
        found.append(
            f"This prediction is later than the task's horizon, {np.datetime64(horizon, 's').astype('datetime64[D]')}. "
            "The model sees no rows after that and the views do, so the two may differ widely. Choose a time with --at."
        )
    return found
