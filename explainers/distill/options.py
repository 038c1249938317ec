"""The options of `distill`, shared by the CLI, Python and HTTP. No torch here."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from whyview.explainers.options import At, KeyText, Seed


class DistillOptions(BaseModel):
    """How large the SQL may get, and whose prediction to break down."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    max_terms: int = Field(8, ge=1, le=32, title="Most aggregates", description="Use at most this many aggregates.")
    entity: KeyText = Field(
        None,
        title="One entity",
        description="Also break down one prediction: the entity's key, with commas between its parts.",
    )
    at: At = None
    seed: Seed = 0

    @model_validator(mode="after")
    def _at_needs_entity(self) -> Self:
        if self.at is not None and self.entity is None:
            raise ValueError("'at' is the time of one prediction, so it needs 'entity'")
        return self
