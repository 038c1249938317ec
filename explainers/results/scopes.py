"""How a result says which instances it is about: a split, a subgroup, one entity or one pair."""

from typing import NamedTuple

from whyview.explainers.results.result import Result


class Scope(NamedTuple):
    restriction: str = ""
    """What follows a noun, such as " where age > 25"."""
    instance: str | None = None
    """The name of the one instance, if it is one."""

    def moves(self, noun: str) -> str:
        return f"the {noun}{self.restriction} moves" if self.instance else f"the {noun}s{self.restriction} move"


def scope_of(result: Result) -> Scope:
    on = result.measured_on
    if on.entity is None:
        return Scope() if on.where is None else Scope(f" where {on.where}")
    table = f"{result.tables[0].name} " if result.tables else ""
    item = "" if on.item is None else f" and {on.item_table} {on.item}"
    instance = f"{table}{on.entity}{item}{f' at {on.at}' if on.at else ''}"
    return Scope(f" for {instance}", instance)
