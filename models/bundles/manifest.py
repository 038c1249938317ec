"""The manifest of a model bundle: all that is needed to run the weights on a database. No torch here.

Adding an optional field keeps `FORMAT_VERSION`; any other change raises it and needs a migration.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, PrivateAttr, ValidationError, computed_field, model_validator

from whyview.sql.catalog.catalog import Catalog, Family, ForeignKey
from whyview.sql.catalog.schema import ColumnKind, Spec, Task, TaskKind
from whyview.sql.errors import SchemaMismatchError, WhyviewError, first_line, problems
from whyview.sql.files import PathLike, existing_file

FORMAT_VERSION = 1
MANIFEST_FILE = "manifest.json"
WEIGHTS_FILE = "weights.safetensors"
DATA_FILE = "replay-data.txt"
TEXTS_FILE = "texts.safetensors"

BUILT_IN = "relbench"
UNSAVED = ""
"""The type of a user's module that no entry point builds."""
CONSTANT = "__const__"
"""The stand-in feature of a table that has none. It is no column, and never appears in SQL."""

# The order in which PyTorch Frame lays out a row's columns. Text is an embedding by then.
KIND_ORDER: tuple[ColumnKind, ...] = ("numerical", "categorical", "multicategorical", "timestamp", "embedding", "text")

_ALIKE: dict[Family, Family] = {"real": "integer", "date": "timestamp"}

Positive = Annotated[int, Field(ge=1)]

Scorer = Literal["two-tower", "id-gnn"]
"""A pair's score: the dot product of the outputs for the entity and for the item, or the output for the item's node
in the entity's subgraph."""


class Feature(Spec):
    """A column as the model reads it, with the statistics of the data that it was trained on.

    A category's code is its place in `categories`. A `dead` column had NaN weights, so the model ignores it.
    A timestamp that is only a time of day falls on the `day` of training, in Unix seconds. A `stored` text has
    its vectors in the bundle, for want of an embedder.
    """

    name: str
    kind: ColumnKind
    family: Family
    categories: tuple[str, ...] = ()
    separator: str | None = None
    mean: float = 0.0
    std: float = 1.0
    min_year: int = 0
    median_time: int = 0
    dimension: int = Field(0, ge=0)
    missing_text: str = ""
    dead: bool = False
    day: int | None = None
    stored: bool = False
    _vectors: Any = PrivateAttr(None)

    def storing(self, vectors: Any) -> Self:
        """This text feature with `vectors`, which are `KnownTexts`. They travel with it, but not in its JSON."""
        found = self.model_copy(update={"stored": True})
        found._vectors = vectors
        return found

    @property
    def vectors(self) -> Any:
        return self._vectors


class TableInput(Spec):
    """A table as the model reads it. `shallow_rows` rows have a learned vector of their own.

    Those are the rows with the `shallow_keys`, in that order, or else the rows that RelBench numbers from 0.
    """

    name: str
    features: tuple[Feature, ...]
    timed: bool = False
    shallow_rows: int = Field(0, ge=0)
    shallow_keys: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _in_encoder_order(self) -> Self:
        ranks = [KIND_ORDER.index(feature.kind) for feature in self.features]
        if not ranks or ranks != sorted(ranks):
            raise ValueError(f"the features of {self.name} must be listed by kind, and there must be one")
        return self

    @property
    def columns(self) -> list[Feature]:
        """The features that are columns of the database."""
        return [feature for feature in self.features if feature.name != CONSTANT]


class Architecture(Spec):
    """The network. `type` is "relbench", or the entry point that builds it from `settings`."""

    type: str = BUILT_IN
    settings: dict[str, JsonValue] = {}
    channels: Positive = 32
    layers: int = Field(2, ge=0)
    convolution: Literal["sage", "gat"] = "sage"
    aggr: str = "sum"
    heads: Positive = 1
    encoder_channels: Positive = 32
    encoder_layers: Positive = 2
    encoder_norm: Literal["layer_norm", "batch_norm"] | None = "layer_norm"
    filled: tuple[ColumnKind, ...] = Field((), description="Kinds whose encoder replaces NULL by a stored value.")
    head_channels: tuple[Positive, ...] = ()
    head_norm: Literal["layer_norm", "batch_norm"] | None = None
    outputs: Positive = 1
    probabilities: bool = Field(False, description="Whether a user's module returns those, and not logits.")
    random: bool = Field(False, description="Whether a user's module draws random numbers in eval mode.")
    scorer: Scorer | None = None


