"""What is being explained: a model on a database and a task. Each kind of model is a subclass."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa
from torch import Tensor

from whyview.explainers.measuring.donors import Donors
from whyview.explainers.options import ScoreOptions
from whyview.models.bundles.manifest import Sampling, reach, visible_keys
from whyview.models.recommending.pairs import Scores
from whyview.models.recommending.ranking import Ranker
from whyview.models.runner import BATCH_SIZE, Runner
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.steps import Draw, Perturbation
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances, class_order, read_instances
from whyview.sql.tasks.items import Items, read_items

Side = Literal["entity", "item"]
Tick = Callable[[float], None]


class Reading(Protocol):
    """Turns a recommender's scores into predictions."""

    def outputs(self, scores: Scores) -> np.ndarray:
        """[instances, outputs] predictions."""

    def logits(self, scores: Tensor) -> Tensor:
        """What masks follow, for scores of the items that are scored on the database as it is."""


Read = Callable[[Scores], Reading]
"""Takes the scores on the database as it is."""


class Observation(NamedTuple):
    """[instances, outputs] predictions, a model's features by name, and the instances that it got no features for."""

    predictions: np.ndarray
    features: dict[str, pa.Array]
    lost: np.ndarray


class Predictor(ABC):
    """A model's predictions for fixed instances."""

    rounding = 0.0
    """The relative difference that two equal passes may show."""

    @abstractmethod
    def predict(self, runs: Sequence[tuple[Perturbation, Draw]], tick: Tick) -> np.ndarray:
        """[runs, instances, outputs] predictions on each perturbed database. `tick` gets the share that is done."""

    def observe(self, plan: Perturbation, draw: Draw) -> Observation:
        """One run, with what it was computed from if the model shows that."""
        (predictions,) = self.predict([(plan, draw)], lambda done: None)
        return Observation(predictions, {}, np.zeros(len(predictions), dtype=bool))

    def batches(self) -> Any:
        """The `Batches` on which masks act, for a model that `offers_masks`."""
        return None


class Backend(Protocol):
    """What the predictors of one study share."""

    name: str

    def predictor(self, instances: Instances, read: Read | None, fetch_first: bool) -> Predictor:
        """`fetch_first` is a hint that all runs will come in one call."""


class UnreadableError(WhyviewError):
    """A model that works on the database as it is failed after `plan`."""

    def __init__(self, message: str, plan: Perturbation) -> None:
        super().__init__(message)
        self.plan = plan


class Exposure(NamedTuple):
    """The tables whose order in the file can reach a model, whether it picks among ties at random, and the mend."""

    tables: list[str]
    random: bool
    mend: str


