"""What a model function is asked, and what it returns as one row of predictions for each instance."""

import numpy as np
import pandas as pd

from whyview.explainers.measuring.subject import Subject
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import Instances


def asked(instances: Instances, subject: Subject) -> pd.DataFrame:
    """The instances' keys. A recommender gets a row for each of an instance's candidates, with the item's key."""
    if (items := instances.candidates) is None:
        return instances.keys.to_pandas()
    keys = instances.keys.take(np.nonzero(items >= 0)[0])
    return keys.append_column(subject.items.column, subject.items.keys_of(items[items >= 0])).to_pandas()


def function_scores(returned: object, pairs: pd.DataFrame, subject: Subject, candidates: np.ndarray) -> np.ndarray:
    """In the shape of `candidates`. A pair that is NaN, or is left out of a frame with keys, has no score."""
    values = _numbers(returned, pairs, subject)
    if values.shape not in ((len(pairs),), (len(pairs), 1)):
        raise WhyviewError(
            f"The model function returned shape {values.shape}; it must be ({len(pairs)},), one per pair."
        )
    if np.isposinf(values).any():
        raise WhyviewError("The model function must return finite numbers, or NaN for a pair without a score.")
    found = np.full(candidates.shape, -np.inf)
    found[candidates >= 0] = np.where(np.isnan(values), -np.inf, values).ravel()
    return found


def _numbers(returned: object, instances: pd.DataFrame, subject: Subject) -> np.ndarray:
    if isinstance(returned, pd.Series | pd.DataFrame):
        returned = _aligned(pd.DataFrame(returned), instances, subject)
    try:
        return np.asarray(returned, dtype=np.float64)
    except (TypeError, ValueError):
        raise WhyviewError(f"The model function must return numbers, not {type(returned).__name__}.") from None


def function_outputs(returned: object, instances: pd.DataFrame, subject: Subject) -> np.ndarray:
    """[instances, outputs], checked against the task."""
    values = given = _numbers(returned, instances, subject)
    kind, count = subject.task.kind, len(instances)
    if kind == "binary" and values.shape == (count, 2):
        values = values[:, 1]
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != count or (values.shape[1] > 1) != (kind == "multiclass"):
        expected = f"({count}, classes)" if kind == "multiclass" else f"({count},)"
        raise WhyviewError(f"The model function returned shape {given.shape}; it must be {expected}.")
    if not np.isfinite(values).all() or (kind != "regression" and ((values < 0) | (values > 1)).any()):
        expected = "finite numbers" if kind == "regression" else "probabilities between 0 and 1"
        raise WhyviewError(f"The model function must return {expected}.")
    return values


def _aligned(frame: pd.DataFrame, instances: pd.DataFrame, subject: Subject) -> pd.DataFrame:
    """In the instances' order, if its index or its columns name them as the task or the entity table does."""
    entity, time = list(subject.task.entity_columns), subject.task.time_column
    item = subject.items.column if subject.task.kind == "recommendation" else None
    aliases = dict(zip(subject.catalog.tables[subject.entity].primary_key, entity, strict=True))
    levels = [name for name in frame.index.names if name is not None and name in (*entity, *aliases, time, item)]
    keyed = frame.reset_index([name for name in levels if name not in frame.columns]) if levels else frame
    keyed = keyed if set(entity) <= set(keyed.columns) else keyed.rename(columns=aliases)
    if not set(entity) <= set(keyed.columns):
        return frame
    keys = entity + [name for name in (time, item) if name and name in keyed.columns]
    ours, theirs = (pd.MultiIndex.from_frame(each[keys]) for each in (instances, keyed))
    values = keyed[["prediction"]] if "prediction" in keyed.columns else keyed.drop(columns=keys)
    if theirs.equals(ours):
        return values
    once = ~keyed[[*keys, *values.columns]].duplicated().to_numpy()
    if not theirs[once].is_unique:
        raise WhyviewError(
            f"The model function returned several predictions for one {', '.join(keys)}. Return one row for each "
            f"instance, with {', '.join(instances.columns)}."
        )
    places = theirs[once].get_indexer(ours)
    if item is not None:
        return values[once].reset_index(drop=True).reindex(places)
    if places.min() < 0:
        missing = ", ".join(f"{key} = {value}" for key, value in zip(keys, ours[places.argmin()], strict=True))
        raise WhyviewError(
            f"The model function returned no prediction for {missing}. An instance may have no rows once joins are "
            "scrambled, so use a LEFT JOIN."
        )
    return values[once].iloc[places]
