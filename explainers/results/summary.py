"""A result in plain English, from templates. No torch here."""

import math
from collections.abc import Sequence

from whyview.explainers.results.result import Audit, Estimate, Result

UNITS = {
    "binary": "in probability",
    "multiclass": "in total variation",
    "regression": "in the target's unit",
    "recommendation": "in score",
}

_NAMED = 3


def amount(value: float, scale: float | None = None) -> str:
    """With three decimals, or as many as show two digits of a small `scale` and four of a large one."""
    size = abs(value if scale is None else scale)
    power = math.floor(math.log10(size)) if size else 0
    return f"{value:,.{min(max(1 - power, min(3 - power, 3), 0), 12)}f}"


def percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.{int(share < 0.02)}%}"


def figure(estimate: Estimate, scale: float | None = None) -> str:
    scale = max(estimate.mean, 0.01) if scale is None else scale
    return f"{amount(estimate.mean, scale)} ± {amount(estimate.stderr, scale)}"


def listed(names: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def contents(result: Result) -> str:
    """For example "2 columns and 1 join"."""
    parts = (
        ("projection", result.columns, "column"),
        ("join", result.joins, "join"),
        ("selection", result.predicates, "predicate"),
    )
    return listed([counted(len(items), noun) for part, items, noun in parts if part in result.language])


def is_list(result: Result) -> bool:
    """Whether it is about a recommender's top k, and not about a number."""
    return result.measured_on.task_kind == "recommendation" and result.measured_on.item is None


def _share(estimate: Estimate) -> str:
    return (
        f"{estimate.mean:.0%} ± {estimate.stderr:.0%}"
        if estimate.mean >= 0.005
        else "almost none"
        if estimate.mean
        else "none"
    )


def promise(result: Result) -> str:
    """The one sentence that a result's views stand for."""
    on = result.measured_on
    keep = f"Keep what these views show ({contents(result)}), scramble the rest, and"
    if is_list(result):
        whose = f" for {_entity(result)}" if on.entity is not None else f" where {on.where}" if on.where else ""
        return (
            f"{keep} {_share(result.deviation)} of the top {on.k}{whose} changes on average, against "
            f"{result.empty_deviation.mean:.0%} when nothing is chosen."
        )
    which = "the predictions move"
    if on.entity is not None:
        which = f"the {'prediction' if on.item is None else 'score'} for {_entity(result)} moves"
    elif on.where is not None:
        which = f"the predictions where {on.where} move"
    ours, empty = (
        result.absolute_deviation or result.deviation,
        result.empty_absolute_deviation or result.empty_deviation,
    )
    relative = on.task_kind == "regression" and result.absolute_deviation is None
    scale = max(empty.mean, 0 if relative else (result.spread or 0) / 10)
    unit = "relative to their size" if relative else UNITS[on.task_kind]
    return (
        f"{keep} {which} by {figure(ours, scale)} on average ({unit}), "
        f"against {amount(empty.mean, scale)} when nothing is chosen."
    )


def headline(result: Result) -> str:
    """What the drivers come to, or nothing for a result without details."""
    if result.spread is None:
        return ""
    if result.prediction is not None and result.baseline is not None:
        ours, usual = (amount(value, result.spread) for value in (result.prediction, result.baseline))
        rank = "" if result.rank is None else f" over all scored pairs. The item's rank is {result.rank:,}"
        return f"For {_entity(result)}, {result.predicts} is {ours}, against a mean of {usual}{rank}."
    # Item identity is listed even where it carries nothing.
    drivers = [driver for driver in result.drivers if driver.share >= 0.01]
    if not drivers:
        same = "The model predicts the same for every instance."
        same = "The model scores all items alike, or lists them all." if is_list(result) else same
        return "No single column, row count or timing stands out." if result.spread else same
    named = [f"{driver.label} ({driver.share:.0%})" for driver in drivers[:_NAMED]]
    return f"The model relies {'most ' * (len(drivers) > _NAMED)}on {listed(named)}."


def remarks(result: Result) -> list[str]:
    """What a reader of the views should know about them."""
    found = _rows(result) if "selection" in result.language else []
    free = ("timing",) if "join" in result.language else ("count", "timing")
    if (share := sum(driver.share for driver in result.drivers if driver.kind in free)) >= 0.25:
        what = "times" if "join" in result.language else "joins and times"
        found.append(f"These views keep all {what} for free, and those carry {share:.0%} of what the model relies on.")
    elif not result.size and result.language == "projection":
        found.append("No column is worth its place: the model relies on rows and their times, or on little at all.")
    found += _lists(result) if is_list(result) else []
    found += [f"{each.kept} is interchangeable with {listed(each.others, 'or')}." for each in result.interchangeable]
    return found


def summary(result: Result) -> str:
    sentences = [headline(result), promise(result), *remarks(result)]
    if result.evidence:
        sentences.insert(1, f"What moves it most is {result.evidence[0].label}.")
    if result.necessity is not None and result.size:
        sentences.append(f"Scrambling only what was chosen gives a deviation of {figure(result.necessity)}.")
    order = [rank.name for rank in result.ranking]
    trends = sorted((d for d in result.direction if d.trend in ("rises", "falls")), key=lambda d: order.index(d.name))
    for found in trends[:_NAMED]:
        what = found.name if found.kind == "column" else f"the row count of {found.name}"
        sentences.append(f"{found.predicts.capitalize()} {found.trend} as {what} grows.")
    if trends:
        sentences.append("Those are associations among the instances, not causes.")
    return " ".join(filter(None, sentences))


def conclusion(audit: Audit) -> str:
    """An audit's one verdict, with its reason."""
    if audit.verdict == "fail":
        return f"FAIL: the model relies on {listed([each.name for each in audit.forbidden if each.relies])}."
    if audit.verdict == "pass":
        return "PASS: none of these checks found a problem."
    grave = list(dict.fromkeys(finding.column for finding in audit.findings if finding.severity == audit.verdict))
    advice = "do not ship the model before you have checked" if audit.verdict == "alarm" else "have a look at"
    return f"{audit.verdict.upper()}: {advice} {listed(grave)}."


def _entity(result: Result) -> str:
    on = result.measured_on
    table = f"{result.tables[0].name} " if result.tables else ""
    item = "" if on.item is None else f" and {on.item_table} {on.item}"
    return f"{table}{on.entity}{item}{f' at {on.at}' if on.at else ''}"


def _lists(result: Result) -> list[str]:
    found, clear, on = [], result.clear_deviation, result.measured_on
    if clear is not None and result.deviation.mean - clear.mean >= 0.05:
        found.append(
            f"Items with almost equal scores trade places easily. Without those swaps, {_share(clear)} changes."
        )
    if share := sum(driver.share for driver in result.drivers if driver.kind == "identity"):
        found.append(f"Items keep their learned vectors whatever the views show, and those carry {share:.0%}.")
    if on.candidates is not None:
        found.append(
            f"Each list was chosen from up to {on.candidates:,} candidates, its best items and random others. The "
            "other items could only push more out, so the true share may be higher."
        )
    return found


def _rows(result: Result) -> list[str]:
    """A selection's predicates, table by table, or why it has none."""
    found, chosen = [], {predicate.table for predicate in result.predicates}
    for table in (table for table in result.tables if table.where is not None):
        if table.name in chosen:
            found.append(f"Of {table.name}, the model needs the rows where {table.where}.")
        elif result.measured_on.entity is None:
            found.append(
                f"No group of {table.name} rows matters enough by itself, so its view is empty: what the model takes "
                "from that table is either little or spread over all its rows."
            )
    return found or ["No filter was worth its place, so every view keeps all rows."]
