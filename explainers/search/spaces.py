"""What a search picks from: data columns, or foreign keys. Predicates are in `row_space`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from whyview.explainers import languages
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ExplainOptions, Language
from whyview.explainers.search.wishes import wished_item
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.catalog.paths import shortest_paths
from whyview.sql.errors import WhyviewError, unknown
from whyview.sql.views.explanation import Explanation

Choice = frozenset[Any]


class Space(ABC):
    """`items` to choose from, in a fixed order. Every choice holds the `required` ones."""

    noun: str
    items_merge = False
    """Whether one more item can leave the size as it is."""
    spares = 3
    """How many items that the masks did not keep are tried as well."""

    def __init__(
        self, subject: Subject, language: Language, items: Iterable[Hashable], required: Iterable = ()
    ) -> None:
        self.subject, self.language = subject, language
        self.items: list[Any] = list(items)
        self.required: Choice = frozenset(required)
        self._explanations: dict[Choice, Explanation] = {}
        self._sizes: dict[Choice, int] = {}

    @abstractmethod
    def build(self, choice: Choice) -> Explanation: ...

    def explanation(self, choice: Choice) -> Explanation:
        if choice not in self._explanations:
            self._explanations[choice] = self.build(choice)
        return self._explanations[choice]

    def answer(self, choice: Choice) -> Explanation:
        """`explanation(choice)` as it is handed to the user."""
        return self.explanation(choice)

    def size(self, choice: Choice) -> int:
        if choice not in self._sizes:
            self._sizes[choice] = languages.chosen(self.subject, self.answer(choice), self.language).size
        return self._sizes[choice]

    def price(self, choice: Choice) -> float:
        """What the choice costs besides its size."""
        return 0.0

    def allowed(self, choice: Choice) -> bool:
        """Whether the choice can be the answer."""
        return True

    def settled(self, choice: Choice) -> Choice:
        """`choice` without the items that mean nothing by themselves."""
        return choice

    def with_support(self, item: Any) -> Choice:
        """The least choice that has `item`."""
        return self.required | {item}

    def additions(self, choice: Choice, among: Iterable[Any]) -> list[Choice]:
        larger = (choice | {item} for item in among if item not in choice)
        return [found for found in larger if self.settled(found) == found and self.allowed(found)]

    def removals(self, choice: Choice) -> list[Choice]:
        smaller = (choice - {item} for item in self.items if item in choice and item not in self.required)
        return [found for found in smaller if self.settled(found) == found]


class Wishes:
    """The names in `keep`, `exclude` and `on`, checked and resolved."""

    def __init__(self, subject: Subject, options: ExplainOptions) -> None:
        self.keep = {wished(subject, name, "keep") for name in options.keep}
        self.exclude = {wished(subject, name, "exclude") for name in options.exclude}
        self.on = list(dict.fromkeys(_filter_column(subject, name) for name in options.on))
        if clash := self.exclude & {*self.keep, *self.on}:
            raise WhyviewError(f"{min(map(str, clash))} cannot be both excluded and kept or filtered on.")
        for item in sorted(self.exclude, key=str):
            if isinstance(item, ForeignKey) and "join" not in options.language:
                raise WhyviewError(f"{item} is a join, and only a language with join can exclude one.")
        if "join" not in options.language:
            self.keep = {item for item in self.keep if isinstance(item, ColumnRef)}


def wished(subject: Subject, name: str, wish: str) -> ColumnRef | ForeignKey:
    return wished_item(subject.catalog, name, wish, (*subject.columns, *subject.keys))


def _filter_column(subject: Subject, name: str) -> ColumnRef:
    column = subject.catalog.column(name)
    if column.table not in subject.tables:
        raise unknown("table within the model's reach:", column.table, subject.tables)
    usable = (*subject.catalog.data_columns(column.table), subject.catalog.tables[column.table].time_column)
    if column.column not in usable or column in subject.task.hidden or str(column) in subject.dead_columns:
        raise WhyviewError(f"Cannot filter on {column}: it is a key, or hidden by the task, or ignored by the model.")
    return column


class ColumnSpace(Space):
    noun = "columns"

    def __init__(self, subject: Subject, wishes: Wishes, among: Collection[ColumnRef] | None = None) -> None:
        """Besides those that must be kept, only columns `among` these are picked from."""
        tables = connected_tables(subject.roots, [key for key in subject.keys if key not in wishes.exclude])
        cut_off = any(isinstance(item, ForeignKey) for item in wishes.exclude)
        items = [c for c in subject.columns if c not in wishes.exclude and (c.table in tables or not cut_off)]
        items = [column for column in items if among is None or column in among or column in wishes.keep]
        super().__init__(subject, "projection", items, wishes.keep & set(items))
        self._nothing = languages.projecting(subject, [])

    def build(self, choice: Choice) -> Explanation:
        return replace(self._nothing, columns=self._nothing.columns | choice)

    def size(self, choice: Choice) -> int:
        return len(choice)


class JoinSpace(Space):
    """Joins that connect to the entity table. The tables on them keep the columns that `inner` keeps."""

    noun = "joins"

    def __init__(self, subject: Subject, wishes: Wishes, inner: Explanation, language: Language) -> None:
        keys = [key for key in subject.keys if key not in wishes.exclude]
        tables = connected_tables(subject.roots, keys)
        super().__init__(subject, language, (key for key in keys if key.table in tables))
        self._paths, self.inner = tables, inner
        # A mask cannot feel a join on which the instances have no rows, though scrambling it gives them some.
        self.spares = len(self.items)
        for item in sorted(wishes.keep, key=str):
            if item.table not in tables:
                raise WhyviewError(f"Cannot keep {item}: no join that is left connects it to {subject.entity}.")
            self.required = (
                self.with_support(item) if isinstance(item, ForeignKey) else self.required | tables[item.table]
            )

    def build(self, choice: Choice) -> Explanation:
        return languages.joining(self.subject, choice, self.inner)

    def settled(self, choice: Choice) -> Choice:
        tables = connected_tables(self.subject.roots, [key for key in self.items if key in choice])
        return frozenset(key for key in choice if key.table in tables)

    def with_support(self, item: ForeignKey) -> Choice:
        return self.required | min(self._paths[item.table], self._paths[item.parent], key=len) | {item}


def connected_tables(roots: Sequence[str], keys: Sequence[ForeignKey]) -> dict[str, frozenset[ForeignKey]]:
    """The tables that `keys` connect to any of `roots`, each with a shortest way there."""
    return {table: frozenset(hop.key for hop in path) for table, path in shortest_paths(roots, keys).items()}
