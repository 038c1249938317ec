"""A result in plain English, for the text and the page alike. It follows from data that every release stored."""

from collections.abc import Sequence

from whyview.explainers.results.outcomes import Measured, outcome_of
from whyview.explainers.results.result import Audit, Core, Driver, Result, Retraining, TermWindow
from whyview.explainers.results.scopes import scope_of
from whyview.explainers.results.words import amount, capitalised, counted, figure, listed, percent, plain_value, some_of

DRIVERS_TITLE = "What the model relies on"
EVIDENCE_TITLE = "The rows that carry the score, by how much lower it is without them"
ASSOCIATIONS = "Those are associations among the instances, not causes."

_NAMED, _MOST_CLOSE_CALLS = 3, 5
_LEAST_NAMED = 0.01
"""A smaller share is in no sentence. Item identity is listed even where it carries nothing."""


def answer(result: Result) -> Measured:
    """The views to offer first: the core, unless the user asked for something of the language's own."""
    return result if result.core is None or result.steered or result.method == "score" else result.core


def named(driver: Driver) -> str:
    return f"{driver.label} ({driver.share:.0%})"


def headline(result: Result) -> str:
    """What the drivers come to, or nothing for a result without details."""
    if result.spread is None:
        return ""
    if result.prediction is not None and result.baseline is not None:
        ours, usual = (amount(value, result.spread) for value in (result.prediction, result.baseline))
        rank = "" if result.rank is None else f" over all scored pairs. The item's rank is {result.rank:,}"
        return f"For {scope_of(result).instance}, {result.predicts} is {ours}, against a mean of {usual}{rank}."
    drivers = [driver for driver in result.drivers if driver.share >= _LEAST_NAMED]
    if not drivers:
        return "No single column, row count or timing stands out." if result.spread else outcome_of(result).constant
    return f"The model relies {'most ' * (len(drivers) > _NAMED)}on {listed([named(d) for d in drivers[:_NAMED]])}."


def driver_note(result: Result, driver: Driver) -> str:
    """Its direction, or for one prediction the entity's own value, how much history is enough, and its features."""
    # What decides which items suit an entity has no value of its own.
    has_value = result.prediction is not None and (driver.cohorts or not driver.side)
    note = _own_value(driver) if has_value else driver.reading
    through = f"through {some_of(driver.features, 2)}" * bool(driver.features)
    return "; ".join(filter(None, [note, enough(driver.window) if driver.window else "", through]))


def enough(window: TermWindow) -> str:
    if window.size == 1:
        return f"the last {window.unit.removesuffix('s')} is enough"
    return f"the last {plain_value(window.size)} {window.unit} are enough"


def view_comment(table: str, drivers: Sequence[Driver], is_root: bool) -> str:
    """What the model takes from a table of the core, given the drivers on it."""
    if not drivers:
        shifts = f"{table} hardly sets predictions apart, but scrambling it would shift them."
        return f"The {table} rows that predictions are about." if is_root else shifts
    columns = list(dict.fromkeys(column for driver in drivers for column in driver.columns))
    kinds = {"column": f"the values of {listed(columns)}", "timing": f"how recent the {table} rows are"}
    parts = list(dict.fromkeys(kinds.get(driver.kind, driver.label) for driver in drivers))
    windows = [f" {capitalised(enough(driver.window))}." for driver in drivers if driver.window]
    return f"{percent(sum(driver.share for driver in drivers))}: {'; '.join(parts)}.{''.join(windows[:1])}"


def shares_note(result: Result) -> str:
    noise = max(0.01, *(driver.stderr for driver in result.drivers))
    return f"Shares (within ± {noise:.0%}) are of {outcome_of(result).whole(result)}."


def predicted(result: Result) -> str:
    """What a mean prediction is of. The first release said so only in the directions."""
    return result.predicts or next((direction.predicts for direction in result.direction), "the prediction")


def contents(views: Measured) -> str:
    """For example "2 columns and 1 join"."""
    if isinstance(views, Core):
        return f"{counted(len(views.tables), 'table')}, with {counted(len(views.columns), 'data column')}"
    parts = (
        ("projection", views.columns, "column"),
        ("join", views.joins, "join"),
        ("selection", views.predicates, "predicate"),
    )
    return listed([counted(len(items), noun) for part, items, noun in parts if part in views.language])


def claim(result: Result, views: Measured) -> str:
    """The promise, short of what it is to be compared with."""
    movement = outcome_of(result).movement(result, views)
    return f"Keep what these views show ({contents(views)}), scramble the rest, and {movement}"


def emptiness(views: Measured) -> str:
    """What `empty_deviation` is measured on."""
    return f"with only the key of {views.tables[0]}" if isinstance(views, Core) else "when nothing is chosen"


def promise(result: Result, views: Measured) -> str:
    """The one sentence that `views` stand for."""
    return f"{claim(result, views)}, against {outcome_of(result).empty_distance(result, views)} {emptiness(views)}."


