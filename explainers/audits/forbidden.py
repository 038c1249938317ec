"""Whether a model relies on a column, a join or a time that it must not."""

from dataclasses import replace

from whyview.explainers import languages
from whyview.explainers.drivers.factors import timings
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import TOLERANCE_SHARE
from whyview.explainers.results.result import Result, Verdict
from whyview.explainers.results.words import figure
from whyview.explainers.search.wishes import named_item
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.errors import WhyviewError
from whyview.sql.perturbations.retime import Retime, can_retime, time_source
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse import parse_views

Item = ColumnRef | ForeignKey


def forbidden_item(subject: Subject, name: str) -> Item:
    """What `name` stands for, or an error if the model may read it and nothing can scramble it."""
    item = named_item(subject.catalog, name)
    if isinstance(item, ForeignKey) or item.column in subject.catalog.data_columns(item.table):
        return item
    if subject.graph.temporal and _is_time(subject, item):
        if not can_retime(subject.catalog, item.table, subject.entity):
            raise WhyviewError(f"Cannot test {item}: it names rows, as a key does, and so cannot move by itself.")
    elif _may_read(subject, item):
        raise WhyviewError(
            f"Cannot test {item}: keys, and times in a task without time, are never scrambled by themselves."
        )
    return item


def _may_read(subject: Subject, column: ColumnRef) -> bool:
    """Whether the model can tell the values of a key or a time column."""
    joins = any(key.table == column.table and column.column in key.columns for key in subject.keys)
    return column.table in subject.tables and (joins or subject.encoding(column) is not None)


def verdict(study: Study, item: Item, result: Result, asked: float | None) -> Verdict:
    """Relied on, if scrambling it alone measurably moves the predictions, or if the explanation needs it.

    The second catches a column whose loss a redundant one makes up for. Without a tolerance that was `asked`
    for, both are judged on absolute differences, so that a regression's unit and origin play no part.
    """
    subject, outcome, tick = study.subject, study.outcome, study.ticker("Testing what is forbidden")
    tolerance, by = asked, outcome.distance
    if tolerance is None:
        tolerance, by = min(TOLERANCE_SHARE * study.population.spread, outcome.most_tolerance), outcome.gap
    plan, read = _scrambling(study, item)
    deviation, absolute, judged = (
        study.meter.estimates([plan], tick, each)[0] for each in (outcome.distance, outcome.gap, by)
    )
    needed = False
    for answer in (each for each in (result.core, result) if each and str(item) in each.columns):
        views = parse_views(answer.sql, subject.catalog).explanation
        kept, lost = study.measure([views, languages.without(subject, views, {item})], "Testing what is forbidden", by)
        needed |= lost.mean - kept.mean > tolerance
    relies = judged.mean - 2 * judged.stderr > tolerance or needed
    message = (
        f"The model {'relies' if relies else 'does not measurably rely'} on {item}: scrambling it alone moves the "
        f"predictions by {figure(judged)} (tolerance {tolerance:.2g}){', and the explanation needs it' * needed}."
    )
    return Verdict(
        name=str(item),
        relies=relies,
        deviation=deviation,
        message=message if read else f"The model does not read {item}.",
        absolute_deviation=absolute if outcome.has_unit else None,
        tolerance=tolerance,
    )


def _is_time(subject: Subject, item: Item) -> bool:
    dating = {time_source(subject.catalog, table) for table in subject.tables}
    return (
        isinstance(item, ColumnRef)
        and item.table in dating
        and item.column == subject.catalog.tables[item.table].time_column
    )


def _scrambling(study: Study, item: Item) -> tuple[Perturbation, bool]:
    """What scrambles just `item`, and whether the model can read it."""
    subject, whole = study.subject, languages.whole(study.subject)
    if subject.graph.temporal and _is_time(subject, item):
        step = next((step for step in timings(study) if step.table == item.table), Retime(item.table))
        # A function can read the time itself, even of a row whose age never varies.
        return (replace(step, lag=0) if subject.time_encoding(item.table) else step,), True
    keys = [key for key in whole.joins if key != item]
    without = Explanation.keeping(subject.catalog, subject.entity, whole.tables, set(subject.columns) - {item}, keys)
    if isinstance(item, ForeignKey) and item in subject.keys and item in without.joins:
        raise WhyviewError(f"Cannot test {item}: its columns belong to the entity's key or to another join too.")
    return study.planner.plan(without), item in (*subject.columns, *subject.keys)
