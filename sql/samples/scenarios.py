"""Seeded databases with a planted truth: what a good model must rely on is known in advance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database
from whyview.sql.errors import unknown
from whyview.sql.files import PathLike, check_output

TASK = "label"

Columns = dict[str, np.ndarray]


@dataclass
class _Draft:
    """Tables in the making. Each table's first column is its key; the first table holds the entities."""

    random: np.random.Generator
    tables: dict[str, Columns] = field(default_factory=dict)
    specs: dict[str, TableSpec] = field(default_factory=dict)

    def add(self, name: str, key: str, columns: Columns, parents: dict[str, str] | None = None) -> None:
        size = len(next(iter(columns.values())))
        # Rows are shuffled, so that neither a key nor a position says anything.
        order = self.random.permutation(size) if self.tables else np.arange(size)
        self.tables[name] = {key: np.arange(size), **{column: values[order] for column, values in columns.items()}}
        foreign_keys = tuple(ForeignKeySpec(columns=(c,), parent=p) for c, p in (parents or {}).items())
        self.specs[name] = TableSpec(primary_key=(key,), foreign_keys=foreign_keys)

    def noise(self, prefix: str, size: int) -> Columns:
        return {f"{prefix}{number}": self.random.normal(size=size).round(3) for number in range(1, 6)}

    def owners(self, low: int, high: int, entities: int) -> np.ndarray:
        """Each entity's number, between `low` and `high` times."""
        return np.repeat(np.arange(entities), self.random.integers(low, high + 1, entities))


def _intro(draft: _Draft, entities: int, counts_flags: bool) -> np.ndarray:
    draft.add("R", "rid", draft.noise("a", entities))
    owner = draft.owners(3, 7, entities) if counts_flags else draft.owners(0, 5, entities)
    flag = draft.random.random(len(owner)) < 0.5
    draft.add("S", "sid", {"rid": owner, **draft.noise("b", len(owner)), "flag": flag}, {"rid": "R"})
    other = draft.owners(0, 5, entities)
    draft.add("T", "tid", {"rid": other, **draft.noise("c", len(other))}, {"rid": "R"})
    return np.bincount(owner[flag] if counts_flags else owner, minlength=entities) >= 3


def _trials(draft: _Draft, entities: int) -> np.ndarray:
    """Studies with sponsors and sites. Returns each study's number of sponsors."""
    random = draft.random
    studies = {
        "phase": random.choice(["I", "II", "III", "IV"], entities),
        "enrollment": random.integers(10, 1000, entities),
        "duration": random.gamma(4, 6, entities).round(1),
    }
    draft.add("studies", "study_id", studies)
    sponsors = {"sector": random.choice(["industry", "public", "charity"], 60), "budget": random.gamma(2, 50, 60)}
    draft.add("sponsors", "sponsor_id", sponsors)
    counts = random.choice([1, 2, 3], entities, p=[0.5, 0.3, 0.2])
    study = np.repeat(np.arange(entities), counts)
    links = {"study_id": study, "sponsor_id": random.integers(0, 60, len(study)), "share": random.random(len(study))}
    draft.add("sponsors_studies", "id", links, {"study_id": "studies", "sponsor_id": "sponsors"})
    study = draft.owners(1, 4, entities)
    country = random.choice(["BR", "DE", "IN", "US"], len(study))
    sites = {"study_id": study, "country": country, "beds": random.integers(5, 500, len(study))}
    draft.add("sites", "site_id", sites, {"study_id": "studies"})
    return counts


def _leak(draft: _Draft, entities: int, leaking: str) -> np.ndarray:
    """Reviews in the categories `leaking` are rated 4 or 5 if the study succeeds and 1 or 2 if not."""
    random = draft.random
    _trials(draft, entities)
    labels = random.random(entities) < 0.5
    study = draft.owners(8, 12, entities)
    category = random.choice(list("ABCDEFGHIJ"), len(study))
    # Every study has at least one review that leaks.
    silent = np.setdiff1d(study, study[np.isin(category, list(leaking))])
    category[np.searchsorted(study, silent)] = random.choice(list(leaking), len(silent))
    telling = random.integers(1, 3, len(study)) + 3 * labels[study]
    rating = np.where(np.isin(category, list(leaking)), telling, random.integers(1, 6, len(study)))
    reviews = {"study_id": study, "category": category, "rating": rating, "words": random.integers(20, 900, len(study))}
    draft.add("reviews", "review_id", reviews, {"study_id": "studies"})
    return labels