class Subject(ABC):
    """It owns `database`, and keeps the index and whatever was fetched from one study to the next.

    A kind of model must say what it `accepts` and give a `backend`. The rest is written for a model of which nothing
    more is known, and a kind overrides what it knows better.

    Attributes:
        tables: the tables that the model can reach, nearest first.
        keys: the foreign keys that it follows.
        sampling: the rows that it is taken to read, where some must be named.
        hops: how many joins it may follow.
        batch_size: how many instances it gets at once.
    """

    offers_masks: ClassVar[bool] = False
    knows_columns = False
    """Whether `columns` are those that the model reads, and not just those that it may."""

    own_donors: ClassVar[bool] = False
    """Whether instances that share a row can each get another donor for it."""

    sees_later_rows: ClassVar[bool] = True
    """Whether it is up to the model to leave out the rows after an instance's time."""

    sampling, hops, batch_size = Sampling(neighbors=(-1, -1)), 4, BATCH_SIZE
    verified = True
    dead_columns: Sequence[str] = ()
    has_towers = False
    """Whether it is a recommender that embeds entities and items apart, each item anew for each time."""

    names_items = False
    """Whether it is a recommender that scores just the items which the entity's joins lead to."""

    vector_tables: Sequence[str] = ()
    """Those whose rows have learned vectors of their own."""

    opaque_module = False
    """Whether it is a network that may hold such vectors unseen, and layers that masks do not reach."""

    def __init__(self, database: Database, model: Any, task: Task) -> None:
        self.database, self.catalog, self.model, self.task = database, database.catalog, model, task
        self.entity = task.entity_table
        self.graph = Graph(database, horizon_of(task), temporal=task.time_column is not None)
        self.keys = list(visible_keys(self.catalog, task))
        joined, _ = reach(self.roots, tuple(self.keys), len(self.catalog.tables))
        self.tables = [t for t in dict.fromkeys([*joined, *self.catalog.tables]) if t not in task.hidden_tables]

    @classmethod
    @abstractmethod
    def accepts(cls, model: object) -> bool: ...

    @classmethod
    def loaded(cls, model: Any, device: str) -> Any:
        """What it `accepts`, ready to run."""
        return model

    @abstractmethod
    def backend(self, options: ScoreOptions, donors: Donors) -> Backend:
        """A model that does not run the perturbations' SQL takes the donors of shuffled columns from `donors`."""

    def ranker(self, options: ScoreOptions, rough: bool = False) -> Ranker:
        raise WhyviewError("This kind of model cannot score items, so it does not fit a recommendation task.")

    def raw_outputs(self, instances: Instances, options: ScoreOptions, progress: Progress) -> np.ndarray | None:
        """[instances, outputs] what the predictions are made of, such as logits, if the model gives that away."""
        return None

    def trainable(self) -> Runner:
        raise WhyviewError("Only the built-in network can be retrained. Train your own model on the views' rows.")

    def prepare(self, tick: Tick) -> None:  # noqa: B027
        """Do now what any prediction needs first."""

    def encoding(self, column: ColumnRef) -> Literal["category", "number", "unknown"] | None:
        """How the model reads the values of a column, a key or a time too. None if it does not."""
        return "unknown" if column.table in self.tables else None

    def time_encoding(self, table: str) -> str | None:
        """How the model reads the table's time column itself, and not just each row's age."""
        column = self.catalog.tables[table].time_column
        return column and self.encoding(ColumnRef(table, column))

    def rows_read(self, instances: Instances) -> float:
        """The mean number of rows that one of `instances` adds to a pass. 0 if a pass costs the same for any."""
        return 0.0

    def features_behind(self, instances: Instances, plans: Sequence[Perturbation], draw: Draw) -> list[list[str]]:
        """For each plan, the features through which it moves the predictions, strongest first, if the model has any."""
        return [[] for _ in plans]

    def class_names(self, count: int) -> list[str]:
        """Of a model with `count` outputs. They are taken to be in the order of the labels, if there is one each."""
        labels = read_instances(self.database, self.task, "all").with_labels().labels
        names = [] if labels is None else class_order(labels)
        return list(map(str, names if len(names) == count else range(count)))

    def doubts(self, predictions: np.ndarray) -> list[str]:
        """Warnings that its `predictions` give cause for."""
        return []

    @property
    def exposure(self) -> Exposure:
        return Exposure(self.tables, False, "Make it sort by a key.")

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def reads_items(self) -> bool:
        """Whether it is a recommender that reads an item's rows whether or not a join leads there from the entity."""
        return self.task.item_table is not None and not self.names_items

    @property
    def roots(self) -> tuple[str, ...]:
        """The tables from which the model follows joins. Views always show them."""
        return tuple(dict.fromkeys([self.entity, *[self.task.item_table or ""] * self.reads_items]))

    @cached_property
    def items(self) -> Items:
        return read_items(self.database, self.task)

    def on(self, side: Side | None) -> Self:
        """For paths and queries on the items' side, the same subject with the item table as its entity."""
        if side != "item":
            return self
        turned = copy.copy(self)
        turned.entity = self.items.table
        return turned

    @cached_property
    def columns(self) -> list[ColumnRef]:
        """The data columns that can affect a prediction."""
        data = (ColumnRef(table, column) for table in self.tables for column in self.catalog.data_columns(table))
        return [c for c in data if c not in self.task.hidden and self.encoding(c) and str(c) not in self.dead_columns]

    @cached_property
    def columns_of(self) -> dict[str, list[str]]:
        return {table: [column.column for column in self.columns if column.table == table] for table in self.tables}

    def is_categorical(self, column: ColumnRef) -> bool:
        return self.encoding(column) == "category"

    @property
    def nbytes(self) -> int:
        """Roughly the memory that keeping this subject open takes."""
        return self.graph.nbytes

    def close(self) -> None:
        """Also lets go of the index, which reference cycles would hold until the next collection."""
        self.database.close()
        self.graph.forget()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
