"""Where the time of one mask step goes, and how far that is from the matrix products that it needs."""

import time
from collections import Counter
from collections.abc import Callable
from statistics import median

import numpy as np
import torch
from cases import case
from measure import Row, run, table
from torch.profiler import ProfilerActivity, profile

from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import ExplainOptions
from whyview.explainers.scopes.opening import open_study
from whyview.explainers.search.masks import masking_for
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import ColumnSpace, Wishes
from whyview.sql.progress import silent

CASES = ("driver-dnf", "driver-top3", "lahman")
KINDS = {"Matrix products": ("mm", "addmm"), "Layer norms": ("layer_norm",), "Summing neighbours": ("embedding_bag",)}


def _seconds(action: Callable[[], object], repeats: int = 15) -> float:
    spent = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        spent.append(time.perf_counter() - started)
    return median(spent)


def _step(name: str) -> Row:
    """A step with every mask still free, which is the dearest kind."""
    options = ExplainOptions()
    with open_subject(*case(name), "cpu") as subject:
        study = open_study(subject, options, silent)
        rounds, space = Rounds(study), ColumnSpace(subject, Wishes(subject, options))
        masking, batch, draw = masking_for(rounds, space, published=False), rounds.batch(0), rounds.meter(0).draws[0]
        masks = masking.start(0.5).requires_grad_(True)

        def step() -> None:
            masking.outputs(batch, draw, masks, np.zeros(len(masks), dtype=bool)).sum().backward()

        whole = _seconds(step)
        with profile(activities=[ProfilerActivity.CPU], record_shapes=True) as profiler:
            step()
    spent, factors = Counter(), []
    for event in profiler.events():
        operator = event.name.removeprefix("aten::")
        kind = next(
            (k for k, names in KINDS.items() if any(n == operator or (len(n) > 5 and n in operator) for n in names)),
            None,
        )
        spent[kind or ("Other tensor work" if event.name.startswith("aten::") else "Autograd")] += (
            event.self_cpu_time_total
        )
        if kind == "Matrix products":
            factors.append([torch.randn(shape) for shape in event.input_shapes if len(shape) == 2][-2:])
    bare = _seconds(lambda: [left @ right for left, right in factors])
    return {"step": whole, "bare": bare, "shares": {kind: value / spent.total() for kind, value in spent.items()}}


def measure() -> Row:
    return {name: _step(name) | {"study": run(case(name), details=True)} for name in CASES}


def render(found: Row) -> dict[str, str]:
    cases = found.values()
    rows = [
        ["One step", *(f"{row['step'] * 1000:.0f} ms" for row in cases)],
        ["Its matrix products alone", *(f"{row['bare'] * 1000:.1f} ms" for row in cases)],
        ["Step over products", *(f"{row['step'] / row['bare']:.1f}x" for row in cases)],
        *(
            [f"Share: {kind.lower()}", *(f"{row['shares'][kind]:.0%}" for row in cases)]
            for kind in (*KINDS, "Other tensor work", "Autograd")
        ),
    ]
    stages = dict.fromkeys(stage for row in cases for stage in row["study"]["stages"])
    study = [[stage, *(f"{row['study']['stages'].get(stage, 0):.2f}" for row in cases)] for stage in stages]
    return {"step": table(["", *found], rows), "study": table(["Stage of a default study, in seconds", *found], study)}
