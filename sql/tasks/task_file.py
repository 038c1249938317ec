"""The task file: a few lines of YAML that become a `Task` on a given database."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ColumnRef, Table, check_time_type, find_name, type_family
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.paths import RowTime, table_time
from whyview.sql.catalog.schema import Task, TaskKind, TimeUnit
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike
from whyview.sql.safety import read_only_query
from whyview.sql.tasks import checks, splits
from whyview.sql.tasks.forecasts.written_out import written_out
from whyview.sql.tasks.items import DEFAULT_K, item_lists, item_table
from whyview.sql.tasks.label_sources import label_sources
from whyview.sql.tasks.task_document import TaskDocument
from whyview.sql.tasks.task_source import Source, entity_table
from whyview.sql.trees import fill
from whyview.sql.yaml_files import read_yaml

logger = logging.getLogger(__name__)

_FEW_CLASSES = 10
_MAX_CLASSES = 1000
YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")


def read_task_document(path: PathLike) -> TaskDocument:
    """Its name defaults to the file's."""
    document = TaskDocument.checked(read_yaml(path, "task file"), str(path))
    return document.model_copy(update={"name": document.name or Path(path).stem})


def read_task_file(path: PathLike, database: Reader) -> Task:
    document = read_task_document(path)
    try:
        return task_from_document(document, database)
    except WhyviewError as error:
        raise type(error)(f"{path}: {error}") from None


def task_from_document(document: dict[str, Any] | TaskDocument, database: Reader) -> Task:
    """The task that `document` describes. No file is read."""
    wanted = written_out(TaskDocument.checked(document, "The task"), database)
    entity = entity_table(database.catalog, wanted.entity)
    source = _source(wanted, entity, database)
    key = source.key_of(entity, wanted.key, "key")
    items = None if wanted.item is None else item_table(database.catalog, wanted.item)
    if items is not None:
        wanted = wanted.model_copy(update={"label": _item_column(wanted, items, source, key), "kind": "recommendation"})
    label = None if wanted.label is None else source.column(wanted.label, "label")
    split = wanted.split or splits.SplitDocument()
    split_column = None if split.column is None else source.column(split.column, "split")
    time = _time(wanted, source, database, needed=split.by == "time" or split.has_moments)

    # Neutral names from here on, so that none of the user's can clash with a helper column.
    keys: list[exp.Expr] = [trees.column(f"k{position}") for position in range(len(key))]
    values = {f"k{position}": source.value(name) for position, name in enumerate(key)}
    values |= {"t": time.value} if time else {}
    values |= {"s": source.value(split_column)} if split_column else {}
    kind, positive, negative = wanted.kind or "binary", None, None
    if label is not None:
        kind, values["y"] = (kind, source.value(label)) if items else _label(wanted, label, source, database)
        if wanted.positive is not None:
            positive, negative = _two_labels(wanted.positive, _label_texts(label, source, database)[1])
    outputs = [trees.alias(value, name) for name, value in values.items()]
    instances = fill("SELECT $outputs FROM $source AS q", outputs=outputs, source=source.rows)
    if items is not None and label is not None:
        instances = item_lists(instances, list(values), source.types[label])

    unit = time.unit if time else None
    seconds = rows.seconds(trees.column("t"), unit) if time else None
    parted, latest = _split(wanted, instances, keys, seconds, unit, database)

    taken: set[str] = set()
    shown = dict(zip((f"k{position}" for position in range(len(key))), key, strict=True))
    shown |= {"t": "time" if time.name in key else time.name} if time else {}
    shown |= {"y": label} if label else {}
    names = {slot: trees.unused_name(name, taken) for slot, name in (shown | {"part": "split"}).items()}
    query = fill(
        "SELECT $outputs FROM $parted AS p ORDER BY $order",
        outputs=[trees.alias(trees.column(slot, "p"), name) for slot, name in names.items()],
        parted=parted,
        order=[trees.column(slot, "p") for slot in sorted(names, key=lambda slot: slot != "t")],
    )
    hidden, hidden_tables = _hidden(wanted, entity, source, database.catalog, label, split_column, timed=bool(time))
    task = Task(
        name=wanted.name or (f"{entity.name}-{label}" if label else entity.name),
        kind=kind,
        entity_table=entity.name,
        entity_columns=tuple(names[slot.name] for slot in keys),
        query=trees.text(query),
        split_column=names["part"],
        time_column=names.get("t"),
        time_unit=unit,
        target_column=names.get("y"),
        horizon=latest if wanted.horizon is None else splits.moment(wanted.horizon, unit, last=True),
        hidden=hidden,
        hidden_tables=hidden_tables,
        description=wanted.description,
        item_table=items.name if items else None,
        k=wanted.k or DEFAULT_K if items else None,
        positive=positive,
        negative=negative,
    )
    if time is None and label is not None:
        checks.check_unused_time(database, task, source, {*key, label, split_column})
    elif time is not None and label is not None:
        checks.check_windows(database, task, source, time.name, instances)
    return task


