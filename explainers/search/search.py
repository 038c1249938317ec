"""The search for an explanation in any language: columns first, then joins, then rows."""

import time
from dataclasses import dataclass, field, replace

from whyview.explainers import languages
from whyview.explainers.measuring.study import Study
from whyview.explainers.options import ExplainOptions, Language
from whyview.explainers.results.result import Alternative
from whyview.explainers.search.baselines import BASELINES, follow, in_order
from whyview.explainers.search.frontier import shrinking
from whyview.explainers.search.goal import Goal
from whyview.explainers.search.proposals import Proposal, learn_masks, learn_published_masks
from whyview.explainers.search.refine import Found, refine
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.row_space import RowSpace
from whyview.explainers.search.spaces import ColumnSpace, JoinSpace, Space, Wishes
from whyview.explainers.search.stand_ins import same_signal
from whyview.sql.errors import WhyviewError
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import Filter

_MOST_ROWS = 0.8


@dataclass
class Frontier:
    """The last entry of `by_size` is the answer."""

    by_size: dict[int, Explanation] = field(default_factory=dict)
    alternatives: list[Alternative] = field(default_factory=list)
    mask_seconds: float = 0.0
    search_seconds: float = 0.0


class Search:
    def __init__(self, study: Study, options: ExplainOptions) -> None:
        self._study, self._options, self._subject = study, options, study.subject
        self._language, self._wishes, self._goal = options.language, Wishes(study.subject, options), Goal.of(options)
        self._rounds, self._result = Rounds(study, options.follows_scale), Frontier()
        # The parts of a composite are found one by one, and then cut down to the size together.
        self._part_goal = self._goal if "-" not in self._language else replace(self._goal, max_size=None)
        if "-" in self._language and self._goal.fills_size:
            self._part_goal = self._goal.unbounded()

    def run(self) -> Frontier:
        self._study.prepare()
        started = time.perf_counter()
        subject, language, wishes = self._subject, self._language, self._wishes
        current = languages.projecting(subject, [column for column in subject.columns if column not in wishes.exclude])
        others, on = list[Explanation](), wishes.on
        if "projection" in language:
            current, others = self._search(self._columns(), self._part_goal)
        if "join" in language:
            inner_language: Language = "join" if language == "join" else "join-projection"
            current, others = self._search(JoinSpace(subject, wishes, current, inner_language), self._part_goal)
        if "selection" in language:
            if not on:
                goal = self._goal.unbounded()
                found = current if "projection" in language else self._search(self._columns(), goal)[0]
                on = languages.chosen(subject, found, "projection").columns
            # A filter only hides more, so below the answer's size the views without one are strong rivals.
            unfiltered = [current, *others] if language != "selection" else []
            current, others = self._select(current, [column for column in on if column.table in current.tables])
            others += unfiltered
        frontier = shrinking(self._rounds, current, others, language, wishes.keep)
        self._result.by_size = {size: found for size, found in frontier.items() if self._goal.fits(size)}
        if not self._result.by_size:
            raise WhyviewError(f"What must be kept has size {min(frontier)}, which is more than the max size.")
        parts = languages.chosen(subject, frontier[max(self._result.by_size)], language)
        names = set(map(str, [*parts.columns, *parts.joins]))
        self._result.alternatives = [found for found in self._result.alternatives if found.kept in names]
        self._result.search_seconds = time.perf_counter() - started
        return self._result

    def _columns(self) -> ColumnSpace:
        among = None if self._options.method == "random" else set(self._study.read_columns)
        return ColumnSpace(self._subject, self._wishes, among)

    def _search(self, space: Space, goal: Goal) -> tuple[Explanation, list[Explanation]]:
        found = self._choose(space, goal)
        if not isinstance(space, RowSpace):
            self._result.alternatives += [
                Alternative(kept=str(item), others=sorted(map(str, alike)))
                for item, others in sorted(found.alternatives.items())
                if (alike := [other for other in others if same_signal(self._rounds, space, found.answer, item, other)])
            ]
        return space.answer(found.answer), [space.answer(choice) for choice in found.others if space.allowed(choice)]

    def _choose(self, space: Space, goal: Goal) -> Found:
        rounds, options = self._rounds, self._options
        if len(space.items) == len(space.required):
            return Found(space.required, [])
        if options.method in BASELINES:
            rounds.fetch_ahead()
            if isinstance(space, ColumnSpace):
                rounds.prepare_ahead()
            return follow(rounds, space, goal, BASELINES[options.method](rounds, space))
        if options.method == "mask" and isinstance(space, JoinSpace) and self._subject.names_items:
            # Joins decide which items have a score at all, and no mask can feel that.
            return refine(rounds, space, goal, Proposal(frozenset(space.items), space.items))
        started = time.perf_counter()
        if options.method == "mask":
            proposal = learn_masks(rounds, space, min(goal.step, goal.unit))
        else:
            proposal = learn_published_masks(rounds, space, options.penalty)
        self._result.mask_seconds += time.perf_counter() - started
        if self._unreached(space, goal, proposal):
            self._study.warnings.append(
                f"Masks do not reach all the {space.noun} that this module uses, so those were searched by measuring."
            )
            return refine(rounds, space, goal, proposal._replace(kept=space.settled(proposal.kept | proposal.unfelt)))
        if options.method == "mask":
            return refine(rounds, space, goal, proposal)
        if goal.max_size is not None or goal.max_deviation is not None:
            return follow(rounds, space, goal, in_order(space, proposal.order))
        path = list(in_order(space, [item for item in proposal.order if item in proposal.kept]))
        return Found(path[-1], path)

    def _unreached(self, space: Space, goal: Goal, proposal: Proposal) -> bool:
        """Whether items that no mask felt do matter. In a user's own module, the hooks can miss a layer."""
        if not proposal.unfelt:
            return False
        items = frozenset(space.items)
        without, whole = (space.explanation(space.settled(choice)) for choice in (items - proposal.unfelt, items))
        return self._rounds.deviation(without, 1) - self._rounds.deviation(whole, 1) > goal.step

    def _select(self, inner: Explanation, on: list) -> tuple[Explanation, list[Explanation]]:
        subject, rounds, warnings = self._subject, self._rounds, self._study.warnings
        if not on:
            warnings.append("No column is left to filter on, so every table stays whole. Name one with --on.")
            return inner, []
        space = RowSpace(rounds, inner, on, self._language, self._goal.step)
        found = self._choose(space, self._part_goal)
        answer, filters = found.answer, {f.table: f for f in space.answer(found.answer).filters}
        for table in space.atoms:
            share = space.share(table, answer)
            if not space.atoms[table] or (
                self._language != "selection" and self._whole_is_better(space, filters, table, share)
            ):
                del filters[table]
                warnings.append(f"No filter on {table} was worth its size, so all its rows are kept.")
            elif share > _MOST_ROWS:
                warnings.append(f"The predicates keep {share:.0%} of {table}: the model relies on most of its rows.")
        whole = set(space.atoms) - set(filters)
        others = [space.answer(choice).filters for choice in found.others if space.allowed(choice)]
        smaller = [languages.filtering(subject, inner, [f for f in each if f.table not in whole]) for each in others]
        return languages.filtering(subject, inner, list(filters.values())), smaller

    def _whole_is_better(self, space: RowSpace, filters: dict[str, Filter], table: str, share: float) -> bool:
        """In a composite, a table may keep all its rows. It must, rather than none: that would undo the projection."""
        rounds, goal, subject = self._rounds, self._part_goal, self._subject
        filtered = languages.filtering(subject, space.inner, list(filters.values()))
        unfiltered = languages.filtering(subject, space.inner, [f for f in filters.values() if f.table != table])
        if not filters[table].terms or (goal.max_deviation is not None and not goal.met(rounds, filtered)):
            return True
        loss = rounds.deviation(filtered) - rounds.deviation(unfiltered) + goal.penalty * filters[table].size
        return goal.max_deviation is None and loss > space.prices[table] * (1 - share**2)
