"""A toy kind of model, whole in this file: a SQL expression over the entity's own row."""

from dataclasses import dataclass

import numpy as np

from whyview.explainers.measuring.subject import Predictor, Subject
from whyview.sql import trees
from whyview.sql.perturbations.rewrite import perturbed_table


@dataclass(frozen=True)
class Formula:
    sql: str


class FormulaSubject(Subject):
    name = "formula"

    @classmethod
    def accepts(cls, model):
        return isinstance(model, Formula)

    def backend(self, options, donors):
        return self

    def predictor(self, instances, read, fetch_first):
        return FormulaPredictor(self, instances)


@dataclass
class FormulaPredictor(Predictor):
    subject: Subject
    instances: object

    def predict(self, runs, tick):
        return np.stack([self.outputs(plan, draw)[self.instances.rows, None] for plan, draw in runs])

    def outputs(self, plan, draw):
        subject = self.subject
        rows = perturbed_table(subject.catalog, subject.entity, plan, subject.graph.horizon, draw)
        return subject.database.query(trees.fill(f"SELECT {subject.model.sql} AS p FROM $r", r=rows))["p"].to_numpy()
