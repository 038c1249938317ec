"""Smaller explanations than a given one: to fill in the frontier, and to cut a composite down to size."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from whyview.explainers import languages
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import connected_tables
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import Filter


def _one_smaller(subject: Subject, whole: Explanation, language: Language, keep: set) -> Iterator[Explanation]:
    parts = languages.chosen(subject, whole, language)
    for column in (column for column in parts.columns if column not in keep):
        yield Explanation.keeping(
            subject.catalog, subject.entity, whole.tables, whole.columns - {column}, whole.joins, whole.filters
        )
    for key in (key for key in parts.joins if key not in keep):
        others = [other for other in parts.joins if other != key]
        tables = connected_tables(subject.roots, others)
        if all(other.table in tables for other in others) and all(item.table in tables for item in keep):
            yield languages.joining(subject, others, whole)
    for table, term in parts.terms:
        filters = [Filter(table, f.terms - {term}) if f.table == table else f for f in whole.filters]
        # Beside a projection, a table without predicates is whole; hiding its data is the projection's job.
        yield languages.filtering(subject, whole, [f for f in filters if f.terms or language == "selection"])


def shrinking(
    rounds: Rounds, start: Explanation, known: Iterable[Explanation], language: Language, keep: set
) -> dict[int, Explanation]:
    """By size, `start` and an explanation for each smaller size: a `known` one, or a larger one less a part.

    In a composite the `known` ones come from searching one of its languages, so they race with the others.
    So they do in a selection, whose search narrows a range step by step and never drops a wide one whole.
    """
    subject = rounds.study.subject

    def size(explanation: Explanation) -> int:
        return languages.chosen(subject, explanation, language).size

    given: dict[int, list[Explanation]] = defaultdict(list)
    derived: dict[int, list[Explanation]] = defaultdict(list)
    for explanation in known:
        given[size(explanation)].append(explanation)
    found, current = {size(start): start}, start
    for wanted in reversed(range(size(start))):
        # Dropping a join takes its table's columns along, and so offers a candidate further down.
        settled = given[wanted] and language in ("projection", "join")
        for smaller in [] if settled else _one_smaller(subject, current, language, keep):
            derived[size(smaller)].append(smaller)
        if candidates := list(dict.fromkeys(given[wanted] + ([] if settled else derived[wanted]))):
            found[wanted] = current = candidates[rounds.race(candidates, [0.0] * len(candidates))[0]]
    return dict(sorted(found.items()))
