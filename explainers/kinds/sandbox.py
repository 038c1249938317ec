"""A DuckDB connection that shows a model function the perturbed database."""

import re
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
from sqlglot import exp

from whyview.explainers.kinds.function_outputs import OutputReader
from whyview.explainers.kinds.time_groups import is_timed
from whyview.explainers.measuring.subject import Subject
from whyview.sql import trees
from whyview.sql.catalog.connection import SOURCE, attach, connect
from whyview.sql.catalog.locks import keeping_lock
from whyview.sql.perturbations.rewrite import perturbed_table
from whyview.sql.perturbations.steps import Draw, Perturbation, steps_on
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

_KEPT_TABLES = 64
_UNREAD = "whyview will call again with the table"


class Sandbox:
    """A connection on which each table's name leads to its perturbed rows, and the function that is called on it.

    Only the tables that the function reads are rewritten. Any other raises an error that names it when it is read,
    and the function is then called again.
    """

    def __init__(self, subject: Subject, reader: OutputReader) -> None:
        self._subject, self._reader = subject, reader
        self._scratch = tempfile.TemporaryDirectory(prefix="whyview-")
        self._connection = connect(self._scratch.name)
        attach(self._connection, subject.database.path, SOURCE, read_only=True)
        self._connection.execute("CREATE SCHEMA memory.whyview_kept; SET python_enable_replacements = true")
        self.tables = list(subject.catalog.tables)
        """Those that the function may read."""
        self._stored: dict[object, exp.Table] = {}
        self._shown: dict[str, object] = {}
        self._count, self._called = 0, False

    def close(self) -> None:
        with keeping_lock(self._subject.database.path):
            self._connection.close()
        self._scratch.cleanup()

    def changes(self, plan: Perturbation, draw: Draw, moments: tuple[int, int]) -> dict[str, tuple]:
        """What happens to each table that the function reads and `plan` touches."""
        touched = {name: steps for name in self.tables if (steps := steps_on(plan, [name]))}
        return {name: (name, steps, draw, is_timed(steps) and moments) for name, steps in touched.items()}

    def call(self, plan: Perturbation, draw: Draw, moments: tuple[int, int], instances: Instances) -> np.ndarray:
        """[instances, outputs], or a recommender's scores of the candidates."""
        if self._called:
            return self._call(plan, draw, moments, instances)
        self._called, expected = True, self._call(plan, draw, moments, instances)
        # A function that catches errors would go on without a table. It then gives something else, and gets them all.
        everything, self.tables = self.tables, []
        try:
            trusted = np.allclose(self._call(plan, draw, moments, instances), expected, rtol=1e-9)
        except Exception:
            trusted = False
        self.tables = self.tables if trusted else everything
        return expected

    def _call(self, plan: Perturbation, draw: Draw, moments: tuple[int, int], instances: Instances) -> np.ndarray:
        keys, names = self._reader.asked(instances), list(self._subject.catalog.tables)
        self._show(plan, draw, moments)
        try:
            returned = self._subject.model(self._connection, keys.copy())
        except Exception as error:
            wanted = re.search(rf"{_UNREAD} (\d+)", str(error))
            if wanted is None or names[int(wanted[1])] in self.tables:
                raise
            self.tables.append(names[int(wanted[1])])
            return self._call(plan, draw, moments, instances)
        return self._reader.read(returned, keys, instances)

    def _show(self, plan: Perturbation, draw: Draw, moments: tuple[int, int]) -> None:
        catalog, horizon = self._subject.catalog, self._subject.graph.horizon
        self._connection.execute(f"USE {SOURCE}")
        if len(self._stored) > _KEPT_TABLES + 2 * len(self.tables):
            for table in self._stored.values():
                self._run(exp.Drop(tables=[table], kind="TABLE"))
            self._stored, self._shown = {}, {}
        changes = self.changes(plan, draw, moments)
        for number, name in enumerate(catalog.tables):
            key = changes.get(name, name in self.tables)
            if self._shown.get(name) == key:
                continue
            rows = fill("SELECT * FROM $table", table=trees.table(name, "main", SOURCE))
            if name in changes:
                build = partial(perturbed_table, catalog, name, plan, horizon, draw, None, self._keep_query, moments)
                rows = self._keep(key, build)
            elif name not in self.tables:
                rows = fill("SELECT * FROM $rows WHERE error($why)", rows=rows, why=trees.string(f"{_UNREAD} {number}"))
            self._run(exp.Create(this=trees.table(name, "main", "memory"), kind="VIEW", replace=True, expression=rows))
            self._shown[name] = key
        self._connection.execute("USE memory")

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
        self._connection.execute(trees.text(statement))
