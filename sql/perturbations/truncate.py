"""Taking out the rows that come after a moment."""

from dataclasses import dataclass

from whyview.sql.catalog import rows
from whyview.sql.perturbations.steps import Rewrite, TableStep
from whyview.sql.trees import fill


@dataclass(frozen=True)
class Truncate(TableStep):
    """`table` as it was at the Unix time `microseconds`. A row without a time stays.

    It needs no twin, since a sampler never meets a row that is later than its instance.
    """

    microseconds: int

    noun = "histories"

    def write(self, rewrite: Rewrite) -> None:
        table, later = rewrite.table, fill("kept.t > $second", second=self.microseconds // 10**6)
        if table.time_column is not None:
            exact = rows.microseconds(rows.slot(table, table.time_column, "kept"), table.time_unit)
            later = fill("$later OR $exact > $moment", later=later, exact=exact, moment=self.microseconds)
        rewrite.tests.append(fill("NOT coalesce($later, FALSE)", later=later))
