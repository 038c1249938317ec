"""The options of `train`, shared by the CLI and Python. No torch here."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class FitOptions(BaseModel):
    """How the weights are learned."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    epochs: int | None = Field(
        None, ge=1, description="The most passes over the training split. Default: 3, or enough for 600 steps."
    )
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds every random choice.")
    batch_size: int = Field(128, ge=1, description="Instances in one step.")
    learning_rate: float = Field(0.01, gt=0, le=1, description="AdamW's learning rate.")


class TrainOptions(FitOptions):
    """The network to train, too."""

    channels: int = Field(32, ge=2, le=4096, multiple_of=2, description="The width of the network.")
    neighbors: tuple[Annotated[int, Field(ge=-1)], ...] = Field(
        (16, 8), max_length=8, description="Neighbours per foreign key at each hop (-1: all); one layer per hop."
    )
    aggr: Literal["sum", "mean", "max", "min"] = Field("sum", description="How neighbours are aggregated.")
    temporal_strategy: Literal["last", "uniform"] = Field("last", description="Which neighbours, if there are more.")
    embedder: str = Field("hash", description="For text: hash, or a sentence-transformers name or folder.")
    scorer: Literal["auto", "two-tower", "id-gnn"] = Field(
        "auto", description="For a recommendation task. 'auto' trains both kinds and keeps the better."
    )

    @field_validator("neighbors", mode="before")
    @classmethod
    def _comma_separated(cls, value: object) -> object:
        return value.split(",") if isinstance(value, str) else value