def remarks(result: Result, views: Measured) -> list[str]:
    """What a reader of `views` should know about them."""
    of_outcome = outcome_of(result).remarks(result, views)
    if isinstance(views, Core):
        return [*of_outcome, *_doubts(views)]
    swaps = [f"{each.kept} is interchangeable with {listed(each.others, 'or')}." for each in result.interchangeable]
    return [*(_rows(result) if "selection" in result.language else []), *_free_parts(result), *of_outcome, *swaps]


def measurement(result: Result) -> str:
    on = result.measured_on
    return f"Measured on {counted(on.instances, 'instance')} and {counted(on.samples, 'scrambled database')}."


def summary(result: Result) -> str:
    views = answer(result)
    sentences = [headline(result), promise(result, views), *remarks(result, views)]
    if result.evidence:
        sentences.insert(1, f"What moves it most is {result.evidence[0].label}.")
    if views is result and result.necessity is not None and result.size:
        sentences.append(f"Scrambling only what was chosen gives a deviation of {figure(result.necessity)}.")
    order, kept = [rank.name for rank in result.ranking], [*views.columns, *views.joins]
    trends = [d for d in result.direction if d.trend in ("rises", "falls") and d.name in kept]
    for direction in sorted(trends, key=lambda d: order.index(d.name))[:_NAMED]:
        what = direction.name if direction.kind == "column" else f"the row count of {direction.name}"
        sentences.append(f"{capitalised(direction.predicts)} {direction.trend} as {what} grows.")
    return " ".join(filter(None, [*sentences, ASSOCIATIONS * bool(trends)]))


def reason(audit: Audit) -> str:
    """Why an audit has its verdict."""
    if audit.verdict == "fail":
        return f"the model relies on {listed([each.name for each in audit.forbidden if each.relies])}."
    if audit.verdict == "pass":
        return "none of these checks found a problem."
    grave = list(dict.fromkeys(finding.column for finding in audit.findings if finding.severity == audit.verdict))
    advice = "do not ship the model before you have checked" if audit.verdict == "alarm" else "have a look at"
    return f"{advice} {listed(grave)}."


def conclusion(audit: Audit) -> str:
    return f"{audit.verdict.upper()}: {reason(audit)}"


def quality(audit: Audit) -> str:
    return "" if audit.quality is None else f"The model's {audit.metric} is {audit.quality:.3f}."


def checks(audit: Audit) -> str:
    return f"Checked: {listed(audit.checked) or 'leaks'}."


def standings(report: Retraining) -> tuple[list[str], list[list[str]]]:
    """The headers and the rows of a table."""
    rows = [
        [name, *("" if value is None else f"{value:.4f}" for value in (model.val, model.test)), f"{model.cells:,}"]
        for name, model in (("original", report.original), ("retrained on the views", report.retrained))
    ]
    return ["model", f"{report.metric} (val)", f"{report.metric} (test)", "database cells"], rows


def reduction(report: Retraining) -> str:
    return f"The views' database is {report.size_reduction:.1%} smaller."


def _own_value(driver: Driver) -> str:
    value = plain_value(driver.value)
    if driver.value is not None and driver.kind == "timing":
        return f"the latest is {value} days old"
    needs_no_name = driver.kind == "count" or (driver.measure == driver.column and len(driver.columns) < 2)
    return f"it has {value}" if driver.value is None or needs_no_name else f"{driver.measure}: {value}"


def _doubts(core: Core) -> list[str]:
    """Where another run may well give another core."""
    parts = {*core.tables, *core.joins, *core.columns}
    inside, outside = ([name for name in core.close_calls if (name in parts) == kept] for kept in (True, False))
    changes = [
        f"{verb} {some_of(names, _MOST_CLOSE_CALLS, 'or')}"
        for verb, names in (("drop", inside), ("add", outside))
        if names
    ]
    swaps = [f"{some_of(each.others, _NAMED, 'or')} could stand in for {each.kept}." for each in core.stand_ins]
    return [f"Close calls: another seed may {', and may '.join(changes)}.", *swaps] if changes else swaps


def _free_parts(result: Result) -> list[str]:
    """What the language keeps without choosing it, if the model leans on that."""
    free, what = (("timing",), "times") if "join" in result.language else (("count", "timing"), "joins and times")
    if (share := sum(driver.share for driver in result.drivers if driver.kind in free)) >= 0.25:
        return [f"These views keep all {what} for free, and those carry {share:.0%} of what the model relies on."]
    if not result.size and result.language == "projection":
        return ["No column is worth its place: the model relies on rows and their times, or on little at all."]
    return []


def _rows(result: Result) -> list[str]:
    """A selection's predicates, table by table, or why it has none."""
    sentences, chosen = [], {predicate.table for predicate in result.predicates}
    for table in (table for table in result.tables if table.where is not None):
        if table.name in chosen:
            sentences.append(f"Of {table.name}, the model needs the rows where {table.where}.")
        elif not scope_of(result).instance:
            sentences.append(
                f"No group of {table.name} rows matters enough by itself, so its view is empty: what the model takes "
                "from that table is either little or spread over all its rows."
            )
    return sentences or ["No filter was worth its place, so every view keeps all rows."]
