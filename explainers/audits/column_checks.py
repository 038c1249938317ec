"""An audit's checks on single columns: identifiers, values from the future, and dead weights."""

from collections.abc import Iterator

from sqlglot import exp

from whyview.explainers.audits.leaks import cell_quality, profile
from whyview.explainers.cohorts.reach import INSTANCES, affordable, along, instance_rows, task_instances
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.result import Finding, Result
from whyview.sql import trees
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import row_time, shortest_paths
from whyview.sql.ingest.cells.time_encodings import earliest_second
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

_DAY = 86_400
_TELLING_AND_LATE = 0.85


def identifiers(subject: Subject, found: Result) -> Iterator[Finding]:
    """Kept columns with a different value on nearly every row, unless they are measurements or prose."""
    for rank in found.ranking:
        column = subject.catalog.column(rank.name)
        table, value = subject.catalog.tables[column.table], trees.column(column.column)
        family = table.family(column.column)
        if family not in ("integer", "text"):
            continue
        _, filled, different = subject.database.row(profile(column))
        if filled < 20 or different < 0.9 * filled:
            continue
        # Numbers that identify come close together; text that identifies is short.
        test = "max($v)::DOUBLE - min($v) < 3 * count($v)" if family == "integer" else "avg(length($v::VARCHAR)) <= 40"
        (looks_like_it,) = subject.database.row(
            fill(f"SELECT {test} FROM $t", v=value, t=trees.table(table.name, "main"))
        )
        if looks_like_it or subject.is_categorical(column):
            yield Finding(
                kind="identifier",
                severity="warning",
                column=rank.name,
                message=f"The model relies on {rank.name}, which looks like an identifier ({different:,} different "
                f"values in {filled:,} rows). It may have memorised {table.name}, and then fails on new ones.",
                evidence={"distinct_share": different / filled, "deviation_without": rank.without.mean},
                sql=trees.text(profile(column)) + ";",
            )


def future_values(study: Study, found: Result, instances: Instances) -> Iterator[Finding]:
    """Moments later than their row's time or, in a table without time, than the predictions that read them."""
    subject, paths = study.subject, shortest_paths(study.subject.entity, study.subject.keys)
    for column, encoding in study.moments.items() if subject.graph.temporal else []:
        table, path = subject.catalog.tables[column.table], paths.get(column.table)
        if (known := row_time(subject.catalog, table.name, "t0")) is not None:
            source, alias, shown = exp.select().from_(trees.table(table.name, "main").as_("t0")), "t0", None
        elif path is not None and len(instances) and affordable(subject, instances, path):
            (source, alias), shown, known = along(subject, path), task_instances(study.task), fill("i.seconds")
        else:
            continue
        value = trees.column(column.column, alias)
        # A day's grace, for time zones and for dates beside timestamps.
        late = fill("$moment >= $known + $grace", moment=earliest_second(value, encoding), known=known, grace=_DAY)
        counts = source.select(fill("count(*) FILTER (WHERE $late)", late=late), fill("count($v)", v=value))
        examples = source.select(exp.Column(this=exp.Star(), table=trees.name(alias))).where(late).limit(20)
        if shown is not None:
            counts = counts.with_(INSTANCES, as_=instance_rows(subject, instances, {}))
            examples = examples.select("to_timestamp(i.seconds) AS predicted_at").with_(INSTANCES, as_=shown)
        after, filled = subject.database.row(counts)
        if after:
            reference = "their row's time" if shown is None else "the prediction that reads them"
            message = f"{after / filled:.1%} of the values of {column} lie after {reference}."
            yield _future_finding(
                study, found, instances, column, message, after, trees.text(examples, pretty=True) + ";"
            )


def _future_finding(
    study: Study, found: Result, instances: Instances, column: ColumnRef, message: str, count: int, sql: str
) -> Finding:
    """An alarm if the values also tell the label, whether or not this model has found that out yet."""
    subject, name = study.subject, study.outcome.quality_name
    relied = str(column) in (*found.columns, *(found.core.columns if found.core else ()))
    path, labelled = shortest_paths(subject.entity, subject.keys).get(column.table), instances.with_labels()
    evidence: dict[str, float | str] = {"values_after": count}
    telling = 0.0
    if path is not None and len(labelled) and study.outcome.is_number and affordable(subject, labelled, path):
        telling = evidence[f"cell_{name}"] = cell_quality(study, labelled, column, path, None)
    if alarming := telling >= _TELLING_AND_LATE:
        message += f" One value predicts the label with {name} {telling:.3f}."
    return Finding(
        kind="future-value",
        severity="alarm" if alarming else "warning" if relied else "note",
        column=str(column),
        message=f"{message} Unless they were planned ahead, they were written with hindsight. "
        f"The model {'relies on' if relied else 'can read'} the column.",
        evidence=evidence,
        sql=sql,
    )


def dead_columns(subject: Subject) -> Iterator[Finding]:
    for name in subject.dead_columns:
        query = profile(subject.catalog.column(name))
        total, filled, _ = subject.database.row(query)
        yield Finding(
            kind="dead-column",
            severity="note",
            column=name,
            message=f"The model ignores {name}: its weights are NaN. {total - filled:,} of its {total:,} values are "
            "NULL, and stock training breaks on those. Impute them, or train with whyview.",
            evidence={"nulls": total - filled, "rows": total},
            sql=trees.text(query) + ";",
        )
