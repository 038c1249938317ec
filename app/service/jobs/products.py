"""The results of the jobs that make a schema, a database or a model."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from whyview.service.responses import EXAMPLE_DATABASE, EXAMPLE_MODEL, ResponseModel
from whyview.service.storage.store import Store
from whyview.sql.catalog.schema import TimeUnit
from whyview.sql.errors import NotFoundError


# A result has an `Evidence` too. Released OpenAPI documents name both by module and class, so neither may be renamed.
class Evidence(ResponseModel):
    """Why a key or a time was proposed, or narrowly was not."""

    # Generators name a class after its title, and drop the second of two that share one.
    model_config = ConfigDict(title="SchemaEvidence")

    table: str = Field(examples=["results"])
    about: Literal["primary_key", "foreign_key", "rejected_foreign_key", "time"]
    columns: list[str] = Field(description="Empty if none was found.", examples=[["driverId"]])
    parent: str | None = Field(None, description="The table that a foreign key refers to.")
    reason: str


class Inspection(ResponseModel):
    """A proposed schema file. A load takes either form as its `schema_file`, as it is or edited."""

    text: str = Field(description="As `whyview inspect` prints it, with the evidence in comments.")
    document: dict[str, Any] = Field(description="The same as an object.")
    evidence: list[Evidence] = Field(description="For what was guessed. What the source declares has none.")
    time_units: dict[str, dict[str, TimeUnit]] = Field(
        {}, description="By table and column, the `time_unit` in which numbers would be plausible times."
    )
    warnings: list[str]


class Product(ResponseModel):
    """A result that names what the job has stored."""

    warnings: list[str] = Field([], description="What making it gave cause to say.")

    def check(self, store: Store) -> None:
        """Raise a `NotFoundError` if any of that has been deleted since."""
        raise NotImplementedError


class LoadedDatabase(Product):
    database: str = Field(examples=[EXAMPLE_DATABASE])
    alarms: list[str] = Field([], description="The joins and times that hold for no row at all.")

    def check(self, store: Store) -> None:
        store.get("database", self.database)


class MadeModel(Product):
    model: str = Field(examples=[EXAMPLE_MODEL])
    metrics: dict[str, float] = Field({}, description="Of a training.", examples=[{"val_roc_auc": 0.87}])
    summary: str = Field("", description="Of a training: whether the model earns its keep, as `evaluate` says it.")

    def check(self, store: Store) -> None:
        store.get("model", self.model)


class Demo(LoadedDatabase, MadeModel):
    task: str = Field(examples=["all-star"])
    explanation: str = Field(description="The id of the job that explains the model, with default options.")
    credit: str = Field(description="Whose data it is.")

    def check(self, store: Store) -> None:
        LoadedDatabase.check(self, store)
        MadeModel.check(self, store)
        if store.jobs.get(self.explanation)["status"] in ("failed", "cancelled"):
            raise NotFoundError("The demo's explanation has no result.")
