"""The options of `train` and `import-model`, shared by the CLI, Python and HTTP. No torch here."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Counts = tuple[Annotated[int, Field(ge=-1)], ...]
_BETWEEN_COMMAS = BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value)


class FitOptions(BaseModel):
    """How the weights are learned."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    epochs: int | None = Field(
        None,
        ge=1,
        title="Most epochs",
        description="The most passes over the training split. Default: 3, or enough for 600 steps.",
    )
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds every random choice.")
    batch_size: int = Field(128, ge=1, description="Instances in one step.")
    learning_rate: float = Field(0.01, gt=0, le=1, description="AdamW's learning rate.")


class TrainOptions(FitOptions):
    """The network to train, too."""

    channels: int = Field(32, ge=2, le=4096, multiple_of=2, description="The width of the network.")
    neighbors: Annotated[Counts, _BETWEEN_COMMAS] = Field(
        (16, 8),
        max_length=8,
        title="Neighbours at each hop",
        description="Neighbours per foreign key at each hop (-1: all); one layer per hop.",
    )
    aggr: Literal["sum", "mean", "max", "min"] = Field(
        "sum", title="Aggregation", description="How neighbours are aggregated."
    )
    temporal_strategy: Literal["last", "uniform"] = Field(
        "last", title="Which neighbours", description="Which neighbours, if there are more."
    )
    embedder: str = Field(
        "hash", title="Text embedder", description="For text: hash, or a sentence-transformers name or folder."
    )
    scorer: Literal["auto", "two-tower", "id-gnn"] = Field(
        "auto",
        title="Kind of recommender",
        description="For a recommendation task. 'auto' trains both kinds and keeps the better.",
    )


class ImportOptions(BaseModel):
    """What a RelBench checkpoint does not say about itself."""

    aggr: str = Field(
        "sum",
        title="Aggregation",
        description="The aggregation that it was trained with.",
        json_schema_extra={"x-labels": {name: name for name in ("sum", "mean", "max", "min")}},
    )
    neighbors: Annotated[Counts | None, _BETWEEN_COMMAS] = Field(
        None, title="Neighbours at each hop", description="As in its loader. Default: 64,32 for two layers."
    )
    temporal_strategy: Literal["last", "uniform"] = Field(
        "last", title="Which neighbours", description="As in its loader."
    )
    time_unit: Literal["ns", "us", "ms", "s"] = Field(
        "ns", description="The unit that its time columns had in pandas. RelBench misreads all but ns."
    )
    subgraph_type: Literal["directional", "bidirectional"] = Field("directional", description="As in its loader.")
    missing_text: str = Field(
        "nan",
        max_length=100,
        description="What its text embedder got for NULL.",
        json_schema_extra={"x-labels": {"nan": "nan", "": "the empty text"}},
    )
    embedder: str | None = Field(None, description="The sentence-transformers model that embedded its text.")
