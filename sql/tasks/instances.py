"""Finding a task and reading its instances."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import check_time_type, find_name
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.integrity import time_name
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import NotFoundError, WhyviewError, unknown
from whyview.sql.files import PathLike
from whyview.sql.safety import read_only_query
from whyview.sql.tasks.items import item_table
from whyview.sql.tasks.task_document import relbench_name
from whyview.sql.tasks.task_file import read_task_file
from whyview.sql.trees import fill
from whyview.sql.yaml_files import read_yaml

if TYPE_CHECKING:
    import pandas as pd

SPLITS = ("train", "val", "test")

TaskLike = Task | PathLike


@dataclass(frozen=True)
class Instances:
    """What a model predicts for: rows of the entity table, each at a time if the task has time.

    Attributes:
        rows: [n] row ids in the entity table.
        times: [n] Unix seconds, or None for a task without time.
        labels: [n] floats (binary and regression; NaN where missing), or strings (multiclass;
            None where missing), or tuples of item keys (likewise). None if the task has no target.
        keys: the entity and time columns as the task's query gives them.
        exact_times: [n] `times` with their fractions of a second, or None if none has one.
        candidates: [n, items] ascending rows of the item table that a recommender is asked about, then -1s.
    """

    rows: np.ndarray
    times: np.ndarray | None
    labels: np.ndarray | None
    keys: pa.Table
    exact_times: np.ndarray | None = None
    candidates: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: np.ndarray) -> Self:
        return replace(
            self,
            rows=self.rows[positions],
            times=None if self.times is None else self.times[positions],
            labels=None if self.labels is None else self.labels[positions],
            keys=self.keys.take(pa.array(positions, pa.int64())),
            exact_times=None if self.exact_times is None else self.exact_times[positions],
            candidates=None if self.candidates is None else self.candidates[positions],
        )

    @property
    def cutoffs(self) -> np.ndarray | None:
        """[n] the time of the last row that each instance may see."""
        return self.times if self.exact_times is None else self.exact_times

    @property
    def labelled(self) -> np.ndarray:
        """[n] whether each instance has a label."""
        if self.labels is None:
            return np.zeros(len(self), dtype=bool)
        return np.not_equal(self.labels, np.array(None)) if self.labels.dtype == object else np.isfinite(self.labels)

    def with_labels(self) -> Self:
        return self.take(np.flatnonzero(self.labelled))

    def chunks(self, size: int) -> list[Self]:
        """Nearly equal runs of at most `size` instances."""
        return [self.take(part) for part in np.array_split(np.arange(len(self)), -(-len(self) // size))]


def shared_moments(times: np.ndarray, most: int = 4) -> np.ndarray:
    """`times` with at `most` so many distinct ones. Times that are close become the earliest of them."""
    firsts = np.array([run[0] for run in np.array_split(np.unique(times), most) if len(run)])
    return firsts[np.searchsorted(firsts, times, "right") - 1]


def find_task(database: Reader, task: TaskLike) -> Task:
    """The task that `task` names, checked against the database and spelled as the database spells it.

    Text is the name of a stored task or, failing that, the path of a task file.
    """
    if not isinstance(task, Task):
        stored = {found.name: found for found in database.catalog.schema.tasks}
        task = stored.get(str(task)) or _unstored_task(database, task, stored)
    entity = database.catalog.table(task.entity_table)
    if not entity.primary_key or len(entity.primary_key) != len(task.entity_columns):
        raise WhyviewError(
            f"The task {task.name!r} names its entities by {len(task.entity_columns)} column(s), but the "
            f"primary key of {entity.name} has {len(entity.primary_key)}."
        )
    hidden = []
    for table_name, column in task.hidden:
        table = find_name(table_name, database.catalog.tables)
        found = table and find_name(column, database.catalog.tables[table].columns)
        if table and found:
            hidden.append((table, found))
    tables = tuple(filter(None, (find_name(name, database.catalog.tables) for name in task.hidden_tables)))
    spelled = {"entity_table": entity.name, "hidden": tuple(hidden), "hidden_tables": tables}
    if task.kind == "recommendation":
        if task.item_table is None or (task.k or 0) < 1:
            raise WhyviewError(f"The recommendation task {task.name!r} needs an `item_table`, and a `k` of 1 or more.")
        spelled["item_table"] = item_table(database.catalog, task.item_table).name
    return task.model_copy(update=spelled)


def _unstored_task(database: Reader, name: PathLike, stored: dict[str, Task]) -> Task:
    path = Path(name)
    if path.suffix.lower() in (".yaml", ".yml", ".json") or os.path.isfile(os.path.expanduser(path)):
        return stored.get(relbench_name(read_yaml(path, "task file")) or "") or read_task_file(path, database)
    raise NotFoundError(f"{unknown('task', str(name), stored)} A task may also be a YAML file.")


def task_query(task: Task) -> exp.Query:
    return read_only_query(task.query, f"The query of task {task.name!r}")


def read_instances(database: Reader, task: Task, split: str, quiet: bool = False) -> Instances:
    """The instances of one split, or of "all", in the order of the task's query.

    An instance whose entity does not exist or whose time is NULL is left out, with a warning unless `quiet`.
    """
    if split not in (*SPLITS, "all"):
        raise unknown("split", split, (*SPLITS, "all"))
    found = database.query(_instance_query(database, task, split))
    usable = pc.is_valid(found["r"])
    if task.time_column is not None:
        usable = pc.and_(usable, pc.is_valid(found["t"]))
    kept = found.filter(usable)
    if len(kept) < len(found) and not quiet:
        entity, late = database.catalog.tables[task.entity_table], ""
        if entity.has_time and rows.horizon_of(task) is not None:
            late = f" whose {time_name(database.catalog, entity.name)} is within the task's horizon"
        database.warn_once(
            f"{len(found) - len(kept)} of the {len(found)} {split} instances of {task.name!r} have no time or no "
            f"row in {task.entity_table}{late}, and are left out."
        )
    names = [*task.entity_columns, *filter(None, [task.time_column])]
    return Instances(
        rows=kept["r"].to_numpy(),
        times=None if task.time_column is None else kept["t"].to_numpy(),
        labels=None if task.target_column is None else _labels(task, kept),
        keys=pa.table([kept[f"k{position}"] for position in range(len(names))], names=names),
        exact_times=None if task.time_column is None else _exact_times(kept),
    )


def _exact_times(found: pa.Table) -> np.ndarray | None:
    seconds, exact = found["t"].to_numpy(), found["us"].to_numpy() / 1e6
    has_fraction = (seconds < exact) & (exact < seconds + 1)
    return np.where(has_fraction, exact, seconds) if has_fraction.any() else None


def class_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels as an outside classifier orders them: by value if all are numbers, and else as text."""
    names = sorted(set(labels))
    with suppress(ValueError):
        names = sorted(names, key=float)
    return names


