"""What all outcomes offer, written for a number, and the two outcomes of a classifier."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor
from torch.nn import functional

from whyview.explainers.measuring.balanced import BalancedInstances, one_class
from whyview.explainers.measuring.subject import Read, Subject
from whyview.explainers.options import MOST_TOLERANCE, ScoreOptions
from whyview.explainers.outcomes.chance import rank_agreement
from whyview.models.runner import predictions
from whyview.sql.catalog.schema import TaskKind
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import unused_name

Predict = Callable[[Instances], np.ndarray]

POPULATION = 384
"""How many instances stand for a whole split."""

_LEAST_PROBABILITY = 1e-15
_UNLABELLED = 2000


class Outcome:
    """A regression's. Predictions are [instances, outputs] throughout."""

    kind: ClassVar[TaskKind] = "regression"
    """The task whose predictions and loss masks follow."""

    is_number: ClassVar[bool] = True
    """Whether a prediction can rise and fall, and so be taken apart, set beside others, and written as SQL."""

    has_unit: ClassVar[bool] = True
    """Whether `gap` is in the target's unit, and is reported beside the deviation."""

    labels_are_names: ClassVar[bool] = False
    quality_name, good_quality = "r2", 0.5
    most_tolerance = np.inf
    lone_samples = 50
    """One prediction has no other instances to average over, so by default it gets this many samples."""

    candidates: int | None = None
    """The most items that an instance was asked about in a reported figure, unless it was all."""

    def __init__(self, subject: Subject, options: ScoreOptions) -> None:
        self.subject, self.options = subject, options

    def gap(self, before: Tensor, after: Tensor) -> Tensor:
        """How far apart two predictions are, over the last axis. The spread is a mean of this."""
        return (before - after).abs().sum(-1)

    def distance(self, before: Tensor, after: Tensor) -> Tensor:
        """What a deviation averages, between 0 and 1."""
        return self.gap(before, after) / (before.abs() + after.abs()).sum(-1).clamp_min(1e-30)

    @property
    def smooth(self) -> "Outcome":
        """The outcome that masks follow."""
        return self

    def activated(self, outputs: Tensor) -> Tensor:
        return predictions(self.kind, outputs)

    def raw(self, predicted: np.ndarray) -> np.ndarray:
        """The outputs that are `activated` to these predictions."""
        return predicted.astype(np.float64)

    def loss(self, outputs: Tensor, wanted: Tensor) -> Tensor:
        return functional.mse_loss(outputs, wanted)

    def spread(self, predicted: np.ndarray, balanced: np.ndarray, natural: np.ndarray) -> float:
        """The mean gap between two instances: one by the weights `balanced`, and any other by `natural`."""
        each = torch.from_numpy(predicted)
        gaps = self.gap(each[:, None], each[None]).numpy() @ natural
        return float(balanced @ (gaps / np.maximum(1 - natural, 1e-9)))

    def contrast(self, predicted: np.ndarray, balanced: np.ndarray, natural: np.ndarray) -> np.ndarray:
        """Weights under which the predictions add up to about their spread, since |p - q| = sign(p - q) * (p - q)."""
        pairs = np.sign(predicted[:, None] - predicted[None]) * np.outer(balanced, natural)[..., None]
        return pairs.sum(axis=1) - pairs.sum(axis=0)

    def perfect(self, instances: Instances) -> np.ndarray | None:
        """The predictions of a perfect model, if the labels tell them."""
        labelled = instances.labels is not None and instances.labelled.all()
        return np.asarray(instances.labels, dtype=float)[:, None] if labelled else None

    def balanced(self, instances: Instances, predict: Predict, wanted: int) -> BalancedInstances:
        """`instances`, or at least the first `wanted`, in classes that count equally."""
        return one_class(instances)

    def strata(self, split: BalancedInstances) -> np.ndarray:
        """1 for the few labels that make up half of all distance from the median. A mostly zero target needs those."""
        strata = np.zeros(len(split), dtype=np.int64)
        if (labels := self.perfect(split.instances)) is not None:
            away = np.abs(labels[:, 0] - np.median(labels))
            order = np.argsort(-away, kind="stable")
            strata[order[np.cumsum(away[order]) - away[order] < away.sum() / 2]] = 1
        return strata

    def arranged(self, instances: BalancedInstances, most: int | None = None) -> BalancedInstances:
        """In the order in which batches of them cost least. Only the first `most` need stay."""
        return instances

    def lone(self, instance: Instances) -> Instances:
        """One entity's instance, checked and as the model is to be asked about it."""
        return instance

    def posed(self, instances: Instances, reported: bool) -> tuple[Instances, Read | None]:
        """The instances as the model is to be asked about them, and how to read a recommender's scores."""
        return instances, None

    @property
    def pairs(self) -> "Outcome | None":
        """For a recommender, the outcome of one pair."""
        return None

    def references(self) -> Instances | None:
        """What one prediction is set beside, if that is not the task's own instances."""
        return None

    def predicts(self, output: int, count: int) -> str:
        return "the predicted value"

    def rate(self, labels: np.ndarray, predicted: np.ndarray) -> float:
        """`quality_name`, for one predicted value, score or class name for each label."""
        from sklearn import metrics

        score = getattr(metrics, f"{self.quality_name}_score")
        return float(score(labels, predicted)) if len(np.unique(labels)) > 1 else 0.0

    def quality(self, instances: Instances, predicted: np.ndarray) -> float:
        return self.rate(np.asarray(instances.labels), predicted[:, 0])

    def skill(self, instances: Instances, predicted: np.ndarray) -> float | None:
        """By how many standard errors it beats chance on labelled `instances`. None if they cannot tell."""
        return rank_agreement(predicted, np.asarray(instances.labels, dtype=float)[:, None])

    def outputs(self, instances: Instances, predict: Predict, progress: Progress) -> np.ndarray:
        """The model's raw outputs, its own if it gives them away."""
        own = self.subject.raw_outputs(instances, self.options, progress)
        return self.raw(predict(instances)) if own is None else own

    def table(self, instances: Instances, predict: Predict, progress: Progress) -> pa.Table:
        """What `whyview.predict` returns."""
        if (outputs := self.subject.raw_outputs(instances, self.options, progress)) is None:
            # A probability of 0 has no logit, so predictions are not worked back from those.
            outputs = self.raw(predicted := predict(instances).astype(np.float64))
        else:
            predicted = self.activated(torch.from_numpy(outputs)).numpy()
        columns = self._columns(outputs, predicted)
        taken = set(columns)
        names = [unused_name(name, taken) for name in instances.keys.column_names]
        return pa.table([*instances.keys.columns, *columns.values()], [*names, *columns])

    def _columns(self, outputs: np.ndarray, predicted: np.ndarray) -> dict[str, np.ndarray]:
        return {"raw_output": outputs[:, 0], "prediction": predicted[:, 0]}


