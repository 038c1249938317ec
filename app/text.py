"""Results as text for people. Names and values from the database are never read as markup."""

import re
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.syntax import Syntax
from rich.table import Table
from rich.text import Text

from whyview.explainers.result import Audit, Comparison, Difference, Result, Retraining
from whyview.explainers.summary import figure, listed, promise

_SEVERITIES = {"alarm": "bold red", "warning": "yellow", "note": ""}


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that none can drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def _console() -> Console:
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 120)


def say(text: str, style: str = "") -> None:
    console = _console()
    console.print(Text(printable(text), style=style), soft_wrap=not console.is_terminal)


def show_sql(sql: str) -> None:
    """Highlighted on a terminal, and never wrapped, so that it can be copied."""
    highlighted = Syntax("", "sql", theme="ansi_dark").highlight(printable(sql))
    highlighted.rstrip()
    _console().print(highlighted, soft_wrap=True)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    _console().print(table)


def show_result(result: Result) -> None:
    show_sql(result.sql)
    say("\n" + promise(result), "bold")
    on = result.measured_on
    say(
        f"Measured on {on.instances} instance{'s' * (on.instances != 1)} and {on.samples} perturbed databases. "
        f"The views show {result.retention:.1%} of the data cells."
    )
    if rest := result.summary.removeprefix(promise(result)).strip():
        say("\n" + rest)
    if result.ranking:
        trends = {found.name: found.trend for found in result.direction}
        say("")
        show_table(
            ["kept", "deviation without it", "deviation with it alone", "prediction as it grows"],
            ([r.name, figure(r.without), figure(r.alone), trends.get(r.name, "")] for r in result.ranking),
        )
    if len(result.frontier) > 1:
        say("\nDeviation by size: " + ", ".join(f"{p.size}: {p.deviation:.3f}" for p in result.frontier))


def show_cohorts(result: Result) -> None:
    for found in result.direction:
        say(f"\n{found.name}: {found.predicts} by {found.measure} (association)", "bold")
        rows = ([c.value, f"{c.share:.0%}", f"{c.mean_prediction:.3g}"] for c in found.cohorts)
        show_table(["value", "share of instances", "mean prediction"], rows)


def show_comparison(comparison: Comparison) -> None:
    show_table(
        ["method", "size", "deviation", "search (s)", "kept"],
        (
            [r.method, r.size, figure(r.deviation), f"{r.seconds['search']:.1f}", ", ".join(r.chosen)]
            for r in comparison.results
        ),
    )
    say(f"\nWith nothing chosen, the deviation is {figure(comparison.results[0].empty_deviation)}.")


def show_retraining(report: Retraining) -> None:
    show_table(
        ["model", f"{report.metric} (val)", f"{report.metric} (test)", "database cells"],
        (
            [name, *("" if value is None else f"{value:.4f}" for value in (found.val, found.test)), f"{found.cells:,}"]
            for name, found in (("original", report.original), ("retrained on the views", report.retrained))
        ),
    )
    say(f"\nThe views' database is {report.size_reduction:.1%} smaller.")


def show_audit(audit: Audit) -> None:
    if audit.quality is not None:
        say(f"The model's {audit.metric} is {audit.quality:.3f}.")
    say(f"It relies on {listed(audit.explanation.columns) or 'no column'}.")
    for finding in audit.findings:
        say(f"\n{finding.severity.upper()} ({finding.kind}): {finding.message}", _SEVERITIES[finding.severity])
        show_sql(finding.sql)
    if not audit.findings:
        say("\nNo findings.")
    for verdict in audit.forbidden:
        say(f"\n{'FAIL' if verdict.relies else 'PASS'}: {verdict.message}", "bold red" if verdict.relies else "green")


def show_difference(difference: Difference) -> None:
    say(difference.summary + "\n")
    show_table(
        ["views of", "only here", "on their own model", "on the other model"],
        (
            [name, ", ".join(side.only), *(figure(e) if e else "" for e in (side.on_own_model, side.on_other_model))]
            for name, side in (("first", difference.first), ("second", difference.second))
        ),
    )
