"""Direction: how the mean prediction varies with each kept column and each kept join's row count."""

from sqlglot import exp

from whyview.explainers import languages
from whyview.explainers.analyses.cohorts import Cohorts
from whyview.explainers.analyses.measures import Measure, column_measure, count_measure, per_instance
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.sql import trees
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.catalog.paths import Relation, shortest_paths
from whyview.sql.trees import fill
from whyview.sql.views.explanation import Explanation


def kept_measures(
    subject: Subject, explanation: Explanation, language: Language
) -> dict[ColumnRef | ForeignKey, Measure]:
    """For the chosen columns and joins, along the shortest way that the views keep."""
    parts = languages.chosen(subject, explanation, language)
    paths = shortest_paths(subject.entity, [key for key in subject.keys if key in explanation.links])
    found: dict[ColumnRef | ForeignKey, Measure] = {
        column: column_measure(subject, column, paths[column.table])
        for column in parts.columns
        if column.table in paths
    }
    for key in (key for key in parts.joins if key.table in paths and key.parent in paths):
        to_parent = len(paths[key.table]) < len(paths[key.parent])
        found[key] = count_measure((*paths[key.table if to_parent else key.parent], Relation(key, to_parent)))
    return found


def cohort_sql(subject: Subject, measure: Measure, cohorts: Cohorts, instances: exp.Expr) -> str:
    """A query for `cohorts.table`. `instances` has each one's `prediction` and `weight`."""
    query = fill(
        "SELECT list_extract($labels, place + 1) AS cohort, sum(weight) / sum(sum(weight)) OVER () AS share, "
        "weighted_avg(prediction, weight) AS mean_prediction "
        "FROM (SELECT prediction, weight, $place AS place FROM per_instance) GROUP BY place ORDER BY place",
        labels=exp.Array(expressions=[trees.string(label) for label in cohorts.labels]),
        place=cohorts.place,
    )
    assert isinstance(query, exp.Select)
    query = query.with_("instances", as_=instances, copy=False)
    return trees.text(query.with_("per_instance", as_=per_instance(subject, [measure]), copy=False)) + ";"
