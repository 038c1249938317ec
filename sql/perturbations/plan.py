"""What to scramble for an explanation: whatever its views do not show."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from whyview.sql.catalog.catalog import Catalog, ForeignKey
from whyview.sql.catalog.schema import Task
from whyview.sql.perturbations.bijection import round_keys
from whyview.sql.views.explanation import Explanation, free_columns
from whyview.sql.views.predicates import Filter, Term, term_order

Permutation = Literal["joint", "independent"]
Replacement = Literal["frequency", "uniform"]
Side = Literal["entity", "item"]


class Draw(NamedTuple):
    """Names one perturbed database among all that a perturbation can give."""

    seed: int
    sample: int = 0

    def keys(self, *label: str) -> list[int]:
        return round_keys(self.seed, self.sample, *label)


@dataclass(frozen=True)
class Scope:
    """The rows of `table` that trade values: those within the horizon for which `outside` is not true.

    Rows trade only with rows on which each of `groups` has the same truth. Those are the parts of
    the predicate that sit in columns which do not move; without them a row could move into the view.
    If `inverted`, the rows for which `outside` is true trade instead.
    """

    table: str
    outside: Filter | None = None
    groups: tuple[Term, ...] = ()
    inverted: bool = False


@dataclass(frozen=True)
class Shuffle:
    """`columns` move together among the rows of `scope`. `label` picks the permutation."""

    scope: Scope
    columns: tuple[str, ...]
    label: tuple[str, ...]


@dataclass(frozen=True)
class Rewire:
    """Each row of `key` gets another parent, one that agrees with the old on the columns not `written`."""

    key: ForeignKey
    written: tuple[str, ...]
    replacement: Replacement

    @property
    def pinned_parent_columns(self) -> tuple[str, ...]:
        pairs = zip(self.key.columns, self.key.parent_columns, strict=True)
        return tuple(theirs for ours, theirs in pairs if ours not in self.written)

    def row_keys(self, draw: Draw) -> list[int]:
        return draw.keys("rows", str(self.key))

    def parent_keys(self, draw: Draw) -> list[int]:
        return draw.keys("parents", str(self.key))


@dataclass(frozen=True)
class Retime:
    """The time column of `table` is permuted among the rows that are at least `lag` seconds old at some moment."""

    table: str
    lag: int = 0

    def keys(self, draw: Draw) -> list[int]:
        return draw.keys("times", self.table)


@dataclass(frozen=True)
class Perturbation:
    """Shuffles of data columns, and rewirings of foreign keys in the order in which they apply.

    Drivers and audits also move rows in time, and put those of the `reordered` tables in another order.
    Of a recommender they give items each other's learned vectors (`anonymous`), let `only` one tower see the
    perturbation, and take out the `dropped` rows, which are a table's name and row ids.
    """

    shuffles: tuple[Shuffle, ...]
    rewires: tuple[Rewire, ...]
    retimes: tuple[Retime, ...] = ()
    reordered: tuple[str, ...] = ()
    anonymous: bool = False
    only: Side | None = None
    dropped: tuple[str, tuple[int, ...]] | None = None

    def written(self, table: str) -> set[str]:
        """The key columns of `table` that get other values."""
        return {column for rewire in self.rewires if rewire.key.table == table for column in rewire.written}


UNPERTURBED = Perturbation((), ())


def perturbation(
    explanation: Explanation,
    catalog: Catalog,
    task: Task,
    permutation: Permutation = "joint",
    replacement: Replacement = "frequency",
) -> Perturbation:
    """Plan the scrambling. What the task hides from the model, its labels for one, is left as it is."""
    return Planner(catalog, task, permutation, replacement).plan(explanation)


class Planner:
    """Plans the scrambling for many explanations. A search's candidates differ in few tables, and share the rest."""

    def __init__(self, catalog: Catalog, task: Task, permutation: Permutation, replacement: Replacement) -> None:
        self._catalog, self._task, self._permutation, self._replacement = catalog, task, permutation, replacement
        self._tables = [name for name in _parents_first(catalog) if name not in task.hidden_tables]
        self._parts: dict[tuple[str, frozenset[str], Filter | None], Perturbation] = {}

    def plan(self, explanation: Explanation) -> Perturbation:
        shuffles, rewires = list[Shuffle](), list[Rewire]()
        for name in self._tables:
            shown = (name, frozenset(explanation.pinned(name)), explanation.filter_of(name))
            if (part := self._parts.get(shown)) is None:
                part = self._parts[shown] = self._part(*shown)
            shuffles += part.shuffles
            rewires += part.rewires
        return Perturbation(tuple(shuffles), tuple(rewires))

    def _part(self, name: str, chosen: frozenset[str], found: Filter | None) -> Perturbation:
        catalog, task = self._catalog, self._task
        hidden = {column for table, column in task.hidden if table == name}
        pinned = hidden | chosen
        data = [column for column in catalog.data_columns(name) if column not in hidden]
        shuffles = list(shuffles_of(Scope(name), [c for c in data if c not in pinned], self._permutation))
        if found is not None:
            shown = [column for column in data if column in pinned]
            shuffles += shuffles_of(outside_scope(found, set(shown)), shown, self._permutation)
        if name in (task.entity_table, task.item_table):
            pinned.update(catalog.tables[name].primary_key)
        rewires = []
        # Where foreign keys share columns, the widest goes first: its new values satisfy the others too.
        for key in sorted(catalog.tables[name].foreign_keys, key=lambda key: -len(key.columns)):
            if written := tuple(column for column in free_columns(catalog, key) if column not in pinned):
                rewires.append(Rewire(key, written, self._replacement))
                pinned.update(written)
        return Perturbation(tuple(shuffles), tuple(rewires))


def outside_scope(found: Filter, moving: set[str]) -> Scope:
    """The rows that `found` leaves out, for a shuffle of the columns `moving`."""
    fixed_parts = {frozenset(c for c in term if c.column not in moving): term for term in found.terms}
    groups = {part for part in fixed_parts if part and part not in found.terms}
    return Scope(found.table, found, tuple(sorted(groups, key=term_order)))


def shuffles_of(scope: Scope, columns: list[str], permutation: Permutation) -> Iterator[Shuffle]:
    """How `columns` move in `scope`. Where a column goes does not depend on which others move."""
    role = "hidden" if scope.outside is None else "outside"
    together = columns
    if permutation == "independent":
        # The predicate's columns stay together, or their new combination might satisfy it.
        together = [column for column in columns if scope.outside and column in scope.outside.columns]
        yield from (Shuffle(scope, (c,), (role, scope.table, c)) for c in columns if c not in together)
    if together:
        yield Shuffle(scope, tuple(together), (role, scope.table))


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
