"""A user's own `forward` with two shortcuts, each taken only for as long as it gives the plain engine's outputs.

Row encoders see each distinct row once, and keep their results for tables that have not changed. A `HeteroConv`
computes only the nodes that reach an instance in the layers left.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import cache, partial
from typing import Any, NamedTuple
from unittest.mock import patch
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module
from torch_frame import TensorFrame
from torch_frame.nn import StypeWiseFeatureEncoder
from torch_geometric.nn import HeteroConv
from torch_geometric.nn.conv.hetero_conv import group

from whyview.models.bundles.model import Model
from whyview.models.engines.engine import Blend, Inputs, JoinMasks, Mix
from whyview.models.engines.plain import PlainEngine, PlainPass
from whyview.models.engines.trimmed import reaches
from whyview.models.sampler import Neighbourhoods
from whyview.sql.catalog.paths import relations


class Shortcuts(NamedTuple):
    distinct_rows: bool
    trimmed: bool


class ShortcutEngine(PlainEngine):
    """It learns which shortcuts the module allows.

    Attributes:
        row_encoders: the modules that are, or hold, a PyTorch Frame encoder.
        widths: for each call of a `HeteroConv` in one forward pass, the shape of a node's output by table.
        encoded: what row encoders made of each unmasked `Mix`.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        modules = list(model.network.modules())
        self.row_encoders = [m for m in modules if any(isinstance(e, StypeWiseFeatureEncoder) for e in m.modules())]
        self.layers = [module for module in modules if type(module) is HeteroConv]
        self.widths: list[dict[str, torch.Size]] = []
        self.encoded: WeakKeyDictionary[Mix | Blend, dict[Module, Any]] = WeakKeyDictionary()
        self._trusted = [Shortcuts(True, True), Shortcuts(True, False), Shortcuts(False, True)]
        self._checked: list[int] = []

    def bind(self, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> "ShortcutPass":
        return ShortcutPass(self, neighbourhoods, ids)

    @torch.no_grad()
    def shortcuts(self, size: int, run: Callable[[Shortcuts], Tensor]) -> Shortcuts:
        """The best that hold. They are tried on the first two batches, and on any of a much larger `size`."""
        if self._trusted and (len(self._checked) < 2 or size > 2 * max(self._checked)):
            self._checked.append(size)
            self.widths = []
            with ExitStack() as hooks:
                for layer in self.layers:
                    hooks.enter_context(layer.register_forward_hook(self._note_widths))
                expected = run(Shortcuts(False, False))
            while self._trusted and not _gives(expected, partial(run, self._trusted[0])):
                del self._trusted[0]
        return self._trusted[0] if self._trusted else Shortcuts(False, False)

    def _note_widths(self, layer: Module, given: tuple, output: dict[str, Tensor]) -> None:
        self.widths.append({table: x.shape[1:] for table, x in output.items()})


def _gives(expected: Tensor, run: Callable[[], Tensor]) -> bool:
    try:
        return torch.allclose(run(), expected, rtol=1e-5, atol=2e-5)
    except torch.OutOfMemoryError:
        raise
    except Exception:  # The module's own code may rely on anything that a shortcut changes.
        return False


def _forward_replaced(module: Module, forward: Callable[..., Any]) -> AbstractContextManager:
    """`forward` gets the original one before its arguments."""
    return patch.object(module, "forward", partial(forward, module.forward))


class ShortcutPass(PlainPass):
    _engine: ShortcutEngine

    def __init__(self, engine: ShortcutEngine, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> None:
        super().__init__(engine, neighbourhoods, ids)
        device, known = engine.model.device, relations(engine.model.manifest.foreign_keys)
        self._places = {t: torch.from_numpy(nodes.distinct[1]).to(device) for t, nodes in self._nodes.items()}
        self._reaches = cache(lambda hops: reaches(neighbourhoods, known, hops, device))
        self._taken: Shortcuts | None = None

    def outputs(self, inputs: Inputs, joins: JoinMasks | None = None) -> Tensor:
        if self._taken is None:
            size = sum(map(len, self._places.values()))
            self._taken = self._engine.shortcuts(size, partial(self._outputs, inputs, joins))
        return self._outputs(inputs, joins, self._taken)

    def _outputs(self, inputs: Inputs, joins: JoinMasks | None, shortcuts: Shortcuts) -> Tensor:
        self._per_node = not shortcuts.distinct_rows
        with self._masked(inputs, joins or {}) as hooks:
            if shortcuts.distinct_rows:
                self._encode_once(inputs, hooks)
            calls = iter(enumerate(reversed(range(len(self._engine.widths)))))
            for layer in self._engine.layers if shortcuts.trimmed else ():
                hooks.enter_context(_forward_replaced(layer, partial(self._trimmed, layer, calls)))
            return self._model.network(self._batch)

    def _encode_once(self, inputs: Inputs, hooks: ExitStack) -> None:
        """The outermost module that is given a table's frame of distinct rows hands on a row for each node."""
        tables, outermost = {id(self._batch[table].tf): table for table in inputs}, dict[str, Module]()

        def encode(module: Module, original: Callable[..., Any], *given: Any, **named: Any) -> Any:
            table = tables.get(id(given[0])) if len(given) == 1 and isinstance(given[0], TensorFrame) else None
            if table is None or outermost.setdefault(table, module) is not module or self.is_masked(inputs[table]):
                return original(*given, **named)
            known = self._engine.encoded.setdefault(inputs[table], {})
            if module not in known:
                known[module] = original(*given, **named)
            return known[module]

        def expand(module: Module, given: tuple, output: Any) -> Any:
            if not given or (table := tables.get(id(given[0]))) is None or outermost.get(table) is not module:
                return None
            del outermost[table]
            rows, *rest = output if isinstance(output, tuple) else (output,)
            nodes = rows.index_select(0, self._places[table])
            return (nodes, *rest) if isinstance(output, tuple) else nodes

        for module in self._engine.row_encoders:
            hooks.enter_context(_forward_replaced(module, partial(encode, module)))
            hooks.enter_context(module.register_forward_hook(expand))

    def _trimmed(
        self,
        layer: HeteroConv,
        calls: Iterator[tuple[int, int]],
        original: Callable[..., Any],
        *given: Any,
        **named: Any,
    ) -> dict[str, Tensor]:
        """Nodes that are out of reach get zeros."""
        call, hops = next(calls)
        if named or len(given) != 2:
            return original(*given, **named)
        (x, edge_index), messages = given, defaultdict(list)
        for relation, (count, used, edges) in self._reaches(hops).items():
            if (name := relation.edge_type) in layer.convs and name in edge_index:
                pair = (x[relation.source].index_select(0, used), x[relation.target][:count])
                messages[relation.target].append(layer.convs[name](pair, edges))
        found = {table: x[table].new_zeros(len(x[table]), *width) for table, width in self._engine.widths[call].items()}
        for table, parts in messages.items():
            found[table][: len(parts[0])] = group(parts, layer.aggr)
        return found
