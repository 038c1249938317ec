"""Ridge regression of the outputs on some terms' columns, cross-validated by entity.

A search runs hundreds of these, so all folds are solved at once from their Gram matrices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from whyview.explainers.distill.bases import Basis
from whyview.sql.aggregates.aggregate import Aggregate

_FOLDS = 5
_RIDGE = 5.0
"""In entities, for a fit that explains nothing. An entity's instances are much alike, so they count as one."""


@dataclass(frozen=True, eq=False)
class Term:
    """An aggregate with its [instances] values. `is_driver` is false if it comes of a smaller factor."""

    aggregate: Aggregate
    values: np.ndarray
    basis: Basis
    is_driver: bool = True

    @cached_property
    def columns(self) -> np.ndarray:
        return self.basis.columns(self.values)


class Regression:
    """`outputs` is [instances, outputs]. `entities` is [instances], and they are in random order."""

    def __init__(self, outputs: np.ndarray, entities: np.ndarray) -> None:
        self.mean, self._scale = outputs.mean(axis=0), float(np.sqrt(outputs.var(axis=0).sum())) or 1.0
        self.outputs = (outputs - self.mean) / self._scale
        _, first, self.entities = np.unique(entities, return_index=True, return_inverse=True)
        folds = np.argsort(np.argsort(first))[self.entities] % _FOLDS
        self._folds = [np.flatnonzero(folds == fold) for fold in range(_FOLDS)]
        self.per_entity = len(entities) / len(first)
        self.effective_entities = len(entities) ** 2 / (np.bincount(self.entities) ** 2).sum()

    def design(self, terms: Sequence[Term]) -> np.ndarray:
        return np.hstack([np.ones((len(self.outputs), 1)), *(term.columns for term in terms)])

    def coefficients(self, terms: Sequence[Term]) -> list[np.ndarray]:
        """[columns, outputs] for each term. The columns are centred, so the intercept is `mean`."""
        design = self.design(terms)
        gram, moments = design.T @ design, design.T @ self.outputs
        found = np.linalg.solve(gram + self._penalty(gram, moments), moments) * self._scale
        return np.split(found[1:], np.cumsum([term.columns.shape[1] for term in terms], dtype=int))[:-1]

    def covariances(self, terms: Sequence[Term]) -> np.ndarray:
        """[terms, terms] of their contributions, in parts of the outputs' variance."""
        parts = [(term.columns @ ours).ravel() for term, ours in zip(terms, self.coefficients(terms), strict=True)]
        scaled = np.reshape(parts, (len(terms), self.outputs.size)) / self._scale
        return scaled @ scaled.T / len(self.outputs)

    def errors(self, terms: Sequence[Term]) -> np.ndarray:
        """[entities] their squared errors when their fold is left out. They add up to 1 - R²."""
        design, squares = self.design(terms), np.zeros(len(self.outputs))
        parts = [(design[rows], self.outputs[rows]) for rows in self._folds]
        grams, moments = np.array([x.T @ x for x, _ in parts]), np.array([x.T @ y for x, y in parts])
        gram, moment = grams.sum(axis=0), moments.sum(axis=0)
        fitted = np.linalg.solve(gram - grams + self._penalty(gram, moment), moment - moments)
        for rows, (x, y), coefficients in zip(self._folds, parts, fitted, strict=True):
            squares[rows] = ((y - x @ coefficients) ** 2).sum(axis=1)
        return np.bincount(self.entities, squares) / len(squares)

    def _penalty(self, gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """In proportion to what least squares leaves unexplained, so an exact rule is not shrunk."""
        identity = np.eye(len(gram))
        explained = (moments * np.linalg.solve(gram + 1e-6 * identity, moments)).sum() / len(self.outputs)
        return _RIDGE * self.per_entity * max(1 - explained, 1e-4) * identity