def instances(database: PathLike, task: TaskLike, split: str = "val") -> "pd.DataFrame":
    """The task's entity and time columns and, if it has one, its label, for each instance of `split`."""
    with Database(database) as opened:
        found = find_task(opened, task)
        read = read_instances(opened, found, split)
    frame = read.keys.to_pandas()
    return frame if found.target_column is None else frame.assign(**{found.target_column: read.labels})


def _instance_query(database: Reader, task: Task, split: str) -> exp.Expr:
    query = task_query(task)
    types = database.describe(query)
    keys = [*task.entity_columns, *filter(None, [task.time_column])]
    for name in (*keys, task.split_column, *filter(None, [task.target_column])):
        if find_name(name, types) is None:
            raise unknown(f"column of task {task.name!r}", name, types)
    outputs = [trees.alias(trees.column(name), f"k{position}") for position, name in enumerate(keys)]
    if task.time_column is not None:
        time_type = types[find_name(task.time_column, types) or ""]
        check_time_type(f"{task.time_column} of task {task.name!r}", time_type, task.time_unit)
        outputs.append(trees.alias(rows.seconds(trees.column(task.time_column), task.time_unit), "t"))
        outputs.append(trees.alias(rows.microseconds(trees.column(task.time_column), task.time_unit), "us"))
    if task.target_column is not None and task.item_table is not None:
        items = database.catalog.tables[task.item_table]
        listed = exp.DataType.build(f"{items.columns[items.primary_key[0]]}[]", dialect=trees.DIALECT)
        outputs.append(trees.alias(exp.TryCast(this=trees.column(task.target_column), to=listed), "label"))
    elif task.target_column is not None:
        target = trees.column(task.target_column)
        outputs.append(trees.alias(fill("TRY_CAST($y AS DOUBLE)", y=target), "number"))
        outputs.append(trees.alias(fill("CAST($y AS VARCHAR)", y=target), "label"))
    entity = database.catalog.tables[task.entity_table]
    in_split = trees.column(task.split_column).eq(trees.string(split))
    return fill(
        "SELECT i.*, e.r FROM (SELECT row_number() OVER () AS n, $outputs FROM $query AS q WHERE $split) AS i "
        "LEFT JOIN $entities AS e ON $same ORDER BY i.n",
        outputs=outputs,
        query=query,
        split=exp.true() if split == "all" else in_split,
        entities=rows.first_by_key(
            entity, entity.primary_key, rows.rows(database.catalog, entity.name), rows.horizon_of(task)
        ),
        same=trees.all_of(
            trees.column(f"k{position}", "i").eq(rows.slot(entity, column, "e"))
            for position, column in enumerate(entity.primary_key)
        ),
    )


def _labels(task: Task, found: pa.Table) -> np.ndarray:
    if task.kind == "recommendation":
        return np.fromiter((tuple(items or ()) or None for items in found["label"].to_pylist()), object, len(found))
    texts = found["label"].to_numpy(zero_copy_only=False)
    if task.kind == "multiclass":
        return texts
    numbers = found["number"].to_numpy(zero_copy_only=False).astype(np.float64)
    wrong = pc.and_(pc.is_valid(found["label"]), pc.is_null(found["number"])).to_numpy(zero_copy_only=False)
    if task.kind == "binary":
        wrong = wrong | ~(np.isnan(numbers) | (numbers == 0) | (numbers == 1))
    if wrong.any():
        expected = "0 or 1, or true or false" if task.kind == "binary" else "numbers"
        raise WhyviewError(
            f"The labels of the {task.kind} task {task.name!r} must be {expected}, "
            f"but {task.target_column} holds {texts[wrong][0]!r}."
        )
    return numbers
