"""Restricting views to the rows that reach one entity by one time."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from whyview.explainers import languages
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.scopes.evidence import RowGroup
from whyview.models.bundles.manifest import reach
from whyview.models.sampler import Seeds, sample
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Table
from whyview.sql.graph.row_cache import select_rows
from whyview.sql.perturbations.remove import Remove
from whyview.sql.perturbations.steps import Draw, Twin
from whyview.sql.trees import fill
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import Condition, Filter, Term, Value


def restricted(study: Study, explanation: Explanation, left_out: Sequence[RowGroup] = ()) -> Explanation:
    """`explanation` with a filter on each table, by keys and time alone, along the joins that it keeps.

    A list may have any item, so the tables that items lead to stay whole. For one pair, some groups of the entity's
    rows may be `left_out`.
    """
    subject, instances = study.subject, study.meter.balanced.instances
    sampling = subject.sampling
    keys, whole = [key for key in subject.keys if key in explanation.links], list[str]()
    shape = Twin(subject.graph, tuple(Remove(group.key.table, group.rows) for group in left_out), Draw(0))
    item = None
    if subject.reads_items and instances.candidates is not None:
        item = Seeds(subject.items.table, instances.candidates[0], instances.cutoffs)
    elif subject.reads_items:
        whole = reach(subject.items.table, tuple(keys), len(sampling.neighbors))[0]
    # The edges back would lead to all of a parent's children.
    outward = sampling.model_copy(update={"subgraph": "directional"})
    sampled = sample(shape, keys, outward, subject.entity, instances.rows, instances.cutoffs, also=item)
    naming = {
        group.key: group.columns
        for group in left_out
        if set(group.columns) <= set(explanation.shown(subject.catalog, group.key.table))
    }
    moment = None if instances.times is None else int(instances.times[0])
    terms: dict[str, set[Term]] = defaultdict(set)

    def add(name: str, columns: tuple[str, ...], nodes: np.ndarray, timed: bool) -> None:
        table = subject.catalog.tables[name]
        bound = {_not_after(table, moment)} if timed and table.time_column and moment is not None else set()
        terms[name].update(term | bound for term in key_terms(subject, table, columns, sampled.nodes[name].rows[nodes]))

    for name, count in sampled.seeds.items():
        add(name, subject.catalog.tables[name].primary_key, np.arange(count), timed=False)
    for (key, to_parent), (sources, _) in sampled.edges.items():
        child = subject.catalog.tables[key.table]
        if not to_parent:
            add(key.parent, key.parent_columns, sources, timed=False)
        elif (
            (child.time_from or naming.get(key) == child.primary_key)
            and child.primary_key
            and set(child.primary_key) <= set(explanation.shown(subject.catalog, child.name))
        ):
            add(key.table, child.primary_key, sources, timed=False)
        else:
            add(key.table, (*key.columns, *naming.get(key, ())), sources, timed=True)
    filters = [Filter(name, frozenset(terms[name])) for name in explanation.tables if name not in whole]
    return languages.filtering(subject, explanation, filters)


def key_terms(subject: Subject, table: Table, columns: tuple[str, ...], wanted: np.ndarray) -> frozenset[Term]:
    """For each of the rows `wanted`, the condition that `columns` have its values."""
    values = {column: fill("CAST($v AS VARCHAR)", v=rows.slot(table, column)) for column in columns}
    texts = select_rows(subject.graph, table.name, values, np.unique(wanted))
    values_by_row = zip(*(texts[column].to_pylist() for column in columns), strict=True)
    return frozenset(
        frozenset(_equals(table, *pair) for pair in zip(columns, row, strict=True)) for row in values_by_row
    )


def _equals(table: Table, column: str, text: str) -> Condition:
    return Condition(column, "=", Value(text, "number" if table.family(column) == "integer" else "string"))


def _not_after(table: Table, moment: int) -> Condition:
    """True of a row exactly if its time, in whole seconds, is at most `moment`."""
    column, after = table.time_column or "", np.datetime64(moment + 1, "s")
    if table.time_unit == "year":
        year = int((after.astype("datetime64[D]") + (moment % 86_400 != 86_399)).astype("datetime64[Y]").astype(int))
        return Condition(column, "<=", Value(str(year + 1969), "number"))
    if table.time_unit is not None:
        return Condition(column, "<", Value(str((moment + 1) * rows.PER_SECOND[table.time_unit]), "number"))
    if table.family(column) == "date":
        return Condition(column, "<=", Value(str(np.datetime64(moment, "s").astype("datetime64[D]")), "string"))
    zone = "+00" * ("TIME ZONE" in table.columns[column])
    return Condition(column, "<", Value(str(after).replace("T", " ") + zone, "string"))
