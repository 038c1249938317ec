"""What is being explained: a model, a database and a task."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, Self

from whyview.models.bundles.manifest import Scorer, reach, visible_keys
from whyview.models.bundles.model import Model, load_model
from whyview.models.runner import BATCH_SIZE, Runner
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.connection import Limits
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.files import PathLike
from whyview.sql.graph.graph import Graph
from whyview.sql.tasks.instances import TaskLike, find_task
from whyview.sql.tasks.items import Items, read_items

BlackBox = Callable[[Any, Any], Any]
"""Maps a DuckDB connection and a DataFrame of instances to one prediction, or row of them, per instance."""

Side = Literal["entity", "item"]

ModelLike = Model | BlackBox | PathLike


class Subject:
    """It owns `database`, and keeps the index and the fetched cells from one job to the next.

    Attributes:
        runner: runs a network; None for a black box.
        tables: the tables that the model can reach, nearest first.
        keys: the foreign keys that it follows.
    """

    def __init__(self, database: Database, model: Model | BlackBox, task: Task) -> None:
        self.database, self.catalog, self.model, self.task = database, database.catalog, model, task
        self.entity, self.batch_size = task.entity_table, BATCH_SIZE
        self.runner = Runner(database, model, task) if isinstance(model, Model) else None
        if self.runner is not None:
            self.graph, self.tables, self.keys = self.runner.graph, self.runner.tables, self.runner.keys
            self.task = self.runner.task
        else:
            self.graph = Graph(database, horizon_of(task), temporal=task.time_column is not None)
            self.keys = list(visible_keys(self.catalog, task))
            joined, _ = reach(self.roots, tuple(self.keys), len(self.catalog.tables))
            self.tables = [t for t in dict.fromkeys([*joined, *self.catalog.tables]) if t not in task.hidden_tables]

    @property
    def scorer(self) -> Scorer | None:
        """How a network scores a pair, if it is a recommender."""
        return self.model.manifest.architecture.scorer if isinstance(self.model, Model) else None

    @property
    def reads_items(self) -> bool:
        """Whether it is a recommender that reads an item's rows whether or not a join leads there from the entity."""
        return self.task.kind == "recommendation" and self.scorer != "id-gnn"

    @property
    def roots(self) -> tuple[str, ...]:
        """The tables from which the model follows joins. Views always show them."""
        return tuple(dict.fromkeys([self.entity, *[self.task.item_table or ""] * self.reads_items]))

    @cached_property
    def items(self) -> Items:
        return self.runner.items if self.runner else read_items(self.database, self.task)

    def on(self, side: Side | None) -> "Subject":
        """For paths and queries on the items' side, the same subject with the item table as its entity."""
        if side != "item":
            return self
        turned = copy.copy(self)
        turned.entity = self.items.table
        return turned

    @cached_property
    def columns(self) -> list[ColumnRef]:
        """The data columns that can affect a prediction."""
        found = [ColumnRef(table, column) for table in self.tables for column in self.catalog.data_columns(table)]
        if not isinstance(self.model, Model):
            return [column for column in found if column not in self.task.hidden]
        live = {(table.name, f.name) for table in self.model.manifest.tables for f in table.columns if not f.dead}
        return [column for column in found if column in live]

    @cached_property
    def columns_of(self) -> dict[str, list[str]]:
        return {table: [column.column for column in self.columns if column.table == table] for table in self.tables}

    def is_categorical(self, column: ColumnRef) -> bool:
        """Whether the network reads the column as categories, whatever its type."""
        features = self.model.manifest.table(column.table).features if isinstance(self.model, Model) else ()
        return any(feature.name == column.column and feature.kind == "categorical" for feature in features)

    @property
    def dead_columns(self) -> list[str]:
        return self.model.manifest.dead_columns if isinstance(self.model, Model) else []

    @property
    def warnings(self) -> list[str]:
        return list(self.runner.warnings) if self.runner else []

    @property
    def nbytes(self) -> int:
        """Roughly the memory that keeping this subject open takes."""
        if self.runner is None:
            return self.graph.nbytes
        weights = sum(value.nbytes for value in self.runner.model.network.state_dict().values())
        return self.graph.nbytes + self.runner.store.nbytes + weights

    def close(self) -> None:
        """Also lets go of the index and the cells, which reference cycles would hold until the next collection."""
        self.database.close()
        self.graph.forget()
        if self.runner is not None:
            self.runner.store.forget()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open_subject(
    database: PathLike, model: ModelLike, task: TaskLike, device: str = "auto", limits: Limits | None = None
) -> Subject:
    """`model` is a bundle's path, a `Model`, or a black-box function."""
    opened = Database(database, limits=limits)
    try:
        found = find_task(opened, task)
        return Subject(
            opened, model if isinstance(model, Model) or callable(model) else load_model(model, device), found
        )
    except BaseException:
        opened.close()
        raise
