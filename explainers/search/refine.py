"""Discrete refinement: dropping, adding and swapping items by measured deviation."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from whyview.explainers.search.goal import Goal
from whyview.explainers.search.proposals import Proposal
from whyview.explainers.search.rounds import MOST_ROUNDS, Rounds
from whyview.explainers.search.row_space import RowSpace
from whyview.explainers.search.spaces import Choice, JoinSpace, Space

_SPARE = 3
"""How many items that the masks did not keep are tried as well."""

_SWAPPED = 3
"""How many of the weakest items of the answer are tried against as many of the strongest outside it."""

_LAZY = 2
"""How many items are tried again at each step, going by what they gained or lost when last tried."""

_CONTENDER = 0.15
"""An addition is worth a try if its share of the deviation is at least this part of the best one's."""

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
    search.shrink(search.thinned(proposal.kept))
    rounds.announce(stage, 0.3)
    search.grow()
    rounds.announce(stage, 0.7)
    return search.polish()


def _by_gain(choice: Choice, larger: list[Choice], gains: dict[Choice, float]) -> list[Choice]:
    """Those of `larger` whose addition has been tried before, from the highest gain down."""
    return sorted((found for found in larger if found - choice in gains), key=lambda found: -gains[found - choice])


class _Refinement:
    def __init__(self, rounds: Rounds, space: Space, goal: Goal, proposal: Proposal) -> None:
        self._rounds, self._space, self._goal, self._proposal = rounds, space, goal, proposal
        self._spare = _SPARE * (3 if isinstance(space, RowSpace) else 1)
        if isinstance(space, JoinSpace):
            # A mask cannot feel a join on which the instances have no rows, though scrambling it gives them some.
            self._spare = len(space.items)
        self._unit = goal.step
        self._best: dict[int, Choice] = {}
        """By number of items."""

    def _first_look(self, choice: Choice) -> float:
        return self._cost(choice, 1)

    def _cost(self, choice: Choice, rounds: int | None = None) -> float:
        deviation = self._rounds.deviation(self._space.explanation(choice), rounds)
        return deviation + self._goal.handicap(self._space, choice)

    def _race(self, choices: list[Choice], slack: Callable[[Choice], float] | None = None) -> list[Choice]:
        choices = list(dict.fromkeys(choices))
        explanations = [self._space.explanation(choice) for choice in choices]
        handicaps = [self._goal.handicap(self._space, choice) for choice in choices]
        slacks = None if slack is None else list(map(slack, choices))
        return [choices[at] for at in self._rounds.race(explanations, handicaps, slacks)]

    def _offer(self, choices: list[Choice], thorough: bool = False) -> None:
        """Race choices of one length against the best so far.

        If it is `thorough`, a new best must also win on all the search's instances: a column that
        matters greatly to a few of them can look useless for a round or two.
        """
        if choices:
            length = len(choices[0])
            choices = [self._best[length], *choices] if length in self._best else choices
            choices = list(filter(self._space.allowed, choices)) or choices
            winner = self._race(choices)[0]
            if thorough and winner != choices[0]:
                winner = min(choices[0], winner, key=self._cost)
            self._best[length] = winner

    def _larger(self, choice: Choice) -> list[Choice]:
        """`choice` with each item that the masks keep, and with a few of the next highest."""
        found: list[Choice] = []
        spare = self._spare
        for item in self._proposal.order:
            if spare and (larger := self._space.additions(choice, [item])):
                found += larger
                spare -= item not in self._proposal.kept
        return found

    def _answer(self) -> Choice:
        return self._goal.pick(self._rounds, self._space, self._best.values())

    def thinned(self, choice: Choice) -> Choice:
        """`choice` without whatever is plainly not worth its penalty, tried from the lowest mask up.

        An item with a share is left to `shrink`, which knows from it where to start.
        """
        rounds, space = self._rounds, self._space
        for item in reversed(self._proposal.order):
            smaller = space.settled(choice - {item})
            if smaller != choice and smaller >= space.required and item not in self._proposal.shares:
                before, after = space.explanation(choice), space.explanation(smaller)
                loss = rounds.deviation(after, 1) - rounds.deviation(before, 1) + 2 * rounds.error(after, before, 1)
                if loss < self._unit / 2:
                    choice = smaller
        return choice

    def shrink(self, choice: Choice, thorough: bool = False) -> None:
        """Drop one item at a time. Only those that cost least when last tried are tried again.

        Unless it is `thorough`, the shares stand for a first try, and one round decides. A thorough
        pass ends where it meets the best so far, from which the smaller ones have been raced already.
        """
        losses = {} if thorough else {frozenset([item]): share for item, share in self._proposal.shares.items()}
        self._offer([choice])
        while tried := self._cheapest_drops(choice, losses, _LAZY):
            choice = self._race(tried)[0] if thorough else min(tried, key=self._first_look)
            if thorough and choice == self._best.get(len(choice)):
                return
            self._offer([choice], thorough)
        self._offer([self._space.required])

    def _cheapest_drops(self, choice: Choice, losses: dict[Choice, float], again: int) -> list[Choice]:
        """`choice` less each item that is not in `losses`, and less `again` of the cheapest. Updates `losses`."""
        removals = self._space.removals(choice)
        known = sorted((found for found in removals if choice - found in losses), key=lambda f: losses[choice - f])
        tried = [found for found in removals if choice - found not in losses] + known[:again]
        losses |= {choice - found: self._first_look(found) - self._first_look(choice) for found in tried}
        return tried

    def grow(self) -> None:
        """Add one item at a time from the bottom up, until that has stopped paying."""
        space, goal, gains = self._space, self._goal, dict[Choice, float]()
        for length in range(len(space.required), len(space.items)):
            current = self._best.get(length)
            if current is None or not (goal.fits(space.size(current) + 1) or space.items_merge):
                return
            answer = self._answer()
            unmet = goal.max_deviation is not None and not goal.met(self._rounds, space.explanation(answer))
            if length > len(answer) + goal.fills_size and not unmet:
                return
            self._offer(self._likeliest(current, gains))

    def _likeliest(self, choice: Choice, gains: dict[Choice, float]) -> list[Choice]:
        """The larger choices that add a high share, or an item that gained most when last tried. Updates `gains`."""
        larger, kept = self._larger(choice), self._proposal.kept
        if isinstance(self._space, JoinSpace):
            # Each try samples and encodes anew, and what a join gains depends little on the others.
            untried = [found for found in larger if found - choice not in gains]
            return self._tried(choice, untried + _by_gain(choice, larger, gains)[: 2 * _LAZY], gains)
        if not self._proposal.shares or not larger:
            return larger
        shares = {found: self._share(found - choice, math.inf if found - choice <= kept else 0) for found in larger}
        least = max(_CONTENDER * max(self._share(found - choice, 0) for found in larger), self._unit)
        likely = [*larger[:_LAZY], *(f for f in larger if shares[f] >= least), *_by_gain(choice, larger, gains)[:_LAZY]]
        return self._tried(choice, list(dict.fromkeys(likely)), gains)

    def _tried(self, choice: Choice, larger: list[Choice], gains: dict[Choice, float]) -> list[Choice]:
        """`larger`, with what each addition to `choice` gains at first look noted in `gains`."""
        gains |= {found - choice: self._first_look(choice) - self._first_look(found) for found in larger}
        return larger

    def _share(self, items: Iterable[Any], unknown: float) -> float:
        return max((self._proposal.shares.get(item, unknown) for item in items), default=-math.inf)

    def _swap_cost(self, choice: Choice, swapped: Choice) -> float:
        """What a swap costs if the drop and the addition do not interact."""
        return self._first_look(choice & swapped) + self._first_look(choice | swapped) - 2 * self._first_look(choice)

    def _neighbours(self, choice: Choice, gains: dict[Choice, float], losses: dict[Choice, float]) -> list[Choice]:
        """The likeliest choices that differ from `choice` by one drop, addition or swap. Updates `gains` and `losses`.

        Of the additions and drops that were tried on an earlier answer, only the likeliest are tried again.
        """
        space, larger = self._space, self._larger(choice)
        stale = _by_gain(choice, larger, gains)[_SWAPPED:] if self._proposal.shares else []
        larger = self._tried(choice, [found for found in larger if found not in stale], gains)
        smaller = self._cheapest_drops(choice, losses, _SWAPPED)
        smaller, larger = (sorted(found, key=self._first_look) for found in (smaller, larger))
        incoming = [item for found in larger + stale for item in found - choice]
        swaps = [found for base in smaller[:_SWAPPED] for found in space.additions(base, incoming[:_SWAPPED])]
        if self._proposal.shares:
            swaps = [found for found in swaps if self._swap_cost(choice, found) < self._unit]
        # Even a strong item can be swapped for a copy of itself. That shows when all spare items are in.
        everything = space.settled(choice.union(incoming))
        for base in smaller:
            bound = losses[choice - base] / 2 - self._unit
            # A copy has a share like the original's.
            if bound > 0 and self._share(choice - base, 0) / 2 <= self._share(incoming, math.inf):
                without = space.settled(everything - (choice - base))
                if self._first_look(without) - self._first_look(everything) < bound:
                    swaps += space.additions(base, incoming)
        return [*smaller[:_SWAPPED], *(larger if self._proposal.shares else larger[:_SWAPPED]), *swaps]

    def _ties(self, choice: Choice, leader: Choice) -> bool:
        """Whether `choice` costs at most a standard error more. A part must measurably earn its penalty."""
        if choice == leader:
            return True
        rounds, (ours, theirs) = self._rounds, map(self._space.explanation, (choice, leader))
        gap = rounds.deviation(ours, MOST_ROUNDS) - rounds.deviation(theirs, MOST_ROUNDS)
        gap += self._goal.handicap(self._space, choice) - self._goal.handicap(self._space, leader)
        return gap <= rounds.error(ours, theirs, MOST_ROUNDS)

    def _slack(self, answer: Choice, rival: Choice) -> float:
        """A close rival of the same size is worth knowing, as it could stand in."""
        return self._unit / 5 if self._space.size(rival) == self._space.size(answer) else 0.0

    def polish(self) -> Found:
        """Settle the close calls around the answer, with more rounds than the rest got.

        Only its neighbours take part. A far smaller choice differs with so much noise that it would tie by luck.
        """
        space, goal, answer = self._space, self._goal, self._answer()
        close, gains, losses = list[Choice](), dict[Choice, float](), dict[Choice, float]()
        for _ in range(_POLISHES):
            rivals = self._neighbours(answer, gains, losses)
            neighbours = [found for found in rivals if space.allowed(found) and goal.fits(space.size(found))]
            if goal.max_deviation is not None or not goal.penalty:
                neighbours = [found for found in neighbours if len(found) == len(answer)]
            close = self._race([answer, *neighbours], partial(self._slack, answer))
            winner = min((found for found in close if self._ties(found, close[0])), key=space.size)
            if winner == answer:
                break
            answer = self._best[len(winner)] = winner
        if self._proposal.shares:
            self.shrink(answer, thorough=True)
        alternatives: dict[Any, list[Any]] = {}
        for found in close:
            if len(answer - found) == len(found - answer) == 1:
                alternatives.setdefault(min(answer - found, key=str), []).extend(found - answer)
        return Found(answer, list(self._best.values()), alternatives)