class Sampling(Spec):
    """Neighbours per foreign key at each hop (-1 for all), and which ones when there are more.

    Where the last rows are cut off among equal times, `ties` takes those that come last in the file, as
    PyG does, or a seeded choice, which leaves the file's order nothing to give away.

    The time encoder sees Unix seconds divided by `time_divisor`, which is 1 unless the model was
    trained on times that RelBench misread as nanoseconds. In a bidirectional `subgraph`, each sampled edge
    carries messages both ways. Without `subseconds`, times are compared in whole seconds, as RelBench does.
    """

    neighbors: tuple[Annotated[int, Field(ge=-1)], ...] = (64, 32)
    strategy: Literal["last", "uniform"] = "last"
    ties: Literal["file", "seeded"] = "file"
    time_divisor: Positive = 1
    subgraph: Literal["directional", "bidirectional"] = "directional"
    subseconds: bool = False


class Replay(Spec):
    """The model's output for one instance on the database that the bundle was made with."""

    entity: tuple[str, ...]
    time: int | None
    outputs: tuple[float, ...]


class Manifest(Spec):
    """The JSON half of a bundle."""

    format_version: Literal[1] = 1
    task_name: str
    task_kind: TaskKind
    entity_table: str
    item_table: str | None = None
    k: Positive | None = None
    classes: tuple[str, ...] = ()
    tables: tuple[TableInput, ...]
    foreign_keys: tuple[ForeignKey, ...]
    architecture: Architecture
    sampling: Sampling
    embedder: str | None = None
    parameter_count: int = 0
    metrics: dict[str, float] = {}
    replay: tuple[Replay, ...] = ()
    replay_data: str = Field("", exclude=True, description="Identifies the data of `replay`. It is in `DATA_FILE`.")
    verified: bool = Field(False, description="Whether it gave the outputs of the user's own pipeline.")
    unchecked: str = Field("", description="What a check against that pipeline could not reach, and the mend.")

    @model_validator(mode="before")
    @classmethod
    def _drop_derived(cls, data: object) -> object:
        return {k: v for k, v in data.items() if k != "fingerprint"} if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named = {self.entity_table, self.item_table or self.entity_table}.union(
            *((key.table, key.parent) for key in self.foreign_keys)
        )
        if missing := named - {table.name for table in self.tables}:
            raise ValueError(f"the table {min(missing)} is not among the model's tables")
        parts = (self.item_table, self.k, self.architecture.scorer)
        if any((part is not None) != (self.task_kind == "recommendation") for part in parts):
            raise ValueError("a recommender, and no other model, has an item table, a k and a scorer")
        return self

    @computed_field  # type: ignore[prop-decorator]
    @property
    def fingerprint(self) -> str:
        """A hash of the schema that the model needs. Models with equal ones read the same columns and keys."""
        columns = sorted((table.name, f.name, f.kind) for table in self.tables for f in table.columns)
        return hashlib.sha256(json.dumps([columns, sorted(map(str, self.foreign_keys))]).encode()).hexdigest()

    def table(self, name: str) -> TableInput:
        return next(table for table in self.tables if table.name == name)

    def changed(self, part: Literal["architecture", "sampling"], **settings: object) -> Self:
        return self.model_copy(update={part: getattr(self, part).model_copy(update=settings)})

    def with_features(self, change: Callable[[str, Feature], Feature]) -> Self:
        """`change` gets each feature with the name of its table."""
        tables = (t.model_copy(update={"features": tuple(change(t.name, f) for f in t.features)}) for t in self.tables)
        return self.model_copy(update={"tables": tuple(tables)})

    @property
    def seed_tables(self) -> tuple[str, ...]:
        """Those around whose rows the model samples."""
        towers = self.item_table if self.architecture.scorer == "two-tower" else None
        return tuple(dict.fromkeys([self.entity_table, towers or self.entity_table]))

    @property
    def read_table(self) -> str | None:
        """The table that has an output for each of its sampled nodes, if it is not the seeds that have one."""
        return self.item_table if self.architecture.scorer == "id-gnn" else None

    @property
    def trusted(self) -> bool:
        """Whether this is known to be the model that the user has. One with `metrics` was trained by whyview."""
        return self.verified or bool(self.metrics)

    @cached_property
    def dead_columns(self) -> list[str]:
        return [f"{table.name}.{feature.name}" for table in self.tables for feature in table.columns if feature.dead]


def reach(start: str | Sequence[str], keys: tuple[ForeignKey, ...], hops: int) -> tuple[list[str], list[ForeignKey]]:
    """The tables within `hops` joins of any in `start`, nearest first, and the foreign keys followed on the way."""
    tables = [start] if isinstance(start, str) else list(dict.fromkeys(start))
    followed: list[ForeignKey] = []
    for _ in range(hops):
        followed = [key for key in keys if key.table in tables or key.parent in tables]
        tables = list(dict.fromkeys([*tables, *(name for key in followed for name in (key.table, key.parent))]))
    return tables, followed


