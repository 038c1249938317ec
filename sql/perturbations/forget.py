"""Taking out the rows that are too old."""

from dataclasses import dataclass

from whyview.sql.perturbations.steps import Rewrite, TableStep, Twin
from whyview.sql.trees import fill


@dataclass(frozen=True)
class Forget(TableStep):
    """An instance sees only the rows of `table` that are under `span` seconds old."""

    span: int

    noun, timed = "histories", True

    def write(self, rewrite: Rewrite) -> None:
        """Instances that share the table keep what the latest of them would, and so never too much."""
        rewrite.tests.append(fill("kept.t > $oldest", oldest=rewrite.moments[1] - self.span))

    def imitate(self, twin: Twin) -> None:
        twin.spans[self.table] = self.span
