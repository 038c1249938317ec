"""The options of `evaluate`, shared by the CLI, Python and HTTP. No torch here."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from whyview.explainers.options import Seed


class EvaluateOptions(BaseModel):
    """Which instances are evaluated, and how they are grouped."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    split: Literal["train", "val", "test", "all"] = Field("val", description="Where the instances come from.")
    by: str | None = Field(
        None, title="By column", description="Also give the metric for each value of this column of the entity table."
    )
    label_window: str | None = Field(
        None,
        description="How long after its time a label is known. Default: inferred from the task.",
        examples=["30 days"],
    )
    seed: Seed = 0