def _source(wanted: TaskDocument, entity: Table, database: Reader) -> Source:
    if wanted.query is not None:
        query = read_only_query(wanted.query, "The task's query")
        return Source("the query", query, database.describe(query), None)
    name = wanted.table or entity.name
    if name.lower() in database.catalog.stored_names and find_name(name, database.catalog.tables) is None:
        stored = trees.table(name, "main")
        return Source(name, stored, database.describe(stored), None)
    table = database.catalog.table(name)
    return Source(table.name, trees.table(table.name, "main"), dict(table.columns), table)


def _item_column(wanted: TaskDocument, items: Table, source: Source, key: tuple[str, ...]) -> str | None:
    """The column that names the items, unless the instances have no labels."""
    taken = {name.lower() for name in (*key, wanted.time, wanted.split and wanted.split.column) if name}
    others = replace(source, types={name: kind for name, kind in source.types.items() if name.lower() not in taken})
    if wanted.label is None and (not others.types or (wanted.query is None and wanted.table is None)):
        return None
    return others.key_of(items, tuple(filter(None, [wanted.label])), "label")[0]


def _time(wanted: TaskDocument, source: Source, database: Reader, needed: bool) -> RowTime | None:
    if wanted.time is None and not needed:
        return None
    if source.table is not None and source.table.has_time:
        owner, own = table_time(database.catalog, source.table, "q")
        spellings = [f"{owner.name}.{own.name}"]
        spellings += [own.name] if owner is source.table or not find_name(own.name, source.types) else []
        if wanted.time is None or find_name(wanted.time, spellings):
            return own
    if wanted.time is None:
        raise WhyviewError(f"A split by time needs `time`, a column of {source.title}.")
    name = source.column(wanted.time, "time")
    value, unit, family = source.value(name), wanted.time_unit, type_family(source.types[name])
    if family == "text" and unit is None:
        return RowTime(name, fill("CAST(CAST($value AS TIMESTAMPTZ) AS TIMESTAMP)", value=value), None)
    if family == "integer" and unit is None:
        years = fill("SELECT bool_and($t BETWEEN 1000 AND 2999) FROM $source AS q", t=value, source=source.rows)
        unit = "year" if database.row(years)[0] else None
    check_time_type(name, source.types[name], unit)
    return RowTime(name, value, unit)


def _label_texts(label: str, source: Source, database: Reader) -> tuple[exp.Expr, list[str]]:
    """The label as text, and the first of its values."""
    value, family = source.value(label), type_family(source.types[label])
    if family not in ("integer", "real", "boolean", "text"):
        raise WhyviewError(f"The label {label} has type {source.types[label]}. A label is a number, a boolean or text.")
    text = fill("CAST($y AS VARCHAR)", y=value)
    if family == "real":  # 1.0 is the class 1, and NaN is a missing label.
        text = fill("CASE WHEN isfinite($y) THEN regexp_replace($text, '[.]0*$', '') END", y=value, text=text)
    distinct = "SELECT DISTINCT $text AS y FROM $source AS q WHERE $text IS NOT NULL ORDER BY 1 LIMIT $most"
    found = database.query(fill(distinct, text=text, source=source.rows, most=_MAX_CLASSES + 1))["y"].to_pylist()
    if not found:
        raise WhyviewError(f"The label {label} has no value in any row. Leave `label` out to explain without labels.")
    return text, found


def _two_labels(wanted: str, labels: list[str]) -> tuple[str | None, str | None]:
    """The positive label as the data spells it, and the other if there is just one."""
    positive = find_name(wanted, labels)
    return positive, next(label for label in labels if label != positive) if len(labels) == 2 else None


def _label(wanted: TaskDocument, label: str, source: Source, database: Reader) -> tuple[TaskKind, exp.Expr]:
    """The task's kind, and the label as that kind needs it."""
    (text, found), value = _label_texts(label, source, database), source.value(label)
    family = type_family(source.types[label])
    sample = ", ".join(map(repr, found[:5])) + (", ..." if len(found) > 5 else "")
    if wanted.positive is not None:
        positive = find_name(wanted.positive, found)
        if positive is None:
            raise WhyviewError(f"No row has the `positive` label {wanted.positive!r}. {label} holds {sample}.")
        return "binary", fill("CAST($text = $positive AS INTEGER)", text=text, positive=trees.string(positive))
    two_valued = {word.lower() for word in found} <= {*YES, *_NO}
    kind = wanted.kind or ("binary" if two_valued else "multiclass" if family == "text" else "regression")
    if wanted.kind is None and kind == "regression" and family == "integer" and len(found) <= _FEW_CLASSES:
        kind = "multiclass"
        logger.warning(
            "The %d values of %s are taken for classes. If not, write `kind: regression`.", len(found), label
        )
    if kind == "binary" and not two_valued:
        raise WhyviewError(f"The binary label {label} holds {sample}. Say which value counts as 1 with `positive`.")
    if kind == "regression" and family == "text":
        stray = "SELECT min($text) FROM $source AS q WHERE TRY_CAST($text AS DOUBLE) IS NULL"
        if (word := database.row(fill(stray, text=text, source=source.rows))[0]) is not None:
            raise WhyviewError(f"The labels of a regression task must be numbers, but {label} holds {word!r}.")
    if kind == "binary":
        return kind, fill("CAST(lower($text) IN ($yes) AS INTEGER)", text=text, yes=list(map(trees.string, YES)))
    if kind == "multiclass" and len(found) > _MAX_CLASSES:
        raise WhyviewError(f"The label {label} has over {_MAX_CLASSES} classes ({sample}). Group them in a `query`.")
    return kind, text if kind == "multiclass" and family == "real" else value


