"""Discrete refinement: dropping, adding and swapping items by measured deviation."""

from typing import Any, NamedTuple

from whyview.explainers.goal import Goal
from whyview.explainers.masks import Proposal
from whyview.explainers.options import DEFAULT_PENALTY
from whyview.explainers.rounds import H, Rounds
from whyview.explainers.row_space import RowSpace
from whyview.explainers.spaces import Choice, Space


class Found(NamedTuple):
    """A search's answer, its best at other sizes, and what could stand in for each item of the answer."""

    answer: Choice
    others: list[Choice]
    alternatives: dict[Any, list[Any]] = {}


class _Refinement:
    def __init__(self, rounds: Rounds, space: Space, goal: Goal, proposal: Proposal) -> None:
        self._rounds, self._space, self._goal, self._proposal = rounds, space, goal, proposal
        self._spare = H["extra"] * (3 if isinstance(space, RowSpace) else 1)
        self._best: dict[int, Choice] = {}
        """By number of items."""

    def _handicap(self, choice: Choice) -> float:
        """Choices with equally many items can still differ in size and in price."""
        return (self._goal.penalty or 1e-9) * self._space.size(choice) + self._space.price(choice)

    def _race(self, choices: list[Choice], slack: float = 0.0) -> list[Choice]:
        explanations = [self._space.explanation(choice) for choice in choices]
        return [choices[at] for at in self._rounds.race(explanations, list(map(self._handicap, choices)), slack)]

    def _offer(self, choices: list[Choice]) -> bool:
        """Race choices of one length against the best so far. True if one of them wins."""
        if not choices:
            return False
        holder = self._best.get(len(choices[0]))
        if holder is not None and (self._space.allowed(holder) or not any(map(self._space.allowed, choices))):
            choices = list(dict.fromkeys([holder, *filter(self._space.allowed, choices)]))
        winner = self._best[len(choices[0])] = choices[0] if len(choices) == 1 else self._race(choices)[0]
        return winner != holder

    def _shortlist(self, choice: Choice) -> list[Any]:
        """The items with the highest masks that can be added to `choice`."""
        addable = [item for item in self._proposal.order if self._space.additions(choice, [item])]
        kept = [item for item in addable if item in self._proposal.kept]
        return kept + [item for item in addable if item not in self._proposal.kept][: self._spare]

    def _thin(self, choice: Choice) -> Choice:
        """Drop, from the lowest mask up, whatever is plainly not worth its penalty."""
        rounds, space = self._rounds, self._space
        for item in reversed(self._proposal.order):
            smaller = space.settled(choice - {item})
            if smaller != choice and smaller >= space.required:
                before, after = space.explanation(choice), space.explanation(smaller)
                loss = rounds.deviation(after, 1) - rounds.deviation(before, 1) + 2 * rounds.error(after, before, 1)
                if loss < (self._goal.penalty or DEFAULT_PENALTY) / 2:
                    choice = smaller
        return choice

    def _grow(self) -> None:
        """Add one item at a time from the bottom up, until the answer is two sizes behind."""
        space, goal = self._space, self._goal
        for length in range(len(space.required), len(space.items)):
            self._rounds.announce(f"Refining {space.noun}", 0.4 + 0.4 * min(1, length / (len(self._best) + 1)))
            current, answer = self._best.get(length), self._answer()
            if current is None or (not goal.fits(space.size(current) + 1) and not isinstance(space, RowSpace)):
                return
            unmet = goal.max_deviation is not None and not goal.met(self._rounds, space.explanation(answer))
            exact = not self._rounds.deviation(space.explanation(answer)) and len(answer) <= length
            if exact or (length > len(answer) + goal.fills_size and not unmet):
                return
            self._offer(space.additions(current, self._shortlist(current)))

    def _answer(self) -> Choice:
        return self._goal.pick(self._rounds, self._space, self._best.values())

    def _swaps(self, choice: Choice) -> list[Choice]:
        incoming = self._shortlist(choice)
        swaps = (self._space.additions(smaller, incoming) for smaller in self._space.removals(choice))
        return [found for part in swaps for found in part]

    def run(self) -> Found:
        space, rounds = self._space, self._rounds
        rounds.announce(f"Refining {space.noun}", 0.0)
        current = self._thin(self._proposal.kept)
        self._offer([current])
        while removals := space.removals(current):
            rounds.announce(f"Refining {space.noun}", 0.4 / len(current))
            self._offer(removals)
            current = self._best[len(current) - 1]
        self._offer([space.required])
        self._grow()
        rounds.announce(f"Refining {space.noun}", 0.8)
        answer, close = self._answer(), []
        for _ in range(4):
            close = self._race([answer, *self._swaps(answer)], slack=(self._goal.penalty or DEFAULT_PENALTY) / 5)
            self._offer(close[:1])
            self._offer(space.removals(self._best[len(answer)]))
            if (better := self._answer()) == answer:
                break
            answer, close = better, []
            self._offer(space.additions(answer, self._shortlist(answer)))
        alternatives: dict[Any, list[Any]] = {}
        for choice in close:
            for leaving, entering in zip(answer - choice, choice - answer, strict=True):
                alternatives.setdefault(leaving, []).append(entering)
        return Found(answer, list(self._best.values()), alternatives)


def refine(rounds: Rounds, space: Space, goal: Goal, proposal: Proposal) -> Found:
    """Start from what the masks keep, and find the best choice at every size up to the goal's."""
    return _Refinement(rounds, space, goal, proposal).run()
