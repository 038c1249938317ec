"""From a task and options to the study of their scope, with their outcome."""

from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.outcomes.lists import TopK
from whyview.explainers.outcomes.outcome import Binary, Multiclass, Outcome
from whyview.explainers.outcomes.pairs import PairScore
from whyview.explainers.scopes.entity import EntityStudy, SubgroupStudy
from whyview.explainers.scopes.pair import PairStudy
from whyview.sql.progress import Progress, silent

OUTCOMES: dict[str, type[Outcome]] = {
    "regression": Outcome,
    "binary": Binary,
    "multiclass": Multiclass,
    "recommendation": TopK,
}


def open_study(subject: Subject, options: ScoreOptions, progress: Progress = silent) -> Study:
    if options.item is not None:
        return PairStudy(PairScore(subject, options), progress)
    scope = EntityStudy if options.entity is not None else SubgroupStudy if options.where is not None else Study
    return scope(OUTCOMES[subject.task.kind](subject, options), progress)
