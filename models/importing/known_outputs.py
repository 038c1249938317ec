"""Reading the outputs that a model's owner gives to check an import against."""

import csv
import io
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whyview.models.replay import identities
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import Instances, read_instances
from whyview.sql.tasks.items import Items


class Expected(NamedTuple):
    instances: Instances
    outputs: np.ndarray


def output_names(count: int) -> list[str]:
    return ["raw_output"] if count == 1 else [f"raw_output_{at}" for at in range(count)]


def known_outputs(
    database: Reader, task: Task, text: str, path: object, choices: list[list[str]], items: Items | None = None
) -> Expected:
    """`text` has the task's entity, time and item columns, and the outputs under any of the `choices` of names."""
    keys = [*task.entity_columns, *filter(None, [task.time_column, items.column if items else None])]
    records = next(filter(lambda read: read is not None, (_records(text, keys + c, path) for c in choices)), None)
    if records is None:
        raise WhyviewError(f"{path} must be a CSV file with the columns {', '.join(keys + choices[0])}.")
    instances, count = read_instances(database, task, "all"), len(choices[0])
    entities = [entity for entity, _ in identities(task, instances)]
    stamps: list[float | None] = [None] * len(instances)
    if instances.times is not None:
        stamps = instances.keys.columns[-1].to_pylist() if task.time_unit else instances.times.tolist()
    places = {identity: at for at, identity in enumerate(zip(entities, stamps, strict=True))}
    positions, outputs = [], []
    for line, values in records:
        entity, stamp = tuple(values[: len(task.entity_columns)]), None
        try:
            if task.time_column is not None:
                given = values[len(entity)]
                stamp = float(given) if task.time_unit else pd.to_datetime(given, format="ISO8601").timestamp() // 1
            outputs.append([float(value) for value in values[-count:]])
        except ValueError:
            raise WhyviewError(
                f"{path}, line {line}: cannot read {', '.join(values)}. Write times as YYYY-MM-DD and numbers as 1.5."
            ) from None
        if (entity, stamp) not in places or not np.isfinite(outputs[-1]).all():
            raise WhyviewError(
                f"{path}, line {line}: {', '.join(values)} is no instance of {task.name!r} with an output."
            )
        positions.append(places[entity, stamp])
    if not positions:
        raise WhyviewError(f"{path} has a header but no outputs.")
    found = instances.take(np.array(positions))
    if items is not None:
        found = replace(found, candidates=(rows := items.rows_of([values[-2] for _, values in records]))[:, None])
        if rows.min() < 0:
            line, values = records[rows.argmin()]
            raise WhyviewError(f"{path}, line {line}: {items.table} has no row with the key {values[-2]}.")
    return Expected(found, np.array(outputs))


def _records(text: str, names: list[str], path: object) -> list[tuple[int, list[str]]] | None:
    """(line, the values of `names`) for each row below the header, whichever delimiter makes that header."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            table = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(map(str.strip, row))]
        except csv.Error:
            continue
        for at, (_, header) in enumerate(table[:10]):
            lowered = [cell.lower() for cell in header]
            if all(name.lower() in lowered for name in names):
                columns = [lowered.index(name.lower()) for name in names]
                if wide := next((line for line, row in table[at + 1 :] if any(row[len(header) :])), None):
                    raise WhyviewError(f"{path}, line {wide}: the row has more values than the header has names.")
                return [(line, [(row + [""] * len(header))[c] for c in columns]) for line, row in table[at + 1 :]]
    return None
