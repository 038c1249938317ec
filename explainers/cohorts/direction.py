"""Direction: how the mean prediction varies with each kept column and each kept join's row count."""

from sqlglot import exp

from whyview.explainers import languages
from whyview.explainers.cohorts.aggregates import of_column
from whyview.explainers.cohorts.cohorts import Cohorts
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.sql import trees
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.features import numbered_features
from whyview.sql.aggregates.joins import Target
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.catalog.paths import Relation, shortest_paths
from whyview.sql.trees import fill
from whyview.sql.views.explanation import Explanation


def kept_aggregates(
    subject: Subject, explanation: Explanation, language: Language
) -> dict[ColumnRef | ForeignKey, Aggregate]:
    """For the chosen columns and joins, along the shortest way that the views keep."""
    parts = languages.chosen(subject, explanation, language)
    paths = shortest_paths(subject.entity, [key for key in subject.keys if key in explanation.links])
    kept: dict[ColumnRef | ForeignKey, Aggregate] = {
        column: of_column(subject, column, paths[column.table]) for column in parts.columns if column.table in paths
    }
    for key in (key for key in parts.joins if key.table in paths and key.parent in paths):
        to_parent = len(paths[key.table]) < len(paths[key.parent])
        kept[key] = Aggregate((*paths[key.table if to_parent else key.parent], Relation(key, to_parent)), "count")
    return kept


def cohort_sql(target: Target, aggregate: Aggregate, cohorts: Cohorts) -> str:
    """A query for `cohorts.table`. The instances of `target` have a `prediction` and `weight`."""
    query = fill(
        "WITH per_instance AS ($values) "
        "SELECT list_extract($labels, place + 1) AS cohort, sum(weight) / sum(sum(weight)) OVER () AS share, "
        "weighted_avg(prediction, weight) AS mean_prediction "
        "FROM (SELECT prediction, weight, $place AS place FROM per_instance) GROUP BY place ORDER BY place",
        labels=exp.Array(expressions=[trees.string(label) for label in cohorts.labels]),
        place=cohorts.place,
        values=numbered_features(target, {"value": aggregate}),
    )
    return trees.text(query) + ";"
