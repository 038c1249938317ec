"""What each language chooses of an explanation, and so what counts towards its size."""

from collections.abc import Collection
from typing import NamedTuple

from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.catalog.paths import shortest_paths
from whyview.sql.views.explanation import Explanation, free_columns
from whyview.sql.views.predicates import Filter, Term, term_columns, term_order


class Chosen(NamedTuple):
    columns: list[ColumnRef]
    joins: list[ForeignKey]
    terms: list[tuple[str, Term]]

    @property
    def size(self) -> int:
        return len(self.columns) + len(self.joins) + sum(len(term_columns(term)) for _, term in self.terms)


def chosen(subject: Subject, explanation: Explanation, language: Language) -> Chosen:
    """The parts of `explanation` that `language` chooses, in a fixed order."""
    catalog = subject.catalog
    columns = [c for c in explanation.columns if c.column in catalog.data_columns(c.table)] * ("projection" in language)
    kept = explanation.joins & set(subject.keys) if "join" in language else ()
    joins = [key for key in kept if key.parent in explanation.tables or not _comes_along(subject, explanation, key)]
    terms = [
        (found.table, term)
        for found in sorted(explanation.filters, key=lambda found: found.table)
        for term in sorted(found.terms, key=term_order)
        if not names_rows(subject, found.table, term)
    ]
    return Chosen(sorted(columns), sorted(joins), terms)


def _comes_along(subject: Subject, explanation: Explanation, key: ForeignKey) -> bool:
    """Whether the key's columns are shown anyway, in the entity's own key or in joins that have a view."""
    shown = {column for link in explanation.links if link.table == key.table for column in link.columns}
    shown.update(subject.catalog.tables[key.table].primary_key if key.table == subject.entity else ())
    return shown.issuperset(free_columns(subject.catalog, key))


def names_rows(subject: Subject, table: str, term: Term) -> bool:
    """Whether `term` picks rows by their keys alone, as the views of one entity do. Keys cost nothing."""
    columns, time = set(term_columns(term)), subject.catalog.tables[table].time_column
    return bool(columns - {time}) and not columns & set(subject.catalog.data_columns(table))


def language_of(subject: Subject, explanation: Explanation, joined: bool) -> Language:
    """The simplest language that views which a user gives belong to. `joined` says if any has a JOIN."""
    joins = joined or not explanation.joins >= set(subject.keys)
    by_keys = [names_rows(subject, found.table, term) for found in explanation.filters for term in found.terms]
    rows = bool(explanation.filters) and not (by_keys and all(by_keys))
    columns = any(c.table in explanation.tables or not joins for c in set(subject.columns) - explanation.columns)
    if joins:
        return "join-projection-selection" if rows else "join-projection" if columns else "join"
    return ("projection-selection" if columns else "selection") if rows else "projection"


def whole(subject: Subject) -> Explanation:
    """Everything that the model can read."""
    return projecting(subject, subject.columns)


def projecting(subject: Subject, columns: Collection[ColumnRef]) -> Explanation:
    """Every table within reach with all its foreign keys, and only these data columns."""
    return Explanation.keeping(subject.catalog, subject.entity, subject.tables, columns, subject.catalog.foreign_keys)


def joining(subject: Subject, keys: Collection[ForeignKey], inner: Explanation) -> Explanation:
    """Only these joins and the tables on them, each with the columns and rows that `inner` keeps."""
    tables = {*subject.roots, *(name for key in keys for name in (key.table, key.parent))}
    columns = [column for column in inner.columns if column.column in subject.catalog.data_columns(column.table)]
    return Explanation.keeping(subject.catalog, subject.entity, tables, columns, keys, inner.filters)


def filtering(subject: Subject, inner: Explanation, filters: Collection[Filter]) -> Explanation:
    """`inner` with these filters in place of its own."""
    return Explanation.keeping(subject.catalog, subject.entity, inner.tables, inner.columns, inner.joins, filters)


def without(subject: Subject, whole: Explanation, items: Collection[ColumnRef | ForeignKey]) -> Explanation:
    """`whole` less some columns and joins. Filters on those columns go too, and so do tables that are cut off."""
    catalog, entity, links = subject.catalog, subject.entity, sorted(whole.links)
    before, after = (
        shortest_paths(subject.roots, keys) for keys in (links, [key for key in links if key not in items])
    )
    tables = whole.tables - (set(before) - set(after))
    gone = {item for item in items if isinstance(item, ColumnRef)}
    gone |= {ColumnRef(key.table, name) for key in links if key in items for name in free_columns(catalog, key)}
    filters = [found for found in whole.filters if not any((found.table, name) in gone for name in found.columns)]
    # A join to a table that is no longer shown is hidden with it.
    joins = [key for key in whole.joins if key not in items and (key.parent in tables or key not in links)]
    return Explanation.keeping(catalog, entity, tables, whole.columns - gone, joins, filters)


def emptied(subject: Subject, explanation: Explanation, language: Language) -> Explanation:
    """The explanation of size 0. For a selection, the filtered tables have no rows left."""
    if language == "selection":
        return filtering(subject, explanation, [Filter(found.table, frozenset()) for found in explanation.filters])
    empty = projecting(subject, []) if "projection" in language else whole(subject)
    return joining(subject, [], empty) if "join" in language else empty