def _two_groups(draft: _Draft, entities: int) -> np.ndarray:
    """Business customers leave when their price is high; private ones when their usage is low."""
    random = draft.random
    segment = random.choice(["business", "private"], entities)
    price, usage = random.uniform(10, 90, entities).round(2), random.uniform(0, 200, entities).round(1)
    customers = {"segment": segment, "price": price, "usage": usage, "age": random.integers(18, 80, entities)}
    draft.add("customers", "customer_id", customers)
    owner = draft.owners(0, 4, entities)
    calls = {"customer_id": owner, "minutes": random.gamma(2, 4, len(owner)).round(1)}
    draft.add("calls", "call_id", calls, {"customer_id": "customers"})
    return np.where(segment == "business", price > 50, usage < 100)


@dataclass(frozen=True)
class Scenario:
    """A database to generate, and the explanation planted in it."""

    summary: str
    build: Callable[[_Draft, int], np.ndarray]
    columns: tuple[str, ...]
    joins: tuple[str, ...]
    predicates: tuple[str, ...] = ()


SCENARIOS = {
    "flag-count": Scenario(
        "A row of R is positive if at least three of its rows in S have the flag.",
        lambda draft, entities: _intro(draft, entities, counts_flags=True),
        columns=("S.flag",),
        joins=("S.rid",),
    ),
    "row-count": Scenario(
        "A row of R is positive if it has at least three rows in S.",
        lambda draft, entities: _intro(draft, entities, counts_flags=False),
        columns=(),
        joins=("S.rid",),
    ),
    "column-leak": Scenario(
        "Every review's rating gives away whether its study succeeds.",
        lambda draft, entities: _leak(draft, entities, "ABCDEFGHIJ"),
        columns=("reviews.rating",),
        joins=("reviews.study_id",),
    ),
    "tuple-leak": Scenario(
        "Only the ratings in the categories A, B and C give away whether a study succeeds.",
        lambda draft, entities: _leak(draft, entities, "ABC"),
        columns=("reviews.category", "reviews.rating"),
        joins=("reviews.study_id",),
        predicates=("category = 'A'", "category = 'B'", "category = 'C'"),
    ),
    "sponsor-count": Scenario(
        "A study succeeds if it has more than one sponsor.",
        lambda draft, entities: _trials(draft, entities) > 1,
        columns=(),
        joins=("sponsors_studies.study_id",),
    ),
    "two-groups": Scenario(
        "Business customers leave over a high price, private ones over low usage.",
        _two_groups,
        columns=("customers.price", "customers.segment", "customers.usage"),
        joins=(),
    ),
}


def find_scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return SCENARIOS[name]


def generate(name: str, out: PathLike, seed: int = 0, entities: int = 3000) -> Path:
    """Write the scenario `name` to `out`, with the binary task "label" split 60/25/15."""
    scenario, draft = find_scenario(name), _Draft(np.random.default_rng(seed))
    labels = scenario.build(draft, entities)
    entity = next(iter(draft.specs))
    (key,) = draft.specs[entity].primary_key
    split = np.array(["train", "val", "test"])[np.digitize(np.arange(entities) / entities, [0.6, 0.85])]
    task = Task(name=TASK, kind="binary", entity_table=entity, entity_columns=(key,), query="", target_column="label")
    with new_database(out) as writer:
        for table, columns in draft.tables.items():
            writer.add_table(table, pa.table(columns))
        task = writer.add_instances(task, pa.table({key: np.arange(entities), "label": labels, "split": split}))
        writer.set_schema(Schema(tables=draft.specs, tasks=(task,), description=scenario.summary))
    return check_output(out)
