"""The catalog and the task of a live RelBench task object, without loading its data."""

from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.sources.relbench.dataset import TASK_KINDS, described


def relbench_catalog(task: Any) -> tuple[Catalog, Task]:
    """The task has no query: it only says what is predicted for which table."""
    if task.task_type.value not in TASK_KINDS:
        raise WhyviewError(f"whyview cannot explain a {task.task_type.value} task.")
    dataset, ours = task.dataset, described(task, getattr(task, "name", None) or type(task).__name__)
    if hasattr(dataset, "manifest"):
        found = {
            name: (pq.read_schema(Path(dataset.db_dir) / f"{name}.parquet"), spec.pkey, spec.time_col, spec.fkeys)
            for name, spec in dataset.manifest.tables.items()
        }
    else:
        found = {
            name: (pa.Schema.from_pandas(t.df), t.pkey_col, t.time_col, t.fkey_col_to_pkey_table)
            for name, t in dataset.get_db().table_dict.items()
        }
    specs, columns = {}, {}
    with duckdb.connect() as connection:
        for name, (schema, key, time_column, parents) in found.items():
            relation = connection.from_arrow(schema.empty_table())
            columns[name] = dict(zip(relation.columns, map(str, relation.types), strict=True))
            if key is None and name == ours.entity_table:  # An autocomplete task numbers the rows itself.
                key, columns[name][task.entity_col] = task.entity_col, "BIGINT"
            keys = tuple(ForeignKeySpec(columns=(column,), parent=parent) for column, parent in parents.items())
            specs[name] = TableSpec(primary_key=(key,) if key else (), time_column=time_column, foreign_keys=keys)
    return Catalog(Schema(tables=specs), columns), ours