def visible_keys(catalog: Catalog, task: Task) -> tuple[ForeignKey, ...]:
    """The foreign keys that the task lets a model follow."""
    return tuple(
        key
        for key in catalog.foreign_keys
        if not {key.table, key.parent} & set(task.hidden_tables)
        and not any((key.table, column) in task.hidden for column in key.columns)
    )


@contextmanager
def open_bundle(path: PathLike) -> Iterator[zipfile.ZipFile]:
    """The bundle as a zip archive. Any fault in reading it becomes one clear error."""
    file = existing_file(path, "model")
    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError, ValueError) as error:
        cause = problems(error) if isinstance(error, ValidationError) else first_line(error)
        raise WhyviewError(
            f"{file} is not a whyview model bundle, or it is corrupt ({cause}). "
            "Make one with `whyview train`, or from a checkpoint with `whyview import-model`."
        ) from None


def manifest_document(archive: zipfile.ZipFile, path: PathLike, newest: int, naming: str) -> object:
    """The manifest's JSON, unless its format is past `newest`. `naming` words a format, with {} for its version."""
    document = json.loads(archive.read(MANIFEST_FILE))
    version = document.get("format_version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > newest:
        raise WhyviewError(
            f"{path} has {naming.format(version)}, and this whyview reads format {newest}. Upgrade whyview."
        )
    return document


def read_manifest(path: PathLike) -> Manifest:
    with open_bundle(path) as archive:
        return Manifest.model_validate(manifest_document(archive, path, FORMAT_VERSION, "bundle format {}"))


def as_seen_by(manifest: Manifest, task: Task) -> Task:
    """A task without labels is of whatever kind the model is."""
    if task.target_column or task.item_table:
        return task
    return task.model_copy(update={"kind": manifest.task_kind, "item_table": manifest.item_table, "k": manifest.k})


def check_fit(manifest: Manifest, catalog: Catalog, task: Task) -> None:
    """Refuse a database or a task that the model cannot run on, naming what differs."""

    def mismatch(cause: str) -> SchemaMismatchError:
        return SchemaMismatchError(f"The model does not fit: {cause}. Use the schema and task it was made for.")

    for expected in manifest.tables:
        table = catalog.tables.get(expected.name)
        if table is None:
            first = f" (and so no column {expected.name}.{expected.columns[0].name})" if expected.columns else ""
            raise mismatch(f"the database has no table {expected.name}{first}")
        if table.name in task.hidden_tables:
            raise mismatch(f"it reads the table {table.name}, which the task {task.name!r} hides")
        if expected.timed and not table.has_time:
            raise mismatch(f"it needs a time for the rows of {table.name}, and the database gives none")
        for feature in expected.columns:
            name = f"{table.name}.{feature.name}"
            if feature.name not in table.columns:
                raise mismatch(f"the database has no column {name}")
            family = table.family(feature.name)
            if _ALIKE.get(family, family) != _ALIKE.get(feature.family, feature.family):
                raise mismatch(f"the column {name} is {table.columns[feature.name]}, but was {feature.family}")
            if (table.name, feature.name) in task.hidden and not feature.dead:
                raise mismatch(f"it reads the column {name}, which the task {task.name!r} hides")
    for key in manifest.foreign_keys:
        if key not in visible_keys(catalog, task):
            raise mismatch(f"the database has no foreign key {key} to {key.parent}, or the task hides it")
    if (manifest.entity_table, manifest.task_kind) != (task.entity_table, as_seen_by(manifest, task).kind):
        raise mismatch(
            f"it makes {manifest.task_kind} predictions for {manifest.entity_table}, and {task.name!r} is a "
            f"{task.kind} task on {task.entity_table}"
        )
    if task.item_table not in (None, manifest.item_table):
        raise mismatch(f"it recommends rows of {manifest.item_table}, and {task.name!r} asks for {task.item_table}")
    hops = len(manifest.sampling.neighbors)
    if manifest.read_table not in (None, *reach(task.entity_table, manifest.foreign_keys, hops)[0]):
        raise mismatch(
            f"it scores the rows within {hops} joins of {task.entity_table}, and none is of {task.item_table}"
        )
    if task.time_column is None and any(table.timed for table in manifest.tables):
        raise mismatch(f"it needs each instance's time, and the task {task.name!r} has none")
