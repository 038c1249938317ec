"""Resolving a name in `keep` or `exclude`. It needs no model, so a server can refuse one before it queues a job."""

from collections.abc import Collection

from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey, find_name
from whyview.sql.errors import WhyviewError

Item = ColumnRef | ForeignKey


def named_item(catalog: Catalog, name: str) -> Item:
    """The join with this name, or else the column."""
    keys = {str(key): key for key in catalog.foreign_keys}
    found = find_name(name, keys)
    return keys[found] if found else catalog.column(name)


def wished_item(catalog: Catalog, name: str, wish: str, read: Collection[Item]) -> Item:
    """`read` has the columns and joins that the model reads."""
    item = named_item(catalog, name)
    if isinstance(item, ColumnRef) and item.column not in catalog.data_columns(item.table):
        partial = [str(key) for key in catalog.tables[item.table].foreign_keys if item.column in key.columns]
        mend = f"Name the whole join: {', '.join(partial)}." if partial else "Those are always shown."
        raise WhyviewError(f"Cannot {wish} {item}: it is a key or a time column. {mend}")
    if wish == "keep" and item not in read:
        raise WhyviewError(f"Cannot keep {item}: the model does not read it.")
    return item
