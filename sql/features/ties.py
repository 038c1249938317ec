"""The foreign keys along which a query ties each table that it reads to the instances."""

from collections.abc import Iterable, Iterator

from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.paths import Path, Relation
from whyview.sql.features.lineage import Cell, Needs
from whyview.sql.features.query import ASKED

Place = tuple[int, str]


def ties(catalog: Catalog, entity: str, needs: Needs, equalities: Iterable[list[Cell]]) -> dict[str, set[Path]]:
    """By table, the paths to its rows. A table that is also read without such a tie is left out."""
    entity_key = {f"k{at}": column for at, column in enumerate(catalog.tables[entity].primary_key)}
    classes: dict[tuple[int, str], set[tuple[int, str]]] = {}
    for cells in equalities:
        # An instance stands for its entity's row.
        named = [(c.place, entity_key.get(c.column, "") if c.table == ASKED else c.column) for c in cells]
        merged = set(named).union(*(classes.get(each, ()) for each in named))
        classes |= dict.fromkeys(merged, merged)

    def steps(start: Place, end: Place) -> Iterator[Path]:
        def equal(ours: tuple[str, ...], theirs: tuple[str, ...]) -> bool:
            pairs = zip(ours, theirs, strict=True)
            return bool(ours) and all((end[0], b) in classes.get((start[0], a), ()) for a, b in pairs)

        source, target = (catalog.tables[entity if name == ASKED else name] for _, name in (start, end))
        if source is target and equal(source.primary_key, source.primary_key):
            yield ()
        for down in target.foreign_keys:
            if down.parent == source.name and equal(down.parent_columns, down.columns):
                yield (Relation(down, False),)
        for up in source.foreign_keys:
            if up.parent == target.name and equal(up.columns, up.parent_columns):
                yield (Relation(up, True),)
            for down in target.foreign_keys:
                if (down.parent, down.parent_columns) == (up.parent, up.parent_columns) and equal(
                    up.columns, down.columns
                ):
                    yield Relation(up, True), Relation(down, False)

    tied: dict[Place, set[Path]] = {place: {()} for place in needs.places if place[1] == ASKED}
    while offers := [
        (end, path + step)
        for end in needs.places.difference(tied)
        for start, paths in tied.items()
        for step in steps(start, end)
        for path in paths
    ]:
        nearest = min(len(path) for _, path in offers)
        for end, path in offers:
            if len(path) == nearest:
                tied.setdefault(end, set()).add(path)
    loose = {table for _, table in needs.places.difference(tied)}
    return {t: set().union(*(paths for p, paths in tied.items() if p[1] == t)) for t in needs.tables - loose}
