"""What to scramble for an explanation: whatever its views do not show."""

from collections.abc import Collection

from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey
from whyview.sql.catalog.schema import Task
from whyview.sql.perturbations.rewire import Replacement, Rewire
from whyview.sql.perturbations.rewiring import rewiring
from whyview.sql.perturbations.shuffle import Permutation, Shuffle, Traders, shuffles_of
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.explanation import Explanation, free_columns
from whyview.sql.views.predicates import Filter, term_order

_Part = tuple[list[Shuffle], list[Rewire]]


class Planner:
    """Plans the scrambling for many explanations. What the task hides, its labels for one, is left as it is."""

    def __init__(self, catalog: Catalog, task: Task, permutation: Permutation, replacement: Replacement) -> None:
        self._catalog, self._task, self._permutation, self._replacement = catalog, task, permutation, replacement
        self._tables = [name for name in _parents_first(catalog) if name not in task.hidden_tables]
        self._parts: dict[tuple[str, frozenset[str], Filter | None], _Part] = {}
        """A search's candidates differ in few tables, and share the rest."""

    def plan(self, explanation: Explanation) -> Perturbation:
        shuffles, rewires = list[Shuffle](), list[Rewire]()
        for name in self._tables:
            shown = (name, frozenset(explanation.pinned(name)), explanation.filter_of(name))
            if (part := self._parts.get(shown)) is None:
                part = self._parts[shown] = self._part(*shown)
            shuffles += part[0]
            rewires += part[1]
        return (*shuffles, *rewiring(rewires))

    def rewiring(self, keys: Collection[ForeignKey]) -> Perturbation:
        """Scrambles these joins and nothing else."""
        catalog = self._catalog
        columns = [ColumnRef(table, column) for table in self._tables for column in catalog.data_columns(table)]
        kept = [key for key in catalog.foreign_keys if key not in keys]
        return self.plan(Explanation.keeping(catalog, self._task.entity_table, catalog.tables, columns, kept))

    def _part(self, name: str, chosen: frozenset[str], kept_rows: Filter | None) -> _Part:
        catalog, task = self._catalog, self._task
        hidden = {column for table, column in task.hidden if table == name}
        pinned = hidden | chosen
        data = [column for column in catalog.data_columns(name) if column not in hidden]
        shuffles = list(shuffles_of(Traders(name), [c for c in data if c not in pinned], self._permutation))
        if kept_rows is not None:
            shown = [column for column in data if column in pinned]
            shuffles += shuffles_of(_left_out(kept_rows, set(shown)), shown, self._permutation)
        if name in (task.entity_table, task.item_table):
            pinned.update(catalog.tables[name].primary_key)
        rewires = []
        # Where foreign keys share columns, the widest goes first: its new values satisfy the others too.
        for key in sorted(catalog.tables[name].foreign_keys, key=lambda key: -len(key.columns)):
            if written := tuple(column for column in free_columns(catalog, key) if column not in pinned):
                rewires.append(Rewire(key, written, self._replacement))
                pinned.update(written)
        return shuffles, rewires


def _left_out(kept_rows: Filter, moving: set[str]) -> Traders:
    """The rows that `kept_rows` leaves out, for a shuffle of the columns `moving`."""
    fixed_parts = {frozenset(c for c in term if c.column not in moving): term for term in kept_rows.terms}
    groups = {part for part in fixed_parts if part and part not in kept_rows.terms}
    return Traders(kept_rows.table, kept_rows, tuple(sorted(groups, key=term_order)))


def _parents_first(catalog: Catalog) -> list[str]:
    """The tables, each after its parents unless they form a cycle: a parent's key may give way too."""
    order: list[str] = []
    entered: set[str] = set()

    def visit(name: str) -> None:
        if name not in entered:
            entered.add(name)
            for key in catalog.tables[name].foreign_keys:
                visit(key.parent)
            order.append(name)

    for name in catalog.tables:
        visit(name)
    return order
