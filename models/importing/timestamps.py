"""Timestamp features as PyTorch Frame made them, with `pandas.to_datetime`: the same here, or refused by name."""

import calendar

from torch import Tensor

from whyview.models.bundles.manifest import Feature, Manifest
from whyview.sql import trees
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill

_DAY = 86_400
_CLOCK = r"\d\d:\d\d(:\d\d(\.\d+)?)?"
_ISO = rf"\d{{4}}-\d\d-\d\d([ T]{_CLOCK})?"


def with_median(feature: Feature, parts: Tensor | None) -> Feature:
    """`parts` are the calendar parts of the training data's median. pandas put a bare time of day on that day."""
    if parts is None or parts[0] < 1:
        return feature
    year, month, day, _, *clock = map(int, parts)
    median = calendar.timegm((year, month + 1, day + 1, *clock))
    dated = feature.family in ("date", "timestamp")
    return feature.model_copy(update={"median_time": median, "day": None if dated else median // _DAY * _DAY})


def check_timestamps(database: Database, manifest: Manifest) -> None:
    for table, feature in ((t.name, f) for t in manifest.tables for f in t.columns if f.kind == "timestamp"):
        given = {"v": trees.column(feature.name), "table": trees.table(table, "main")}
        if feature.family not in ("date", "timestamp"):
            # pandas takes its format from the first value, and reads any other as NULL.
            query = (
                "SELECT bool_and(regexp_full_match(t, $clock)) OR bool_and(regexp_full_match(t, $iso)) "
                r"AND count(DISTINCT regexp_replace(t, '\d+', '0', 'g')) = 1, min(t) "
                "FROM (SELECT $v::VARCHAR AS t FROM $table WHERE $v IS NOT NULL)"
            )
            plain, example = database.row(fill(query, clock=trees.string(_CLOCK), iso=trees.string(_ISO), **given))
            if plain is False:
                raise WhyviewError(
                    f"{table}.{feature.name} was trained on as a timestamp, but has values such as {example!r}, which "
                    "pandas reads in ways of its own. Load it as a TIMESTAMP with the local times that training saw."
                )
        elif "TIME ZONE" in database.catalog.tables[table].columns[feature.name]:
            query = "SELECT min(abs(d)) FROM (SELECT floor(epoch($v)) - $median AS d FROM $table) WHERE d % 900 = 0"
            (offset,) = database.row(fill(query, median=feature.median_time, **given))
            if offset and offset <= 14 * 3600:
                raise WhyviewError(
                    f"{table}.{feature.name} has a time zone, and the model was trained on its local times, where "
                    "whyview reads UTC. Load it as a TIMESTAMP with those local times, or train on it in UTC."
                )
