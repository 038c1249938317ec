"""Naming Parquet and other files in DuckDB queries."""

from collections.abc import Sequence
from pathlib import Path

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.trees import fill


def path_literal(path: Path) -> exp.Expr:
    """DuckDB reads a path as a glob; a bracket makes each special character stand for itself."""
    return trees.string("".join(f"[{c}]" if c in "*?[" else c for c in str(path.absolute())))


def parquet_rows(files: Sequence[Path]) -> exp.Expr:
    """The rows of `files`, in order."""
    query = "SELECT * FROM read_parquet([$paths], hive_partitioning = false, union_by_name = true)"
    return fill(query, paths=[path_literal(file) for file in files])
