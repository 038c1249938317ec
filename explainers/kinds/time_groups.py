"""Which instances can share one perturbed database."""

import numpy as np

from whyview.sql.perturbations.steps import LAST_MOMENT, Perturbation
from whyview.sql.tasks.instances import Instances, shared_moments


def is_timed(plan: Perturbation) -> bool:
    return any(step.timed for step in plan)


def time_groups(instances: Instances, plan: Perturbation) -> list[tuple[tuple[int, int], np.ndarray]]:
    """The places of instances that are close in time, with the earliest and the latest of their times.

    If the plan depends on those, each group needs a database and a call of its own.
    """
    if (times := instances.times) is None or not is_timed(plan):
        return [(LAST_MOMENT, np.arange(len(instances)))]
    shared = shared_moments(times)
    groups = (np.flatnonzero(shared == moment) for moment in np.unique(shared))
    return [((int(times[places].min()), int(times[places].max())), places) for places in groups]
