"""Which size to stop at."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from whyview.explainers.options import PENALTY_SHARE, ExplainOptions
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import Choice, Space
from whyview.sql.views.explanation import Explanation

DEVIATION_UNIT = 0.005


@dataclass(frozen=True)
class Goal:
    """The least `deviation + penalty * size` within `max_size`, or the least size within `max_deviation`.

    `unit` is a usual penalty on the scale that the search measures in, for when there is none.
    """

    penalty: float = PENALTY_SHARE
    max_size: int | None = None
    max_deviation: float | None = None
    unit: float = PENALTY_SHARE

    @classmethod
    def of(cls, options: ExplainOptions) -> Self:
        """A size or a deviation that the user asks for replaces the default penalty."""
        unit = PENALTY_SHARE if options.follows_scale else DEVIATION_UNIT
        asked = options.max_size is not None or options.max_deviation is not None
        penalty = options.penalty if options.method != "paper" else None
        penalty = (0.0 if asked else unit) if penalty is None else penalty
        return cls(penalty, options.max_size, options.max_deviation, unit)

    @property
    def step(self) -> float:
        """The least gain that is worth a part."""
        return self.penalty or self.unit

    def unbounded(self) -> Self:
        """The goal that stops by the penalty alone."""
        return replace(self, penalty=self.step, max_size=None, max_deviation=None)

    @property
    def fills_size(self) -> bool:
        return self.max_size is not None and self.max_deviation is None and not self.penalty

    def fits(self, size: int) -> bool:
        return self.max_size is None or size <= self.max_size

    def met(self, rounds: Rounds, explanation: Explanation) -> bool:
        """Whether `max_deviation` holds with room for the noise of measuring again on other instances."""
        if self.max_deviation is None:
            return False
        margin = 1.5 * rounds.error(explanation) * math.sqrt(1 + rounds.count)
        return rounds.deviation(explanation) + margin <= self.max_deviation

    def handicap(self, space: Space, choice: Choice) -> float:
        """What a choice costs besides its deviation. Even without a penalty, the smaller of two equals wins."""
        return (self.penalty or 1e-9) * space.size(choice) + space.price(choice)

    def pick(self, rounds: Rounds, space: Space, choices: Iterable[Choice]) -> Choice:
        """The best of `choices`."""
        allowed = sorted(filter(space.allowed, choices), key=space.size) or [space.required]
        fitting = [choice for choice in allowed if self.fits(space.size(choice))] or allowed[:1]
        for choice in fitting:
            if self.met(rounds, space.explanation(choice)):
                return choice
        handicaps = [self.handicap(space, choice) for choice in fitting]
        return fitting[rounds.race([space.explanation(choice) for choice in fitting], handicaps)[0]]
