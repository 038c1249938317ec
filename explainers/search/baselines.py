"""The methods that need no masks. Each gives a growing run of choices, and `follow` says where to stop."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from whyview.explainers.search.goal import Goal
from whyview.explainers.search.refine import Found
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import Choice, Space

_PATIENCE = 3


def in_order(space: Space, order: Sequence[Any]) -> Iterator[Choice]:
    """Each choice adds the first item of `order` that can be added."""
    choice: Choice | None = space.required
    while choice is not None:
        yield choice
        choice = next((found for item in order for found in space.additions(choice, [item])), None)


def _ranked(rounds: Rounds, space: Space, choices: list[Choice], sign: int) -> Iterator[Choice]:
    scores = []
    for done, choice in enumerate(choices):
        rounds.announce(f"Ranking {space.noun}", done / len(choices))
        scores.append(sign * rounds.deviation(space.explanation(choice)))
    return in_order(space, [space.items[at] for at in np.argsort(scores, kind="stable")])


def pfi(rounds: Rounds, space: Space) -> Iterator[Choice]:
    """Permutation feature importance: by the deviation when an item alone is hidden, highest first."""
    return _ranked(rounds, space, [space.settled(frozenset(space.items) - {item}) for item in space.items], -1)


def local_impact(rounds: Rounds, space: Space) -> Iterator[Choice]:
    """By the deviation when an item alone is kept, lowest first."""
    return _ranked(rounds, space, [space.with_support(item) for item in space.items], 1)


def greedy(rounds: Rounds, space: Space) -> Iterator[Choice]:
    """Add whatever lowers the deviation most. On joins, which must stay connected, this is Greedy Expansion."""
    choice = space.required
    yield choice
    while candidates := space.additions(choice, space.items):
        scores = []
        for done, candidate in enumerate(candidates):
            rounds.announce(f"Adding to {len(choice)} {space.noun}", done / len(candidates))
            scores.append(rounds.deviation(space.explanation(candidate)) + space.price(candidate))
        choice = candidates[int(np.argmin(scores))]
        yield choice


def random_subset(rounds: Rounds, space: Space) -> Iterator[Choice]:
    order = np.random.default_rng([rounds.study.options.seed, 3]).permutation(len(space.items))
    return in_order(space, [space.items[at] for at in order])


BASELINES = {
    "pfi": pfi,
    "local-impact": local_impact,
    "greedy": greedy,
    "greedy-expansion": greedy,
    "random": random_subset,
}


def follow(rounds: Rounds, space: Space, goal: Goal, choices: Iterator[Choice]) -> Found:
    """Take choices until `goal` is reached, or until several in a row have not helped."""
    seen: list[Choice] = []
    for choice in choices:
        if seen and not goal.fits(space.size(choice)):
            break
        seen.append(choice)
        full = space.size(choice) == goal.max_size and not space.items_merge
        if full or goal.met(rounds, space.explanation(choice)):
            break
        open_ended = goal.max_deviation is None and not goal.fills_size
        if open_ended and len(seen) - 1 - seen.index(goal.pick(rounds, space, seen)) >= _PATIENCE:
            break
    largest = [choice for choice in seen if space.size(choice) == max(map(space.size, seen))]
    return Found(goal.pick(rounds, space, largest if goal.fills_size else seen), seen)
