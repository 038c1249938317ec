"""A RelBench 3 dataset, from a folder or the Hub, into a `Writer`."""

import logging
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from whyview.sql import trees
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task, TaskKind
from whyview.sql.catalog.writer import Writer
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.files import existing_file
from whyview.sql.ingest.sources.parquet import parquet_rows
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import SPLITS
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

TASK_KINDS: dict[str, TaskKind] = {
    "binary_classification": "binary",
    "regression": "regression",
    "multiclass_classification": "multiclass",
    "recommendation": "recommendation",
    "link_prediction": "recommendation",
}


def load_relbench(source: str, writer: Writer, progress: Progress) -> Schema:
    """Copy the dataset's tables and its tasks. Rows keep their order, as category codes rely on it."""
    import relbench  # Takes seconds, and only this loader needs it.

    try:
        dataset = relbench.load_dataset(source)
        task_names = dataset.get_task_names()
    except Exception as error:  # RelBench, YAML and the Hub client share no exception type.
        cause = f"manifest.yaml lacks {error}" if isinstance(error, KeyError) else first_line(error)
        raise WhyviewError(f"Cannot read {source} as a RelBench dataset: {cause}") from error

    stored, added_keys = [], {}
    for done, name in enumerate(task_names):
        progress("Loading tasks", done / len(task_names))
        try:
            found = _read_task(dataset, name)
        except Exception as error:
            raise WhyviewError(f"Cannot read the task {name!r} of {source}: {first_line(error)}") from error
        if found is not None:
            stored.append(found)
            if dataset.manifest.tables[found[0].entity_table].pkey is None:
                added_keys[found[0].entity_table] = found[0].entity_columns[0]
    tables = {}
    for done, (name, spec) in enumerate(dataset.manifest.tables.items()):
        progress("Loading tables", done / len(dataset.manifest.tables))
        _copy_parquet(writer, name, Path(dataset.db_dir) / f"{name}.parquet", added_keys.get(name))
        key = spec.pkey or added_keys.get(name)
        tables[name] = TableSpec(
            primary_key=(key,) if key else (),
            time_column=spec.time_col,
            foreign_keys=tuple(ForeignKeySpec(columns=(c,), parent=p) for c, p in spec.fkeys.items()),
        )
    tasks = tuple(writer.add_instances(*found) for found in stored)
    return Schema(tables=tables, tasks=tasks, description=dataset.manifest.description)


def _copy_parquet(writer: Writer, name: str, path: Path, position: str | None) -> None:
    """`position` names a new column of row numbers from 0, which is RelBench's key for a table that has none."""
    file = existing_file(path, "table file")
    query = parquet_rows([file])
    if position is not None:
        number = trees.alias(fill("row_number() OVER () - 1"), position)
        query = fill("SELECT *, $number FROM $rows AS s", number=number, rows=query)
    try:
        writer.add_table(name, query)
    except duckdb.Error as error:
        raise WhyviewError(f"Cannot read {file} as Parquet: {first_line(error)}") from error


def described(task: Any, name: str) -> Task:
    """What a RelBench task predicts, and for which table. It has no query yet."""
    kind = TASK_KINDS[task.task_type.value]
    hidden = tuple(task.hidden_columns()) if hasattr(task, "hidden_columns") else ()
    table, column = (
        (task.src_entity_table, task.src_entity_col)
        if kind == "recommendation"
        else (task.entity_table, task.entity_col)
    )
    found = Task(
        name=name,
        kind=kind,
        entity_table=table,
        entity_columns=(column,),
        query="",
        time_column=task.time_col,
        hidden=hidden,
    )
    items = {"item_table": task.dst_entity_table, "k": task.eval_k} if kind == "recommendation" else {}
    return found.model_copy(update=items)


def _read_task(dataset: Any, name: str) -> tuple[Task, pa.Table] | None:
    task = dataset.load_task(name)
    if task.task_type.value not in TASK_KINDS:
        logger.warning("The %s task %r is left out: whyview cannot explain that kind.", task.task_type.value, name)
        return None
    spec = described(task, name)
    if dataset.manifest.tables[spec.entity_table].pkey is None and task.kind != "autocomplete":
        logger.warning("The task %r is left out: %s has no primary key.", name, spec.entity_table)
        return None
    (entity,), target = spec.entity_columns, task.dst_entity_col if spec.item_table else task.target_col
    split_column = trees.unused_name("split", {entity.lower(), target.lower()})
    parts = []
    for split in SPLITS:
        frame = task.get_table(split, mask_input_cols=False).df
        columns = [c for c in (entity, task.time_col, target) if c in frame]
        parts.append(pa.Table.from_pandas(frame[columns].assign(**{split_column: split}), preserve_index=False))
    # An autocomplete task's test instances are themselves rows after the test timestamp.
    horizon = None if task.kind == "autocomplete" else int(dataset.test_timestamp.timestamp())
    spec = spec.model_copy(update={"split_column": split_column, "target_column": target, "horizon": horizon})
    return spec, pa.concat_tables(parts, promote_options="permissive")