def _split(
    wanted: TaskDocument,
    instances: exp.Expr,
    keys: list[exp.Expr],
    seconds: exp.Expr | None,
    unit: TimeUnit | None,
    database: Reader,
) -> tuple[exp.Expr, int | None]:
    """`instances` with a column `part`, and the time of the latest."""
    latest = None
    split = wanted.split or splits.SplitDocument()
    if seconds is not None:
        tally = "SELECT $t AS t, count(*) AS n FROM $instances AS i WHERE $t IS NOT NULL GROUP BY 1 ORDER BY 1"
        times, counts = (c.to_numpy() for c in database.query(fill(tally, t=seconds, instances=instances)).columns)
        if not len(times):
            raise WhyviewError("The task has no instance with a time.")
        latest = int(times[-1])
    if split.column is not None:
        parted = splits.by_column(trees.column("s"), instances)
        (odd,) = database.row(
            fill("SELECT min(CAST(s AS VARCHAR)) FROM $parted AS p WHERE part IS NULL", parted=parted)
        )
        if odd is not None:
            raise WhyviewError(f"The split column {split.column} holds {odd!r}. Its values are train, val and test.")
    elif wanted.split is None and wanted.label is None:
        parted = fill("SELECT *, 'val' AS part FROM $instances AS i", instances=instances)
    elif seconds is None or split.by == "random" or (len(times) == 1 and not (split.by or split.has_moments)):
        parted = splits.at_random(split, keys, instances)
    else:
        parted = splits.by_time(splits.time_starts(split, unit, times, counts), seconds, instances)
    return parted, latest


def _hidden(
    wanted: TaskDocument,
    entity: Table,
    source: Source,
    catalog: Catalog,
    label: str | None,
    split_column: str | None,
    timed: bool,
) -> tuple[tuple[tuple[str, str], ...], tuple[str, ...]]:
    """The columns and the tables that the model must not see."""
    tables = [found for name in wanted.hide if (found := find_name(name, catalog.tables))]
    columns = [_hidden_column(name, entity, catalog) for name in wanted.hide if not find_name(name, catalog.tables)]
    if entity.name in tables:
        raise WhyviewError(f"The entity table {entity.name} cannot be hidden. Hide its columns instead.")
    if source.table is entity:
        columns += [ColumnRef(entity.name, name) for name in (label, split_column) if name is not None]
    elif source.table is not None and label is not None:
        tables.append(source.table.name)
    elif isinstance(source.rows, exp.Query):
        for name in filter(None, (label, split_column)):
            origins = label_sources(catalog, source.rows, list(source.types).index(name))
            if origins is None and name == label and not wanted.hide:
                logger.warning("Cannot tell which columns %s is computed from. List any that leak under `hide`.", name)
            # A summary of dated rows is a forecast's usual label, and time keeps those rows from the model.
            columns += [
                origin
                for origin, direct in (origins or {}).items()
                if origin.column in catalog.data_columns(origin.table)
                and (direct or not timed or not catalog.tables[origin.table].has_time)
            ]
    if wanted.item is not None and catalog.table(wanted.item).name in tables:
        raise WhyviewError(f"The item table {wanted.item} cannot be hidden. Hide its columns instead.")
    columns += [copy for column in columns for copy in _copies(catalog, column)]
    for table, column in columns:
        for key in catalog.tables[table].foreign_keys:
            if column in key.columns and not {table, key.parent} & set(tables):
                raise WhyviewError(
                    f"{table}.{column} is to be hidden, but the model would see it through the join to {key.parent}. "
                    f"Add {key.parent} to `hide`, or take that foreign key out of the schema file."
                )
    columns += [ColumnRef(table, column) for table in tables for column in catalog.data_columns(table)]
    return tuple((table, column) for table, column in dict.fromkeys(columns)), tuple(dict.fromkeys(tables))


def _copies(catalog: Catalog, column: ColumnRef) -> list[ColumnRef]:
    """The same column in a flat table and in the parents that were made of it."""
    flat = {name: spec.distinct_from or name for name, spec in catalog.specs.items()}
    kin = (name for name in flat if flat[name] == flat[column.table])
    return [ColumnRef(name, column.column) for name in kin if column.column in catalog.data_columns(name)]


def _hidden_column(name: str, entity: Table, catalog: Catalog) -> ColumnRef:
    own = find_name(name, entity.columns)
    return catalog.column(name) if own is None else ColumnRef(entity.name, own)