class Binary(Outcome):
    """The probability of the positive class."""

    kind: ClassVar[TaskKind] = "binary"
    has_unit = False
    quality_name, good_quality, most_tolerance = "roc_auc", 0.8, MOST_TOLERANCE

    def distance(self, before: Tensor, after: Tensor) -> Tensor:
        return self.gap(before, after)

    def raw(self, predicted: np.ndarray) -> np.ndarray:
        return np.diff(_logs(np.concatenate([1 - predicted.astype(np.float64), predicted], axis=-1)))

    def loss(self, outputs: Tensor, wanted: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(outputs, wanted)

    def balanced(self, instances: Instances, predict: Predict, wanted: int) -> BalancedInstances:
        """Classes are the labels or, where any is missing, the model's predictions."""
        if len(instances) <= 1:
            return one_class(instances)
        if instances.labels is not None and instances.labelled.all():
            return BalancedInstances(instances, np.unique(instances.labels, return_inverse=True)[1])
        instances = instances.take(np.arange(min(len(instances), max(_UNLABELLED, 2 * wanted))))
        return BalancedInstances(instances, self._classes(predict(instances)))

    def strata(self, split: BalancedInstances) -> np.ndarray:
        return split.classes

    def predicts(self, output: int, count: int) -> str:
        return "the predicted probability"

    def _classes(self, predicted: np.ndarray) -> np.ndarray:
        return (predicted[:, 0] > 0.5).astype(np.int64)


class Multiclass(Binary):
    """A probability for each class. Two predictions differ by their total variation."""

    kind, labels_are_names = "multiclass", True
    quality_name, good_quality = "accuracy", 0.7

    def gap(self, before: Tensor, after: Tensor) -> Tensor:
        return super().gap(before, after) / 2

    def raw(self, predicted: np.ndarray) -> np.ndarray:
        logs = _logs(predicted.astype(np.float64))
        return logs - logs.mean(axis=-1, keepdims=True)

    def loss(self, outputs: Tensor, wanted: Tensor) -> Tensor:
        return functional.cross_entropy(outputs, wanted)

    def predicts(self, output: int, count: int) -> str:
        return f"the probability of class {self.subject.class_names(count)[output]}"

    def quality(self, instances: Instances, predicted: np.ndarray) -> float:
        return self.rate(np.asarray(instances.labels), self._likeliest(predicted))

    def skill(self, instances: Instances, predicted: np.ndarray) -> float | None:
        names = np.array(self.subject.class_names(predicted.shape[1]), dtype=object)
        return rank_agreement(predicted, np.asarray(instances.labels)[:, None] == names)

    def _classes(self, predicted: np.ndarray) -> np.ndarray:
        return predicted.argmax(axis=1)

    def _likeliest(self, outputs: np.ndarray) -> np.ndarray:
        return np.array(self.subject.class_names(outputs.shape[1]), dtype=object)[outputs.argmax(axis=1)]

    def _columns(self, outputs: np.ndarray, predicted: np.ndarray) -> dict[str, np.ndarray]:
        return {f"raw_output_{at}": each for at, each in enumerate(outputs.T)} | {
            "prediction": self._likeliest(outputs)
        }


def _logs(probabilities: np.ndarray) -> np.ndarray:
    """A forest's 0 means "less than one tree", and as an infinite logit it would outweigh all else."""
    least = max(probabilities[probabilities > 0].min(initial=0.02) / 2, _LEAST_PROBABILITY)
    return np.log(np.maximum(probabilities, least))
