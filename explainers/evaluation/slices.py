"""Parting instances by their time, by a column of their entity, or into tenths."""

import numpy as np
import pandas as pd
import pyarrow as pa

from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.words import plain_value
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import find_name
from whyview.sql.errors import unknown
from whyview.sql.graph.row_cache import select_rows
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

Slices = list[tuple[str, np.ndarray]]
"""Names, each with the places of its instances."""

_MOST_TIMES, _MOST_GROUPS = 100, 50


def equal_parts(numbers: np.ndarray, count: int) -> list[np.ndarray]:
    """The places of up to `count` runs of about one size, from the lowest up. Equal numbers stay together."""
    ordered = np.sort(numbers)
    middles = (np.searchsorted(ordered, numbers, "left") + np.searchsorted(ordered, numbers, "right")) / 2
    parts = middles * count // len(numbers)
    return [np.flatnonzero(parts == part) for part in np.unique(parts)]


def by_time(instances: Instances) -> Slices:
    """Each time or, of too many, periods. They are named as the task writes its times."""
    if (times := instances.times) is None:
        return []
    distinct = np.unique(times)
    parts = [np.flatnonzero(times == t) for t in distinct] if len(distinct) <= _MOST_TIMES else equal_parts(times, 20)
    ends = ([time_text(instances, part[at(times[part])]) for at in (np.argmin, np.argmax)] for part in parts)
    return [(" to ".join(dict.fromkeys(names)), part) for names, part in zip(ends, parts, strict=True)]


def time_text(instances: Instances, place: int) -> str:
    return str(instances.keys.columns[-1][int(place)].as_py()).removesuffix(" 00:00:00")


def by_column(subject: Subject, instances: Instances, name: str) -> Slices:
    """Each value or, of too many, tenths of a number and else the commonest."""
    table = subject.catalog.tables[subject.entity]
    spellings = {spelled: column for column in table.columns for spelled in (column, f"{table.name}.{column}")}
    if (column := spellings.get(find_name(name, spellings) or "")) is None:
        raise unknown(f"column of {table.name}", name, table.columns)
    cell, (distinct, places) = rows.slot(table, column), np.unique(instances.rows, return_inverse=True)
    is_number = table.family(column) in ("integer", "real")
    wanted = {
        "text": fill("CAST($v AS VARCHAR)", v=cell),
        "number": fill("CAST($v AS DOUBLE)" if is_number else "0", v=cell),
    }
    cells = (
        pa.table(select_rows(subject.graph, table.name, wanted, distinct))
        .to_pandas()
        .iloc[places]
        .reset_index(drop=True)
    )
    missing = cells.text.isna() | cells.number.isna()
    present = cells[~missing]
    groups = [(str(text), places) for text, places in present.groupby("text").groups.items()]
    if is_number and len(groups) > _MOST_GROUPS:
        tenths = (present.number.iloc[part] for part in equal_parts(present.number.to_numpy(), 10))
        groups = [(" to ".join(dict.fromkeys(map(plain_value, (n.min(), n.max())))), n.index) for n in tenths]
    else:
        groups.sort(key=lambda group: cells.number[group[1][0]] if is_number else -len(group[1]))
    if rest := groups[_MOST_GROUPS:]:
        others = pd.Index(np.concatenate([places for _, places in rest]))
        groups[_MOST_GROUPS:] = [(f"({len(rest):,} other values)", others)]
    groups += [("(none)", cells.index[missing])] * bool(missing.any())
    return [(text, np.asarray(places)) for text, places in groups]
