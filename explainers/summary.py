"""A result in plain English, from templates. No torch here."""

from collections.abc import Sequence

from whyview.explainers.result import Estimate, Result

_UNITS = {"binary": "in probability", "multiclass": "in total variation", "regression": "relative to their size"}


def figure(estimate: Estimate) -> str:
    return f"{estimate.mean:.3f} ± {estimate.stderr:.3f}"


def listed(names: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def contents(result: Result) -> str:
    """For example "2 columns and 1 join"."""
    parts = (
        ("projection", result.columns, "column"),
        ("join", result.joins, "join"),
        ("selection", result.predicates, "predicate"),
    )
    return listed(
        [
            f"{len(items) or 'no'} {noun}{'s' * (len(items) != 1)}"
            for part, items, noun in parts
            if part in result.language
        ]
    )


def promise(result: Result) -> str:
    """The one sentence that a result stands for."""
    on = result.measured_on
    which = "the predictions move"
    if on.entity is not None:
        which = f"the prediction for {on.entity}{f' at {on.at}' if on.at else ''} moves"
    elif on.where is not None:
        which = f"the predictions where {on.where} move"
    return (
        f"Keep what these views show ({contents(result)}), scramble the rest, and {which} by "
        f"{figure(result.deviation)} on average ({_UNITS[on.task_kind]}), against "
        f"{result.empty_deviation.mean:.3f} when nothing is chosen."
    )


def summary(result: Result) -> str:
    sentences = [promise(result)]
    if not result.size and result.language == "projection":
        sentences.append(
            "No column is worth its place: the model relies on which rows are linked, or on little at all."
        )
    if result.ranking:
        first = result.ranking[0]
        sentences.append(f"{first.name} matters most: without it the deviation is {first.without.mean:.3f}.")
    if result.necessity is not None and result.size:
        sentences.append(f"Scrambling only what was chosen gives {figure(result.necessity)}.")
    order = [rank.name for rank in result.ranking]
    trends = sorted((d for d in result.direction if d.trend in ("rises", "falls")), key=lambda d: order.index(d.name))
    for found in trends[:3]:
        what = found.name if found.kind == "column" else f"the row count of {found.name}"
        sentences.append(f"{found.predicts.capitalize()} {found.trend} as {what} grows.")
    if trends:
        sentences.append("Those are associations among the instances, not causes.")
    for found_too in result.interchangeable:
        sentences.append(f"{found_too.kept} is interchangeable with {listed(found_too.others, 'or')}.")
    return " ".join(sentences)
