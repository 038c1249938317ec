"""From SQL to a `Result`. Every figure in it is measured on the views as they were parsed back."""

import math
from collections.abc import Sequence
from functools import partial

from whyview.explainers import languages
from whyview.explainers.details import details
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.explainers.results.result import (
    Alternative,
    ColumnStatus,
    Estimate,
    FrontierPoint,
    JoinStatus,
    Measurement,
    Predicate,
    Result,
    TableStatus,
    View,
)
from whyview.explainers.results.summary import summary
from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse import ParsedViews
from whyview.sql.views.predicates import term_columns, term_tree
from whyview.sql.views.write import script


def assemble(
    study: Study,
    frontier: Sequence[ParsedViews],
    language: Language,
    method: str,
    empty: Explanation,
    alternatives: Sequence[Alternative] = (),
    steered: bool = False,
) -> Result:
    """Measure each of `frontier`, whose last entry is the answer. The caller fills in `seconds`."""
    subject, options, outcome, answer = study.subject, study.options, study.outcome, frontier[-1]
    explanations = [*(views.explanation for views in frontier), empty]
    estimates = study.measure(explanations)[:-1]
    absolutes = study.measure(explanations[:-1], by=outcome.gap)
    points = []
    for views, estimate, absolute in zip(frontier, estimates, absolutes, strict=True):
        parts = languages.chosen(subject, views.explanation, language)
        points.append(
            FrontierPoint(
                size=parts.size,
                deviation=estimate.mean,
                stderr=estimate.stderr,
                columns=list(map(str, parts.columns)),
                joins=list(map(str, parts.joins)),
                predicates=[
                    Predicate(table=table, column=", ".join(term_columns(term)), sql=trees.text(term_tree(term)))
                    for table, term in parts.terms
                ],
                sql=script(views.views),
                absolute_deviation=absolute if outcome.has_unit else None,
            )
        )
    result = Result(
        language=language,
        method=method,
        **points[-1].model_dump(include={"size", "sql", "columns", "joins", "predicates"}),
        views=[View(name=view.name, sql=view.sql) for view in answer.views],
        **study.promise(answer.explanation, empty),
        retention=retention(subject, answer.explanation),
        frontier=_descending(points),
        tables=[_status(subject, answer.explanation, name) for name in subject.tables],
        verified=subject.verified,
        steered=steered,
        warnings=[],
        seconds={},
        measured_on=Measurement(
            task=subject.task.name,
            task_kind=subject.task.kind,
            split=study.split,
            instances=len(study.meter.balanced),
            samples=len(study.draws),
            engine=study.backend.name,
            at=study.moment,
            **options.model_dump(include={"seed", "permutation", "replacement", "where", "entity", "item"}),
            **subject.task.model_dump(include={"item_table", "k"}),
            candidates=outcome.candidates,
        ),
    )
    found: dict[str, object] = {"interchangeable": list(alternatives)}
    if options.details:
        found |= details(study, answer.explanation, language, result.deviation)
    result = result.model_copy(update=found | {"warnings": list(dict.fromkeys([*subject.warnings, *study.warnings]))})
    return result.model_copy(update={"summary": summary(result)})


def _descending(points: list[FrontierPoint]) -> list[FrontierPoint]:
    """Less the sizes at which fewer parts do measurably better, as they do beside half of a pair. The answer stays."""
    kept, lowest = [], math.inf
    for point in points[:-1]:
        found = point.absolute_deviation or Estimate(mean=point.deviation, stderr=point.stderr)
        if found.mean <= lowest + found.stderr:
            kept.append(point)
        lowest = min(lowest, found.mean)
    return [*kept, points[-1]]


def _status(subject: Subject, explanation: Explanation, name: str) -> TableStatus:
    table, found, visible = subject.catalog.tables[name], explanation.filter_of(name), name in explanation.tables
    shown = explanation.shown(subject.catalog, name) if visible else []
    roles = dict.fromkeys(table.columns, "data") | dict.fromkeys(subject.catalog.key_columns(name), "key")
    roles |= {column: "foreign key" for key in table.foreign_keys for column in key.columns}
    roles |= {table.time_column: "time"} if table.time_column else {}
    return TableStatus(
        name=name,
        shown=visible,
        where=None if found is None else trees.text(found.tree()),
        columns=[
            ColumnStatus(name=column, role=role, read=column in subject.columns_of[name], shown=column in shown)
            for column, role in roles.items()
        ],
        joins=[
            JoinStatus(name=str(key), parent=key.parent, kept=key in explanation.joins)
            for key in subject.keys
            if key.table == name
        ],
    )


def retention(subject: Subject, explanation: Explanation) -> float:
    """The share of data cells within the horizon that the views show, among those that the task does not hide."""
    kept = total = 0
    for name, table in subject.catalog.tables.items():
        columns = [c for c in subject.catalog.data_columns(name) if (name, c) not in subject.task.hidden]
        if not columns or name in subject.task.hidden_tables:
            continue
        found = explanation.filter_of(name)
        if name in subject.tables and found is None:
            count = shown = len(subject.graph.existing(name))
        else:
            test = found.tree(partial(rows.slot, table)) if found else None
            count, shown = subject.database.row(rows.counting(subject.catalog, name, subject.graph.horizon, test))
        total += count * len(columns)
        kept += shown * sum((name, column) in explanation.columns for column in columns)
    return kept / total if total else 0.0
