"""Any function from a DuckDB connection and instances to predictions, run on the SQL perturbations."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sqlglot import exp

from whyview.explainers.measuring.subject import BlackBox, Subject
from whyview.sql import trees
from whyview.sql.catalog.connection import SOURCE, attach, connect
from whyview.sql.catalog.locks import keeping_lock
from whyview.sql.catalog.rows import END_OF_TIME
from whyview.sql.errors import WhyviewError
from whyview.sql.perturbations.plan import Draw, Perturbation
from whyview.sql.perturbations.rewire import needed_steps
from whyview.sql.perturbations.rewrite import perturbed_table
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

_KEPT_TABLES = 64

MOMENTS = 4
"""Each moment needs a retimed database and a call of its own, so instances share at most this many."""


class Sandbox:
    """A connection on which each table's name leads to its perturbed rows."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._scratch = subject, tempfile.TemporaryDirectory(prefix="whyview-")
        self.connection = connect(self._scratch.name)
        attach(self.connection, subject.database.path, SOURCE, read_only=True)
        self.connection.execute("CREATE SCHEMA memory.whyview_kept; SET python_enable_replacements = true")
        self._stored: dict[object, exp.Table] = {}
        self._shown: dict[str, object] = {}
        self._count = 0

    def close(self) -> None:
        with keeping_lock(self._subject.database.path):
            self.connection.close()
        self._scratch.cleanup()

    def show(self, plan: Perturbation, draw: Draw, moment: int = END_OF_TIME) -> None:
        catalog, horizon = self._subject.catalog, self._subject.graph.horizon
        self.connection.execute(f"USE {SOURCE}")
        if len(self._stored) > _KEPT_TABLES + 2 * len(catalog.tables):
            for table in self._stored.values():
                self._run(exp.Drop(tables=[table], kind="TABLE"))
            self._stored, self._shown = {}, {}
        for name in catalog.tables:
            steps = (*(step for step in plan.shuffles if step.scope.table == name), *needed_steps(plan, name))
            moves = (*((step, moment) for step in plan.retimes if step.table == name), *{name} & {*plan.reordered})
            key = (name, steps, moves, draw if steps or moves else None)
            if self._shown.get(name) == key:
                continue
            rows = fill("SELECT * FROM $table", table=trees.table(name, "main", SOURCE))
            if steps or moves:
                build = partial(perturbed_table, catalog, name, plan, horizon, draw, None, self._keep_query, moment)
                rows = self._keep(key, build)
            self._run(exp.Create(this=trees.table(name, "main", "memory"), kind="VIEW", replace=True, expression=rows))
            self._shown[name] = key
        self.connection.execute("USE memory")

    def _keep_query(self, query: exp.Expr) -> exp.Expr:
        return self._keep(trees.text(query), lambda: query)

    def _keep(self, key: object, build: Callable[[], exp.Expr]) -> exp.Expr:
        if key not in self._stored:
            query = build()
            self._count += 1
            self._stored[key] = trees.table(f"t{self._count}", "whyview_kept", "memory")
            self._run(exp.Create(this=self._stored[key].copy(), kind="TABLE", expression=query))
        return fill("SELECT * FROM $table", table=self._stored[key])

    def _run(self, statement: exp.Expr) -> None:
        self.connection.execute(trees.text(statement))


class BlackBoxPredictor:
    def __init__(self, sandbox: Sandbox, function: BlackBox, kind: str, instances: Instances) -> None:
        self._sandbox, self._function, self._kind, self._instances = sandbox, function, kind, instances

    def predict(self, jobs: Sequence[tuple[Perturbation, Draw]], tick: Callable[[float], None]) -> np.ndarray:
        outputs = []
        for done, (plan, draw) in enumerate(jobs):
            tick(done / len(jobs))
            groups = self._groups(plan)
            parts = [self._call(plan, draw, moment, self._instances.take(places)) for moment, places in groups]
            outputs.append(np.concatenate(parts)[np.argsort(np.concatenate([places for _, places in groups]))])
        return np.stack(outputs)

    def _groups(self, plan: Perturbation) -> list[tuple[int, np.ndarray]]:
        """Instances that are close in time, with the earliest of their times. Rows after that keep theirs."""
        times = self._instances.times
        if times is None or not plan.retimes:
            return [(END_OF_TIME, np.arange(len(self._instances)))]
        runs = [run for run in np.array_split(np.unique(times), MOMENTS) if len(run)]
        return [(int(run[0]), np.flatnonzero(np.isin(times, run))) for run in runs]

    def _call(self, plan: Perturbation, draw: Draw, moment: int, instances: Instances) -> np.ndarray:
        self._sandbox.show(plan, draw, moment)
        return self._checked(self._function(self._sandbox.connection, instances.keys.to_pandas()), len(instances))

    def _checked(self, returned: object, count: int) -> np.ndarray:
        try:
            values = np.asarray(returned, dtype=np.float64)
        except (TypeError, ValueError):
            raise WhyviewError(f"The model function must return numbers, not {type(returned).__name__}.") from None
        if self._kind == "binary" and values.shape == (count, 2):
            values = values[:, 1]
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or len(values) != count or (values.shape[1] > 1) != (self._kind == "multiclass"):
            expected = f"({count}, classes)" if self._kind == "multiclass" else f"({count},)"
            raise WhyviewError(
                f"The model function returned shape {np.asarray(returned).shape}; it must be {expected}."
            )
        if not np.isfinite(values).all() or (self._kind != "regression" and ((values < 0) | (values > 1)).any()):
            expected = "finite numbers" if self._kind == "regression" else "probabilities between 0 and 1"
            raise WhyviewError(f"The model function must return {expected}.")
        return values
