"""Whether a column or join that could replace a kept one does so because it carries the same signal."""

from typing import Any

import numpy as np

from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import Choice, Space
from whyview.sql.catalog.catalog import ColumnRef

_ALIKE = 0.7


def same_signal(rounds: Rounds, space: Space, answer: Choice, kept: Any, other: Any) -> bool:
    """Whether the two move the same instances in the same way. Two unrelated parts can be equally useful too."""
    base = answer - {kept}
    plans = [rounds.plan(space.explanation(choice)) for choice in (base, answer, base | {other})]
    effects = []
    for meter in map(rounds.meter, range(rounds.count)):
        without, ours, theirs = meter.predictions(plans)
        effects.append(np.stack([ours - without, theirs - without]).reshape(2, -1))
    (our_size, together), (_, their_size) = np.cov(np.concatenate(effects, axis=1))
    # Half of an effect's variance comes from the donor's value, and only columns that move together share donors.
    shared = isinstance(kept, ColumnRef) and kept.table == other.table and rounds.study.options.permutation == "joint"
    return bool(together > _ALIKE * (1 if shared else 0.5) * np.sqrt(our_size * their_size))
