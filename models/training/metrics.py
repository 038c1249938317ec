"""How well outputs match labels."""

import numpy as np
import torch
from sklearn.metrics import roc_auc_score
from torch import Tensor
from torch.nn import functional

from whyview.models.bundles.manifest import Manifest
from whyview.sql.catalog.schema import TaskKind
from whyview.sql.tasks.instances import Instances

METRICS: dict[TaskKind, str] = {
    "binary": "roc_auc",
    "regression": "mae",
    "multiclass": "accuracy",
    "recommendation": "map",
}


def targets(manifest: Manifest, instances: Instances) -> Tensor:
    """[n] the labels as numbers. A class that the model does not know is -1."""
    if manifest.task_kind != "multiclass":
        return torch.tensor(np.asarray(instances.labels, dtype=np.float32))
    codes = {name: code for code, name in enumerate(manifest.classes)}
    return torch.tensor([codes.get(label, -1) for label in np.asarray(instances.labels)], dtype=torch.long)


def loss(kind: TaskKind, outputs: Tensor, target: Tensor) -> Tensor:
    if kind == "multiclass":
        return functional.cross_entropy(outputs, target, ignore_index=-1)
    function = functional.binary_cross_entropy_with_logits if kind == "binary" else functional.l1_loss
    return function(outputs[:, 0], target)


def squared_error(outputs: Tensor, target: Tensor) -> Tensor:
    return functional.mse_loss(outputs[:, 0], target)


def metric(kind: TaskKind, outputs: Tensor, target: Tensor) -> float:
    """The task's entry in `METRICS`. ROC-AUC is 0.5 where only one class occurs."""
    if kind == "binary":
        return float(roc_auc_score(target, outputs[:, 0])) if len(target.unique()) > 1 else 0.5
    return float((outputs.argmax(1) == target).float().mean() if kind == "multiclass" else loss(kind, outputs, target))
