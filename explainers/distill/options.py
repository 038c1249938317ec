"""The options of `distill`, shared by the CLI, Python and HTTP. No torch here."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from whyview.explainers.options import ScoreOptions


class DistillOptions(BaseModel):
    """How large the SQL may get, and whose prediction to break down."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    max_terms: int = Field(8, ge=1, le=32, description="Use at most this many aggregates.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds every random choice.")
    entity: str | None = Field(
        None, description="Also break down one prediction: the entity's key, with commas between its parts."
    )
    at: str | None = Field(None, description=ScoreOptions.model_fields["at"].description)

    @field_validator("entity", "at", mode="before")
    @classmethod
    def _as_text(cls, value: object) -> object:
        return value if isinstance(value, dict) else ScoreOptions.model_validate({"entity": value}).entity

    @model_validator(mode="after")
    def _at_needs_entity(self) -> Self:
        if self.at is not None and self.entity is None:
            raise ValueError("'at' is the time of one prediction, so it needs 'entity'")
        return self
