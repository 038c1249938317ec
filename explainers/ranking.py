"""Ranking and necessity: the same measurement as the promise, on variations of the views."""

from whyview.explainers import languages
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.explainers.results.result import Estimate, Rank
from whyview.explainers.search.spaces import connected_tables
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.perturbations.shuffle import Shuffle, Traders, shuffles_of
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import Filter


def ranking_and_necessity(study: Study, explanation: Explanation, language: Language) -> tuple[list[Rank], Estimate]:
    """The chosen columns and joins, the one whose loss hurts most first, and the necessity of them all."""
    subject, parts = study.subject, languages.chosen(study.subject, explanation, language)
    items: list[ColumnRef | ForeignKey] = [*parts.columns, *parts.joins]
    variants = [(languages.without(subject, explanation, {i}), _alone(subject, explanation, i, parts)) for i in items]
    plans = [study.planner.plan(variant) for pair in variants for variant in pair]
    *found, necessity = study.meter.estimates(
        [*plans, _only(study, explanation, language)], study.ticker("Ranking"), study.outcome.distance
    )
    ranks = [
        Rank(name=str(item), kind="join" if isinstance(item, ForeignKey) else "column", without=without, alone=alone)
        for item, without, alone in zip(items, found[::2], found[1::2], strict=True)
    ]
    return sorted(ranks, key=lambda rank: -rank.without.mean), necessity


def _alone(subject: Subject, whole: Explanation, item: ColumnRef | ForeignKey, parts: languages.Chosen) -> Explanation:
    """The views with no other chosen column, or with no other join but those that lead to `item`."""
    if isinstance(item, ColumnRef):
        return languages.without(subject, whole, set(parts.columns) - {item})
    paths = connected_tables(subject.roots, parts.joins)
    way = min((paths[end] for end in (item.table, item.parent) if end in paths), key=len, default=frozenset())
    return languages.joining(subject, way | {item}, whole)


def _only(study: Study, explanation: Explanation, language: Language) -> Perturbation:
    """Scrambles just what the language chose: its columns, on its rows, and its joins."""
    subject, options = study.subject, study.options
    parts, shuffles = languages.chosen(subject, explanation, language), list[Shuffle]()
    for table in subject.tables:
        terms = frozenset(term for name, term in parts.terms if name == table)
        shown = [column for column in subject.columns_of[table] if (table, column) in explanation.columns]
        if terms or "projection" in language:
            traders = Traders(table, Filter(table, terms), inverted=True) if terms else Traders(table)
            shuffles += shuffles_of(traders, shown, options.permutation)
    return (*shuffles, *study.planner.rewiring(parts.joins))
