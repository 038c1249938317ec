"""The rows that a task file's instances come from, and which of their columns name the rows of a table."""

from dataclasses import dataclass

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, Table, find_name
from whyview.sql.errors import WhyviewError, unknown
from whyview.sql.names import flat, forms


@dataclass(frozen=True)
class Source:
    """`table` is set if the rows are a table of the catalog."""

    title: str
    rows: exp.Expr
    types: dict[str, str]
    table: Table | None

    def column(self, name: str, role: str) -> str:
        found = find_name(name, self.types) or find_name(name, [f"{self.title}.{column}" for column in self.types])
        if found is None:
            raise unknown(f"{role} column of {self.title}:", name, self.types)
        return found if found in self.types else found.removeprefix(f"{self.title}.")

    def value(self, column: str) -> exp.Expr:
        return trees.column(column, "q")

    def key_of(self, table: Table, names: tuple[str, ...], field: str) -> tuple[str, ...]:
        """The columns that hold the primary key of `table`: `names`, from the task file's `field`, or else a guess."""
        if not names and self.table is not None and self.table is not table:
            links = [k for k in self.table.foreign_keys if k.parent == table.name]
            links = [k for k in links if set(k.parent_columns) == set(table.primary_key)]
            if len(links) > 1:
                raise WhyviewError(f"{self.title} refers to {table.name} in several ways. Choose one with `{field}`.")
            names = tuple(k.columns[k.parent_columns.index(column)] for k in links for column in table.primary_key)
        if not names and self.table is not table and len(table.primary_key) == 1:
            # The key `id` of customers is customer_id elsewhere, where `id` may be something else.
            (own,) = table.primary_key
            spellings = {form + flat(own) for form in ("", *forms(table.name))}
            names = tuple(column for column in self.types if flat(column) in spellings)
            if len(names) > 1:
                raise WhyviewError(
                    f"Either of {' and '.join(names)} could name a row of {table.name}. Choose with `{field}`."
                )
        if not names and not all(find_name(column, self.types) for column in table.primary_key):
            raise WhyviewError(
                f"No column of {self.title} is named like the key of {table.name} ({', '.join(table.primary_key)}). "
                f"Name it with `{field}`, from: {', '.join(self.types)}."
            )
        if names and len(names) != len(table.primary_key):
            raise WhyviewError(f"`{field}` needs one column for each of: {', '.join(table.primary_key)}.")
        return tuple(self.column(name, field) for name in names or table.primary_key)


def entity_table(catalog: Catalog, name: str) -> Table:
    entity = catalog.table(name)
    if not entity.primary_key:
        raise WhyviewError(
            f"The entity table {entity.name} has no primary key. Give it one, or a `row_number`, in the schema file."
        )
    return entity
