"""The job: ask the model and the baselines, and measure them on the same instances."""

import time

import numpy as np

from whyview.explainers.evaluation import slices
from whyview.explainers.evaluation.history import History
from whyview.explainers.evaluation.options import EvaluateOptions
from whyview.explainers.evaluation.yardsticks import YARDSTICKS, Yardstick
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.results.evaluation import Baseline, Compared, Evaluation, Lift, Slice, Tenth, headline
from whyview.explainers.scopes.opening import open_study
from whyview.models.training.metrics import METRICS
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, read_instances

_MOST = 20_000
"""The instances that baselines learn from, and those that they are tried on."""

_FEW_ENTITIES = 20


def evaluate(subject: Subject, options: EvaluateOptions, progress: Progress = silent) -> Evaluation:
    started, task = time.perf_counter(), subject.task
    study = open_study(subject, ScoreOptions(split=options.split, seed=options.seed), progress)
    yardstick, split = YARDSTICKS[task.kind](study), read_instances(subject.database, task, options.split)
    instances = split.with_labels()
    if not len(instances):
        mend = "Give it a `label`." if task.target_column is None else "Choose another split."
        raise WhyviewError(f"The task {task.name!r} has no labelled {options.split} instances to evaluate on. {mend}")
    history = History(subject.database, task, options.label_window)
    groups = [] if options.by is None else slices.by_column(subject, instances, options.by)
    subject.prepare(study.ticker("Indexing"))
    # The whole split in its own order, since a batch decides which neighbours are drawn at random.
    predictions = yardstick.predictions(split)[split.labelled]
    contest = _Contest(yardstick, instances, yardstick.answers(predictions))
    if (whole := contest.slice("", np.arange(len(instances)))).value is None:
        raise WhyviewError(f"All {options.split} labels of {task.name!r} are the same, so there is no ROC-AUC.")
    if options.split in ("val", "test"):
        contest.try_baselines(history, np.random.default_rng(options.seed))
    else:
        study.warnings.append("These instances include those of training, which flatters the model. Use val or test.")
    if (entities := len(np.unique(instances.rows))) < _FEW_ENTITIES:
        study.warnings.append(f"With only {entities} entities, the standard errors are rough.")
    if instances.times is not None and task.horizon is not None and (late := np.sum(instances.times > task.horizon)):
        day = np.datetime64(task.horizon, "s").astype("datetime64[D]")
        study.warnings.append(
            f"{late:,} instances lie after the task's horizon, {day}. The model and the baselines see nothing later."
        )
    claims = yardstick.claims(contest.labels, predictions)
    evaluation = Evaluation(
        task=task.name,
        task_kind=task.kind,
        split=options.split,
        instances=len(instances),
        entities=entities,
        metric=METRICS[task.kind],
        value=whole.value,
        stderr=whole.stderr,
        baselines=contest.baselines(),
        compared=contest.compared(),
        label_window=history.window,
        calibration=[] if claims is None else _calibration(*claims),
        lift=[] if claims is None else _lift(*claims),
        by_time=[contest.slice(*each) for each in slices.by_time(instances)],
        by=options.by,
        by_group=[contest.slice(*each) for each in groups],
        warnings=list(dict.fromkeys([*subject.warnings, *study.warnings])),
        seconds={"total": time.perf_counter() - started},
    )
    return evaluation.model_copy(update={"summary": headline(evaluation)})


def after_training(subject: Subject, progress: Progress) -> str:
    """The sentence with which a training ends. Its model is there whether or not that can be evaluated."""
    try:
        return evaluate(subject, EvaluateOptions(), progress).summary
    except WhyviewError as error:
        return f"The model could not be set beside baselines. {error}"


class _Contest:
    """The model's answers for all the instances, and each baseline's for those at the places `_tried`."""

    def __init__(self, yardstick: Yardstick, instances: Instances, answers: np.ndarray) -> None:
        self._yardstick, self._instances, self._answers = yardstick, instances, answers
        self.labels = np.asarray(instances.labels)
        self._tried, self._rivals = np.zeros(0, dtype=np.int64), dict[str, np.ndarray]()

    def try_baselines(self, history: History, random: np.random.Generator) -> None:
        fit, places = history.matchup(self._instances, _MOST, random)
        if len(fit) and len(places) and self._yardstick.measure(self.labels[places], self._answers[places]):
            self._tried = places
            self._rivals.update(self._yardstick.baselines(history, fit, self._instances.take(places)))
        else:
            in_time = f" in time, if a label takes {history.window} to be known" * bool(history.window)
            self._yardstick.study.warnings.append(f"No baseline was tried: there are no training labels{in_time}.")

    def baselines(self) -> list[Baseline]:
        labels, entities, measure = self.labels[self._tried], self._instances.rows[self._tried], self._yardstick.measure
        baselines = []
        for name, answers in self._rivals.items():
            ours, theirs = measure(labels, self._answers[self._tried]), measure(labels, answers)
            assert ours is not None and theirs is not None
            lead = ours.less(theirs)
            figures = {"value": theirs.value, "stderr": theirs.stderr(entities), "lead_stderr": lead.stderr(entities)}
            baselines.append(
                Baseline.model_validate({"name": name, "lead": self._yardstick.sign * lead.value, **figures})
            )
        return baselines

    def compared(self) -> Compared | None:
        if len(self._tried) in (0, len(self._instances)):
            return None
        part, times = self.slice("", self._tried), self._instances.times
        first = None if times is None else self._tried[times[self._tried].argmin()]
        since = None if first is None else slices.time_text(self._instances, first)
        return Compared.model_validate({"since": since, **part.model_dump()})

    def slice(self, name: str, places: np.ndarray) -> Slice:
        labels, measure = self.labels[places], self._yardstick.measure
        if (ours := measure(labels, self._answers[places])) is None:
            return Slice(name=name, instances=len(places), value=None, stderr=None, baselines={})
        rivals = self._rivals if np.isin(places, self._tried).all() else {}
        theirs = {rival: measure(labels, rivals[rival][np.searchsorted(self._tried, places)]) for rival in rivals}
        return Slice(
            name=name,
            instances=len(places),
            value=ours.value,
            stderr=ours.stderr(self._instances.rows[places]),
            baselines={rival: measured.value for rival, measured in theirs.items() if measured},
        )


def _calibration(expected: np.ndarray, observed: np.ndarray) -> list[Tenth]:
    tenths = slices.equal_parts(expected, 10)
    return [Tenth(prediction=expected[at].mean(), label=observed[at].mean(), instances=len(at)) for at in tenths]


def _lift(expected: np.ndarray, observed: np.ndarray) -> list[Lift]:
    """A ratio of means says nothing where labels can be negative."""
    tenths, has_ratio = slices.equal_parts(expected, 10)[::-1], observed.min() >= 0 and observed.any()
    counts = np.cumsum(list(map(len, tenths)))
    means = np.cumsum([observed[at].sum() for at in tenths]) / counts
    return [
        Lift(share=count / len(observed), label=mean, lift=mean / means[-1] if has_ratio else None)
        for count, mean in zip(counts, means, strict=True)
    ]
