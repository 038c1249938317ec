"""Whether a model relies on a column, a join or a time that it must not."""

from dataclasses import replace

from whyview.explainers import languages
from whyview.explainers.drivers.factors import timings
from whyview.explainers.measuring.deviation import distance, gap
from whyview.explainers.measuring.job import Job
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import MOST_TOLERANCE, TOLERANCE_SHARE
from whyview.explainers.results.result import Result, Verdict
from whyview.explainers.results.words import figure
from whyview.explainers.search.spaces import find_item
from whyview.models.bundles.model import Model
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.errors import WhyviewError
from whyview.sql.perturbations.retime import Retime, can_retime, time_source
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse import parse_views

Item = ColumnRef | ForeignKey


def forbidden_item(subject: Subject, name: str) -> Item:
    """What `name` stands for, or an error if the model may read it and nothing can scramble it."""
    item = find_item(subject, name)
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
    if column.table not in subject.tables or not isinstance(subject.model, Model):
        return column.table in subject.tables
    features = [feature.name for feature in subject.model.manifest.table(column.table).columns]
    return column.column in features or any(
        k.table == column.table and column.column in k.columns for k in subject.keys
    )


def verdict(job: Job, item: Item, found: Result, asked: float | None) -> Verdict:
    """Relied on, if scrambling it alone measurably moves the predictions, or if the explanation needs it.

    The second catches a column whose loss a redundant one makes up for. Without a tolerance that was `asked`
    for, both are judged on absolute differences, so that a regression's unit and origin play no part.
    """
    subject, regression, tick = job.subject, job.task.kind == "regression", job.ticker("Testing what is forbidden")
    tolerance, by = asked, distance
    if tolerance is None:
        tolerance, by = TOLERANCE_SHARE * job.population.spread, gap
        tolerance = tolerance if regression else min(tolerance, MOST_TOLERANCE)
    plan, read = _scrambling(job, item)
    deviation, absolute, judged = (job.meter.estimates([plan], tick, each)[0] for each in (distance, gap, by))
    needed = False
    if str(item) in found.columns:
        views = parse_views(found.sql, subject.catalog).explanation
        kept, lost = job.measure([views, languages.without(subject, views, {item})], "Testing what is forbidden", by)
        needed = lost.mean - kept.mean > tolerance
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
        absolute_deviation=absolute if regression else None,
        tolerance=tolerance,
    )


def _is_time(subject: Subject, item: Item) -> bool:
    dating = {time_source(subject.catalog, table) for table in subject.tables}
    return (
        isinstance(item, ColumnRef)
        and item.table in dating
        and item.column == subject.catalog.tables[item.table].time_column
    )


def _scrambling(job: Job, item: Item) -> tuple[Perturbation, bool]:
    """What scrambles just `item`, and whether the model can read it."""
    subject, whole = job.subject, languages.whole(job.subject)
    if subject.graph.temporal and _is_time(subject, item):
        step = next((step for step in timings(job) if step.table == item.table), Retime(item.table))
        # A function can read the time itself, even of a row whose age never varies.
        return (step if subject.runner else replace(step, lag=0),), True
    keys = [key for key in whole.joins if key != item]
    without = Explanation.keeping(subject.catalog, subject.entity, whole.tables, set(subject.columns) - {item}, keys)
    if isinstance(item, ForeignKey) and item in subject.keys and item in without.joins:
        raise WhyviewError(f"Cannot test {item}: its columns belong to the entity's key or to another join too.")
    return job.planner.plan(without), item in (*subject.columns, *subject.keys)
