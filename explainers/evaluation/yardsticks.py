"""For each kind of task: the model's answers, their metric, and the answers of its baselines."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from whyview.explainers.evaluation.history import History
from whyview.explainers.evaluation.metrics import MetricValue, mean_of, roc_auc
from whyview.explainers.evaluation.summaries import Summaries
from whyview.explainers.measuring.study import Study
from whyview.explainers.results.evaluation import BaselineName
from whyview.models.recommending.ranking import average_precisions
from whyview.sql.tasks.instances import Instances

Answers = tuple[BaselineName, np.ndarray]

_ROUNDS = 100
_FEWEST = 40
"""With fewer instances to learn from, a tree cannot split."""

_MOST_CLASSES = 20


class Yardstick:
    """A regression's. An answer has the form of a label, here a number."""

    sign: ClassVar[int] = -1
    """1 if more of the metric is better."""

    def __init__(self, study: Study) -> None:
        self.study, self.subject = study, study.subject

    def predictions(self, instances: Instances) -> np.ndarray:
        """[instances, outputs] those of `whyview.predict`."""
        study = self.study
        outputs = self.subject.raw_outputs(instances, study.options, study.progress)
        if outputs is None:
            return study.predictions(instances).astype(np.float64)
        return study.outcome.activated(torch.from_numpy(outputs).double()).numpy()

    def answers(self, predictions: np.ndarray) -> np.ndarray:
        return predictions[:, 0]

    def measure(self, labels: np.ndarray, answers: np.ndarray) -> MetricValue | None:
        """None where the metric does not exist."""
        return mean_of(np.abs(labels - answers))

    def claims(self, labels: np.ndarray, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """For calibration: what the model expects of each instance, and what came of it."""
        return predictions[:, 0], labels

    def baselines(self, history: History, fit: Instances, tried: Instances) -> Iterator[Answers]:
        labels, known = np.asarray(fit.labels), np.asarray(history.instances.labels)
        constant = self._constant(labels)
        yield "constant", np.full(len(tried), constant, labels.dtype)
        if any(map(len, earlier := history.earlier(tried))):
            yield "last-label", np.array([known[past[0]] if len(past) else constant for past in earlier], labels.dtype)
        if len(fit) < _FEWEST or len(set(labels)) < 2:
            self.study.warnings.append(
                f"Trees were not tried: they need {_FEWEST} training instances whose labels vary."
            )
            return
        read = Summaries(self.subject, fit, tried, history.window_days, self.study.ticker("Aggregating histories"))
        self.study.warnings += [
            f"The trees do without {name}, whose rows are too many to join." for name in read.skipped
        ]
        if read.fit.empty:
            self.study.warnings.append("Trees were not tried: no aggregate differs between the training instances.")
            return
        self.study.progress("Fitting boosted trees", 0.0)
        yield "trees", self._trees(read.fit, labels)(read.tried)

    def _constant(self, labels: np.ndarray) -> object:
        return np.median(labels)

    def _trees(self, rows: pd.DataFrame, labels: np.ndarray) -> Callable[[pd.DataFrame], np.ndarray]:
        return HistGradientBoostingRegressor(loss="absolute_error", **self._settings(_ROUNDS)).fit(rows, labels).predict

    def _settings(self, rounds: int) -> dict[str, object]:
        """Small trees in a fixed number, so that nothing is tuned on the instances that they are tried on."""
        shape = {"max_leaf_nodes": 15, "max_features": 0.3, "max_bins": 63, "l2_regularization": 1.0}
        steps = {"max_iter": rounds, "learning_rate": 7.5 / rounds, "early_stopping": False}
        return {**shape, **steps, "random_state": self.study.options.seed % 2**32}


class _Probability(Yardstick):
    sign = 1

    def measure(self, labels: np.ndarray, answers: np.ndarray) -> MetricValue | None:
        return roc_auc(labels, answers)

    def _constant(self, labels: np.ndarray) -> object:
        return labels.mean()

    def _trees(self, rows: pd.DataFrame, labels: np.ndarray) -> Callable[[pd.DataFrame], np.ndarray]:
        trees = HistGradientBoostingClassifier(**self._settings(_ROUNDS)).fit(rows, labels)
        return lambda others: trees.predict_proba(others)[:, 1]


class _Class(Yardstick):
    """A claim is the probability of the likeliest class, and comes true if that is the label."""

    sign = 1

    def answers(self, predictions: np.ndarray) -> np.ndarray:
        return np.array(self.subject.class_names(predictions.shape[1]), dtype=object)[predictions.argmax(axis=1)]

    def measure(self, labels: np.ndarray, answers: np.ndarray) -> MetricValue:
        return mean_of(labels == answers)

    def claims(self, labels: np.ndarray, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return predictions.max(axis=1), (self.answers(predictions) == labels).astype(float)

    def _constant(self, labels: np.ndarray) -> object:
        return Counter(labels).most_common(1)[0][0]

    def _trees(self, rows: pd.DataFrame, labels: np.ndarray) -> Callable[[pd.DataFrame], np.ndarray]:
        """Each class costs a tree in each round, so the rare ones are left out."""
        common = np.isin(labels, [name for name, _ in Counter(labels).most_common(_MOST_CLASSES)])
        return HistGradientBoostingClassifier(**self._settings(_ROUNDS // 2)).fit(rows[common], labels[common]).predict


class _List(Yardstick):
    """An answer is k rows of the item table, the best first, and then -1s."""

    sign = 1

    @property
    def _k(self) -> int:
        return self.subject.task.k or 1

    def predictions(self, instances: Instances) -> np.ndarray:
        return self.subject.ranker(self.study.options).best(instances, self._k, self.study.progress).items

    def answers(self, predictions: np.ndarray) -> np.ndarray:
        return predictions

    def measure(self, labels: np.ndarray, answers: np.ndarray) -> MetricValue:
        return mean_of(average_precisions(answers, self.subject.items.labelled(labels), self._k))

    def claims(self, labels: np.ndarray, predictions: np.ndarray) -> None:
        """Scores only order the items."""

    def baselines(self, history: History, fit: Instances, tried: Instances) -> Iterator[Answers]:
        labels, known = np.asarray(fit.labels), np.asarray(history.instances.labels)
        # Tastes move, so popularity is that of the latest quarter.
        recent = labels if fit.times is None else labels[fit.times >= np.quantile(fit.times, 0.75, method="lower")]
        popular = self._listed([row for row, _ in Counter(self._rows(recent)).most_common()])
        yield "popularity", np.tile(popular, (len(tried), 1))
        if any(map(len, earlier := history.earlier(tried))):
            yield "past-items", np.array([self._own(known[past]) for past in earlier])

    def _own(self, labels: np.ndarray) -> np.ndarray:
        """The items of the latest label first, and of those the ones that the entity had most often."""
        counts = Counter(self._rows(labels))
        by_label = (sorted(self._rows(labels[at : at + 1]), key=lambda row: -counts[row]) for at in range(len(labels)))
        return self._listed(list(dict.fromkeys(row for rows in by_label for row in rows)))

    def _rows(self, labels: np.ndarray) -> list[int]:
        return [row for rows in self.subject.items.labelled(labels) for row in rows.tolist() if row >= 0]

    def _listed(self, rows: list[int]) -> np.ndarray:
        return np.array((rows + [-1] * self._k)[: self._k])


YARDSTICKS = {"regression": Yardstick, "binary": _Probability, "multiclass": _Class, "recommendation": _List}
