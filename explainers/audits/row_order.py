"""Whether a model depends on the order of the rows in the file, which is no part of the data."""

from collections.abc import Callable, Iterator

import numpy as np
import torch

from whyview.explainers.measuring.study import Study
from whyview.explainers.results.result import Finding
from whyview.sql import trees
from whyview.sql.perturbations.reorder import Reorder
from whyview.sql.perturbations.steps import Draw
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

_MOVES = 0.05
"""The part of the spread by which the file's order must stand out from other orders."""

_LOSES = 0.05
"""The loss of quality that shows the order to tell the label."""


def row_order(study: Study, instances: Instances, quality: Callable[[np.ndarray], float] | None) -> Iterator[Finding]:
    """`quality` rates predictions for `instances`, if they have labels."""
    subject, spread = study.subject, study.population.spread
    tables, picks_at_random, mend = subject.exposure
    if not tables or not spread:
        return
    predictor, before = study.predictor(instances), study.predictions(instances)

    def effect(shuffled: list[str]) -> tuple[float, float]:
        """How far the predictions move beyond a sampler's own noise, and how much quality is lost."""
        runs = [(tuple(map(Reorder, shuffled)), Draw(study.options.seed, n)) for n in (1, 2)]
        afters = predictor.predict(runs, study.ticker("Reordering rows"))
        ours, first, second = map(torch.from_numpy, (before, *afters))
        noise = study.outcome.gap(first, second).mean() if picks_at_random else 0.0
        lost = quality(before) - np.mean([quality(after) for after in afters]) if quality else 0.0
        return float(study.outcome.gap(ours, first).mean() - noise), float(lost)

    moved, lost = effect(tables)
    if moved < _MOVES * spread and lost < _LOSES:
        return
    table = subject.catalog.tables[max(tables, key=lambda name: effect([name])) if len(tables) > 1 else tables[0]]
    evidence: dict[str, float | str] = {"moved": moved, "spread": spread}
    message = f"The model depends on the order of the rows of {table.name} in the file. With the same rows shuffled, "
    if quality is not None and lost >= _LOSES:
        name, had = study.outcome.quality_name, quality(before)
        evidence |= {f"model_{name}": had, f"shuffled_{name}": had - lost}
        message += f"its {name} falls from {had:.3f} to {had - lost:.3f}, so the order gives the label away."
    else:
        message += f"its predictions move by {moved / spread:.0%} of their spread."
    query = fill("SELECT * FROM $table LIMIT 50", table=trees.table(table.name, "main"))
    yield Finding(
        kind="row-order",
        severity="alarm" if lost >= _LOSES else "warning",
        column=f"{table.name}.{table.time_column}" if table.time_column else table.name,
        message=f"{message} {mend}",
        evidence=evidence,
        sql=trees.text(query) + ";",
    )
