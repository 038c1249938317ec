"""An additive model of aggregates as three views: the instances, their features and their predictions."""

from dataclasses import dataclass
from functools import reduce
from itertools import chain, count

import numpy as np
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.features import features, literal
from whyview.sql.aggregates.joins import Target
from whyview.sql.aggregates.layout import laid_out
from whyview.sql.aggregates.shapes import Shape
from whyview.sql.aggregates.wording import column_name
from whyview.sql.trees import fill
from whyview.sql.views.comments import Types, types_comments
from whyview.sql.views.write import ViewStatement


@dataclass(frozen=True)
class Additive:
    """Each raw output is its `baseline` plus the terms' contributions. A multiclass model has one for each class."""

    baseline: np.ndarray
    terms: dict[Aggregate, Shape]
    classes: tuple[str, ...] = ()

    @property
    def endings(self) -> list[str]:
        """What follows the name of a column that exists for each output."""
        return [f"_{at}" for at in range(len(self.classes))] or [""]

    @property
    def outputs(self) -> list[str]:
        return [f"raw_output{ending}" for ending in self.endings]


def term_names(target: Target, model: Additive) -> dict[str, Aggregate]:
    """The terms by their columns in the features."""
    taken, named = {name.lower() for name in (*target.keys, *_fixed(model))}, {}
    for aggregate in model.terms:
        wanted = column_name(target, aggregate)
        tries = chain([wanted], (f"{wanted}_v{number}" for number in count(2)))
        name = next(name for name in tries if taken.isdisjoint(name + ending for ending in ("", *model.endings)))
        taken.update(name + ending for ending in ("", *model.endings))
        named[name] = aggregate
    return named


def views(target: Target, model: Additive) -> list[ViewStatement]:
    taken, named = set(target.catalog.stored_names), term_names(target, model)
    names = [trees.unused_name(f"why_{part}", taken) for part in ("instances", "features", "prediction")]
    selects = (
        target.instances,
        features(target, named, trees.table(names[0])),
        _prediction(target, model, named, names[1]),
    )
    comments = ("", types_comments(_types(target, selects[:2]) | {names[0]: target.keys}), "")
    return list(map(_view, names, selects, comments))


def _types(target: Target, selects: tuple[exp.Expr, ...]) -> Types:
    """Those of the tables' columns that `selects` name. An enum's values are left out."""
    read = {table.name.lower() for select in selects for table in select.find_all(exp.Table)}
    named = {column.name.lower() for select in selects for column in select.find_all(exp.Column)}
    return {
        table.name: {name: kind.partition("(")[0] for name, kind in table.columns.items() if name.lower() in named}
        for table in target.catalog.tables.values()
        if table.name.lower() in read
    }


def _view(name: str, select: exp.Expr, comments: str) -> ViewStatement:
    assert isinstance(select, exp.Select)
    head = trees.text(exp.Create(this=trees.table(name), kind="VIEW", replace=True))
    return ViewStatement(name, f"{comments}{head} AS\n{laid_out(select)};")


def _fixed(model: Additive) -> list[str]:
    return ["prediction", *model.outputs, *(f"baseline{ending}" for ending in model.endings)]


def _prediction(target: Target, model: Additive, named: dict[str, Aggregate], source: str) -> exp.Expr:
    taken = {name.lower() for name in _fixed(model)} | {name + e for name in named for e in model.endings}
    keys = {trees.unused_name(key, taken): trees.column(key) for key in target.keys}
    parts, totals = dict[str, exp.Expr](), dict[str, exp.Expr]()
    for output, ending in enumerate(model.endings):
        ours = {f"baseline{ending}": fill("CAST($v AS DOUBLE)", v=literal(model.baseline[output]))}
        ours |= {name + ending: model.terms[term].sql(trees.column(name), output) for name, term in named.items()}
        parts |= ours
        columns: list[exp.Expr] = [trees.column(name) for name in ours]
        totals[model.outputs[output]] = reduce(lambda a, b: exp.Add(this=a, expression=b), columns)
    return fill(
        "WITH contributions AS (SELECT $keys, $parts FROM $source), "
        "totals AS (SELECT *, $totals FROM contributions) "
        "SELECT $first, $prediction AS prediction, $last FROM totals",
        keys=[value if name == value.name else trees.alias(value, name) for name, value in keys.items()],
        parts=[trees.alias(value, name) for name, value in parts.items()],
        source=trees.table(source),
        totals=[trees.alias(value, name) for name, value in totals.items()],
        first=[trees.column(name) for name in (*keys, *totals)],
        prediction=_link(target, model),
        last=[trees.column(name) for name in parts],
    )


def _link(target: Target, model: Additive) -> exp.Expr:
    """The probability, the value, or the likeliest class."""
    outputs = [trees.column(name) for name in model.outputs]
    if target.task.kind == "multiclass":
        ifs = [exp.If(this=output, true=trees.string(c)) for output, c in zip(outputs, model.classes, strict=True)]
        return exp.Case(this=exp.func("greatest", *outputs, dialect=trees.DIALECT), ifs=ifs)
    return fill("1 / (1 + exp(-$v))" if target.task.kind == "binary" else "$v", v=outputs[0])
