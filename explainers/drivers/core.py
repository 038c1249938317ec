"""The core as views, each under a comment, and their measured promise."""

from collections.abc import Sequence
from typing import NamedTuple

from whyview.explainers import languages
from whyview.explainers.drivers.factors import Join
from whyview.explainers.drivers.needs import Needed, Part, tables_of
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.result import Alternative, Core, Driver, Estimate, View
from whyview.explainers.results.summary import view_comment
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.perturbations.retime import time_source
from whyview.sql.views.comments import as_comments
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse import parse_views
from whyview.sql.views.write import script, table_views


class Promised(NamedTuple):
    """What the core's views show once parsed back, its figures by their names, and the part of the whole `left`."""

    explanation: Explanation
    figures: dict[str, Estimate | None]
    left: float


def showing(subject: Subject, parts: Sequence[Part], joins: Sequence[Join]) -> Explanation:
    """These parts with their tables' keys and times, and nothing else. Without `joins` to scramble, all tables."""
    columns = [part for part in parts if isinstance(part, ColumnRef)]
    if subject.keys and not joins:
        return languages.projecting(subject, columns)
    tables = {*subject.roots, *(table for part in parts for table in tables_of(part))}
    keys = [key for part in parts if isinstance(part, Join) for key in part.keys]
    return Explanation.keeping(subject.catalog, subject.entity, tables, columns, keys)


def promised(study: Study, parts: Sequence[Part], joins: Sequence[Join], dated: Sequence[str]) -> Promised:
    """Where the times of a table in `dated` matter, so does the way to it from the rows that take them."""
    subject, parts = study.subject, list(parts)
    tables = list(showing(subject, parts, joins).tables)
    for table in tables:
        if (key := subject.catalog.tables[table].time_from) and time_source(subject.catalog, table) in dated:
            parts += [join for join in joins if key in join.keys] or [Join((key,))]
            tables.append(key.parent)
    (narrowed,) = study.narrowed([showing(subject, parts, joins)])
    sql = script(table_views(narrowed, subject.catalog, subject.roots).values())
    both = [parse_views(sql, subject.catalog).explanation, showing(subject, [], joins)]
    figures = study.promise(both[0], both[1], "Measuring the core")
    gap, empty_gap = (estimate.mean for estimate in study.measure(both, by=study.outcome.gap))
    return Promised(both[0], figures, min(gap / (study.whole(lambda: empty_gap) or 1.0), 1.0))


def core(subject: Subject, needs: Needed, promise: Promised, drivers: Sequence[Driver]) -> Core:
    explanation, views = promise.explanation, []
    by_table = table_views(explanation, subject.catalog, subject.roots)
    drivers_of = {table: [driver for driver in drivers if driver.table == table] for table in by_table}
    for table in sorted(by_table, key=lambda table: -sum(driver.share for driver in drivers_of[table])):
        comment = as_comments([view_comment(table, drivers_of[table], table in subject.roots)])
        views.append(by_table[table]._replace(sql=comment + by_table[table].sql))
    certain = {table for part in needs.parts if part not in needs.close_calls for table in tables_of(part)}
    doubtful = [t for part in needs.close_calls for t in tables_of(part) if t not in {*certain, *subject.roots}]
    return Core(
        sql=script(views),
        views=[View(name=view.name, sql=view.sql) for view in views],
        tables=list(by_table),
        joins=[str(key) for key in subject.catalog.foreign_keys if key in explanation.links],
        columns=list(map(str, needs.columns)),
        close_calls=list(dict.fromkeys([*doubtful, *(name for part in needs.close_calls for name in _names(part))])),
        stand_ins=[Alternative(kept=str(c), others=list(map(str, others))) for c, others in needs.stand_ins.items()],
        **promise.figures,
    )


def _names(part: Part) -> list[str]:
    return list(map(str, part.keys)) if isinstance(part, Join) else [str(part)]
