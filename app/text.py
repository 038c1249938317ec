"""Results as text for people. Names and values from the database are never read as markup."""

import re
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.syntax import Syntax
from rich.table import Table
from rich.text import Text

from whyview.explainers.results import summary
from whyview.explainers.results.result import Audit, Comparison, Difference, Result, Retraining
from whyview.explainers.results.scopes import scope_of
from whyview.explainers.results.words import amount, counted, figure, percent, signed

_STYLES = {"fail": "red", "alarm": "red", "warning": "yellow", "note": "", "pass": "green"}
_DRIVERS, _BAR, _SHORT_SQL = 7, 20, 160


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that none can drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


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
    _print_unpadded(table)


def _print_unpadded(table: Table) -> None:
    console = _console()
    for segments in console.render_lines(table, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        console.print(line)


def show_result(result: Result) -> None:
    """The drivers, the views, and their promise."""
    show_drivers(result)
    show_evidence(result)
    views = summary.answer(result)
    bare = _bare_views(result) if views is result else set()
    if shown := [view.sql for view in views.views if view.name not in bare]:
        show_sql("\n\n".join(shown))
    if bare:
        more = f"{len(bare)} {'more ' * bool(shown)}view{'s show' if len(bare) > 1 else ' shows'}"
        say("\n" * bool(shown) + f"-- {more} only keys and times; --format sql prints the whole script.", "dim")
    say("\n" + summary.promise(result, views), "bold")
    for remark in summary.remarks(result, views):
        say(remark)
    measured = summary.measurement(result) + " The model is verified to be yours." * bool(result.verified)
    if views is not result:
        formats = "--format core prints these views, and --format sql wider ones of every table."
        say(f"\n{measured} {formats}", "dim")
        return
    say(f"\n{measured} The views show {percent(result.retention)} of the data cells.", "dim")
    scale = (result.empty_absolute_deviation or result.empty_deviation).mean
    if len(result.frontier) > 1:
        means = ((p.size, p.absolute_deviation.mean if p.absolute_deviation else p.deviation) for p in result.frontier)
        say("Deviation by size: " + ", ".join(f"{size}: {amount(mean, scale)}" for size, mean in means), "dim")


def show_drivers(result: Result) -> None:
    if result.spread is None:
        return
    one, drivers = result.prediction is not None, result.drivers[:_DRIVERS]
    say(summary.headline(result) if one or not drivers else summary.DRIVERS_TITLE, "bold")
    if not drivers:
        say("")
        return
    smaller = result.drivers[_DRIVERS:]
    lines = [
        (d.share, d.effect or 0.0, d.label, f"{d.side} side; " * bool(d.side) + summary.driver_note(result, d))
        for d in drivers
    ]
    if smaller:
        sums = sum(d.share for d in smaller), sum(d.effect or 0.0 for d in smaller)
        lines.append((*sums, counted(len(smaller), "smaller driver"), ""))
    lines.append((result.unexplained or 0.0, result.rest or 0.0, "the rest" if one else "unexplained", ""))
    table = Table(box=None, show_header=False, padding=(0, 1))
    table.add_column(justify="right", no_wrap=True)
    table.add_column(no_wrap=True, style="cyan")
    table.add_column(overflow="fold")
    table.add_column(overflow="fold", style="dim")
    block = "#" if _console().options.ascii_only else "\u2588"
    for share, effect, label, note in lines:
        size = signed(effect, result.spread) if one else f"{share:.0%}"
        table.add_row(size, block * round(_BAR * share), Text(printable(label)), Text(printable(note)))
    _print_unpadded(table)
    if not one:
        say(summary.shares_note(result), "dim")
    say("")


def show_evidence(result: Result) -> None:
    if result.evidence:
        say(summary.EVIDENCE_TITLE, "bold")
        for rows in result.evidence:
            say(f" {signed(rows.effect, result.spread)}  {rows.label}")
        say("")


def _bare_views(result: Result) -> set[str]:
    """The views of single tables that show no data column and no chosen rows."""
    filtered = {t.name for t in result.tables if t.where is not None and not scope_of(result).instance}
    filtered |= {rows.table for rows in result.evidence}
    bare = {t.name for t in result.tables if not any(c.shown and c.role == "data" for c in t.columns)} - filtered
    if result.method == "score" or "join" in result.language:
        return set()
    return {view.name for view in result.views if view.name.removeprefix("why_") in bare}


def show_cohorts(result: Result) -> None:
    """The ranking, and the cohorts of the drivers and of whatever else the views keep."""
    if result.ranking:
        say("")
        rows = ([r.name, figure(r.without), figure(r.alone)] for r in result.ranking)
        show_table(["kept", "deviation without it", "deviation with it alone"], rows)
    tables = [(each.name, each.measure, each.cohorts, each.note) for each in result.direction]
    told = {measure for _, measure, _, _ in tables}
    tables += [(d.label, d.measure, d.cohorts, "") for d in result.drivers if d.cohorts and d.measure not in told]
    for name, measure, cohorts, note in tables:
        say(f"\n{name}: {summary.predicted(result)} by {measure} (association). {note}".rstrip(), "bold")
        scale = result.spread or max(abs(c.mean_prediction) for c in cohorts)
        rows = ([c.value, percent(c.share), amount(c.mean_prediction, scale)] for c in cohorts)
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
    show_table(*summary.standings(report))
    say("\n" + summary.reduction(report))


def show_audit(audit: Audit, all_sql: bool = False) -> None:
    if quality := summary.quality(audit):
        say(quality)
    say(summary.headline(audit.explanation))
    for finding in audit.findings:
        say(f"\n{finding.severity.upper()} ({finding.kind}): {finding.message}", _STYLES[finding.severity])
        if all_sql or (len(finding.sql) <= _SHORT_SQL and finding.severity != "note"):
            show_sql(finding.sql)
    for verdict in audit.forbidden:
        say(f"\nForbidden: {verdict.message}", _STYLES["fail" if verdict.relies else "pass"])
    hint = " --sql prints each finding's query." * (bool(audit.findings) and not all_sql)
    say(f"\n{summary.checks(audit)}{hint}", "dim")
    say(summary.conclusion(audit), f"bold {_STYLES[audit.verdict]}")


def show_difference(difference: Difference) -> None:
    say(difference.summary + "\n")
    show_table(
        ["views of", "only here", "on their own model", "on the other model"],
        (
            [name, ", ".join(side.only), *(figure(e) if e else "" for e in (side.on_own_model, side.on_other_model))]
            for name, side in (("first", difference.first), ("second", difference.second))
        ),
    )
