"""Putting a table's rows in another order, which changes no data."""

from dataclasses import dataclass

from sqlglot import exp

from whyview.sql.perturbations.bijection import MAX_SIZE, bijection, key_list
from whyview.sql.perturbations.steps import Rewrite, TableStep, Twin


@dataclass(frozen=True)
class Reorder(TableStep):
    """A sampler meets the order only among rows of equal time, so the twin has it break those ties at random."""

    def write(self, rewrite: Rewrite) -> None:
        keys = key_list(rewrite.draw.keys("order", self.table))
        rewrite.order = bijection(rewrite.order, exp.Literal.number(MAX_SIZE), exp.Literal.number(0), keys)

    def imitate(self, twin: Twin) -> None:
        twin.reordered.add(self.table)
