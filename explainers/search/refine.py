"""Discrete refinement: shrinking, growing and polishing a choice by measured deviation."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from whyview.explainers.search.goal import Goal
from whyview.explainers.search.proposals import Proposal
from whyview.explainers.search.rounds import MOST_ROUNDS, Rounds
from whyview.explainers.search.spaces import Choice, Space

_FEW = 3
"""How many of the moves that did best when last tried are tried again, and how many are combined into swaps."""

_POLISHES = 2
"""How many moves the answer may make to a neighbour."""


class Found(NamedTuple):
    """A search's answer, its best at other sizes, and what could stand in for each item of the answer."""

    answer: Choice
    others: list[Choice]
    alternatives: Mapping[Any, list[Any]] = {}


def refine(rounds: Rounds, space: Space, goal: Goal, proposal: Proposal) -> Found:
    """Start from what the masks keep, and find the best choice at every size up to the goal's.

    Going down keeps items that only work together; going up finds those that are best by themselves.
    """
    search, stage = _Refinement(rounds, space, goal, proposal), f"Refining {space.noun}"
    rounds.announce(stage, 0.0)
    search.shrink()
    rounds.announce(stage, 0.3)
    search.grow()
    rounds.announce(stage, 0.7)
    return search.polish()


class _Refinement:
    def __init__(self, rounds: Rounds, space: Space, goal: Goal, proposal: Proposal) -> None:
        self._rounds, self._space, self._goal, self._proposal = rounds, space, goal, proposal
        self._best: dict[int, Choice] = {}
        """By number of items."""

    def shrink(self) -> None:
        """Drop one item at a time from what the masks keep."""
        choice, changes = self._proposal.kept, dict[Choice, float]()
        self._offer([choice])
        while smaller := self._likeliest(choice, self._space.removals(choice), changes):
            choice = smaller[0]
            self._offer([choice])
        self._offer([self._space.required])

    def grow(self) -> None:
        """Add one item at a time from the bottom up, until that has stopped paying."""
        space, goal, changes = self._space, self._goal, dict[Choice, float]()
        for length in range(len(space.required), len(space.items)):
            current = self._best.get(length)
            if current is None or not (goal.fits(space.size(current) + 1) or space.items_merge):
                return
            answer = goal.pick(self._rounds, space, self._best.values())
            unmet = goal.max_deviation is not None and not goal.met(self._rounds, space.explanation(answer))
            if length > len(answer) + goal.fills_size and not unmet:
                return
            self._offer(self._likeliest(current, self._larger(current), changes))

    def polish(self) -> Found:
        """Settle the close calls around the answer, with more rounds than the rest got.

        Only its neighbours take part. A far smaller choice differs with so much noise that it would tie by luck.
        """
        space, goal = self._space, self._goal
        answer, close = goal.pick(self._rounds, space, self._best.values()), list[Choice]()
        for _ in range(_POLISHES):
            close = self._race([answer, *self._neighbours(answer)], careful=True)
            winner = min(filter(partial(self._ties, close[0]), close), key=space.size)
            if winner == answer:
                break
            answer = self._best[len(winner)] = winner
        alternatives: dict[Any, list[Any]] = {}
        for found in close:
            if len(answer - found) == len(found - answer) == 1:
                alternatives.setdefault(min(answer - found, key=str), []).extend(found - answer)
        return Found(answer, list(self._best.values()), alternatives)

    def _larger(self, choice: Choice) -> list[Choice]:
        """`choice` with each item that the masks keep, and with the space's spares among the next highest."""
        found, spares = list[Choice](), self._space.spares
        for item in self._proposal.order:
            if spares and (larger := self._space.additions(choice, [item])):
                found += larger
                spares -= item not in self._proposal.kept
        return found

    def _neighbours(self, choice: Choice) -> list[Choice]:
        """The best drops and additions, and the swaps that combine them."""
        space, goal = self._space, self._goal
        by_first_round = partial(sorted, key=lambda found: self._cost(found, 1))
        smaller, larger = by_first_round(space.removals(choice))[:_FEW], by_first_round(self._larger(choice))[:_FEW]
        incoming = [item for found in larger for item in found - choice]
        rivals = [found for base in smaller for found in space.additions(base, incoming)]
        if goal.penalty and goal.max_deviation is None:
            rivals += smaller + larger
        return [found for found in rivals if space.allowed(found) and goal.fits(space.size(found))]

    def _likeliest(self, choice: Choice, candidates: list[Choice], changes: dict[Choice, float]) -> list[Choice]:
        """The candidates worth a try, best first by one round. `changes` remembers what each move did to the cost."""

        def change(candidate: Choice) -> float:
            return changes[candidate ^ choice]

        known = sorted((candidate for candidate in candidates if candidate ^ choice in changes), key=change)
        tried = [candidate for candidate in candidates if candidate not in known] + known[:_FEW]
        changes |= {candidate ^ choice: self._cost(candidate, 1) - self._cost(choice, 1) for candidate in tried}
        return sorted(tried, key=change)

    def _offer(self, choices: list[Choice]) -> None:
        """Race choices of one length against the best so far."""
        if choices:
            length = len(choices[0])
            choices = [self._best[length], *choices] if length in self._best else choices
            self._best[length] = self._race(list(filter(self._space.allowed, choices)) or choices)[0]

    def _race(self, choices: list[Choice], careful: bool = False) -> list[Choice]:
        """A careful race keeps the close rivals of the first choice's size, as they could stand in for it."""
        space, choices = self._space, list(dict.fromkeys(choices))
        handicaps = [self._goal.handicap(space, choice) for choice in choices]
        slacks = [self._goal.step / 5 * (space.size(choice) == space.size(choices[0])) for choice in choices]
        places = self._rounds.race(list(map(space.explanation, choices)), handicaps, slacks if careful else None)
        return [choices[at] for at in places]

    def _ties(self, leader: Choice, choice: Choice) -> bool:
        """Whether `choice` costs at most a standard error more. A part must measurably earn its penalty."""
        if choice == leader:
            return True
        noise = self._rounds.error(self._space.explanation(choice), self._space.explanation(leader), MOST_ROUNDS)
        return self._cost(choice, MOST_ROUNDS) - self._cost(leader, MOST_ROUNDS) <= noise

    def _cost(self, choice: Choice, rounds: int) -> float:
        deviation = self._rounds.deviation(self._space.explanation(choice), rounds)
        return deviation + self._goal.handicap(self._space, choice)
