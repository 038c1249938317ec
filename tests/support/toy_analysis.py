"""An analysis in one file, which tests install as another package would."""

from pydantic import BaseModel, ConfigDict, Field

from whyview.explainers.analysis import Analysis
from whyview.sql.tasks.instances import read_instances


class TallyOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    split: str = Field("val", description="Which instances are counted.")
    bonus: int = Field(0, ge=0, title="Extra instances", description="Added to the count, which is 100% cheating.")


class Tally(BaseModel):
    instances: int
    summary: str


def tally(subject, options, progress):
    count = len(read_instances(subject.database, subject.task, options.split)) + options.bonus
    return Tally(instances=count, summary=f"{subject.task.name} has {count} instances.")


ANALYSIS = Analysis(
    name="tally",
    collection="tallies",
    summary="count a task's instances",
    options=TallyOptions,
    result=Tally,
    function=tally,
)


def install(folder, target="toy_analysis:ANALYSIS"):
    """Make `folder` a place that has this file as an installed package. It then belongs on PYTHONPATH."""
    (metadata := folder / "toy-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[whyview.analyses]\ntally = {target}\n")
    (folder / "toy_analysis.py").symlink_to(__file__)
    return str(folder)
