"""What the two engines have in common. Both run a model on sampled neighbourhoods under masks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from torch import Tensor

from whyview.models.features.cells import Cells
from whyview.models.sampler import Neighbourhoods
from whyview.sql.catalog.catalog import ForeignKey

Prepared = Any
"""Rows in the form that an engine wants them. `prepared[index]` picks rows by a NumPy index or a slice."""


@dataclass(eq=False)
class Mix:
    """The distinct rows of a table, each column mixed with a donor row's.

    `keep` is [features] in [0, 1]: a column's encoding is `keep * own + (1 - keep) * donor`. An engine
    may leave the row embeddings in `memo` if they need no gradient, so reusing a `Mix` is free.
    """

    own: Prepared
    donor: Prepared | None = None
    keep: Tensor | None = None
    memo: Tensor | None = field(default=None, init=False)
    encoded: Tensor | None = field(default=None, init=False)
    """What the row encoder makes of these rows, if the engine has worked that out ahead."""


@dataclass(eq=False)
class Blend:
    """Row masks: a row's embedding is `weight * inside + (1 - weight) * outside`, with `weight` [rows]."""

    inside: Mix
    outside: Mix
    weight: Tensor


Inputs = Mapping[str, Mix | Blend]
JoinMasks = Mapping[ForeignKey, Tensor]
"""A scalar for each foreign key. It scales the aggregated messages in both directions at every layer."""


class Pass(Protocol):
    """A model bound to one batch of neighbourhoods."""

    def outputs(self, inputs: Inputs, joins: JoinMasks | None = None) -> Tensor:
        """[instances, outputs], given the distinct rows of every table that was reached."""


class Engine(Protocol):
    def prepare(self, table: str, cells: Cells) -> Prepared: ...

    def encode_ahead(self, table: str, rows: Prepared, mixes: Sequence[Mix]) -> None:
        """A hint that `mixes`, end to end, will be asked for, and that their cells are those of `rows`."""

    def bind(self, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> Pass:
        """`ids` numbers the distinct rows of the tables whose rows have vectors of their own."""
