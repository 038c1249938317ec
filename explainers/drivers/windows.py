"""How much of a table's history is enough."""

from bisect import bisect_left
from functools import partial

from whyview.explainers.drivers.trials import Trials
from whyview.explainers.measuring.halving import below
from whyview.explainers.measuring.subject import UnreadableError
from whyview.explainers.results.result import TermWindow
from whyview.sql.perturbations.forget import Forget
from whyview.sql.perturbations.retime import time_source

YEARS = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50)
DAYS = (1, 2, 3, 5, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270)

_LOSS = 0.1
"""What removing the rows before a window may do, as a part of what removing all of them does."""

_LOOKS = 3
_DAY = 86_400


def window(trials: Trials, table: str) -> TermWindow | None:
    """The shortest round span that is enough. None if that is all there is, or the model cannot do without a row."""
    subject, times = trials.study.subject, trials.study.focus.instances.times
    if times is None or subject.graph.times(table) is None or not len(subject.graph.existing(table)):
        return None
    spans = {365 * _DAY * size: TermWindow(unit="years", size=size) for size in YEARS}
    if subject.catalog.tables[time_source(subject.catalog, table)].time_unit != "year":
        spans = {_DAY * size: TermWindow(unit="days", size=size) for size in DAYS} | spans
    shorter = [span for span in spans if span <= times.max() - subject.graph.by_time(table)["times"][0]]

    def moved(span: int, looks: int) -> float:
        return sum(trials[look].moved((Forget(table, span),)) for look in range(looks))

    def loss(span: int, looks: int) -> float:
        # Of the entity's table, the instance's own row stays.
        return moved(span, looks) / (moved(int(table == subject.entity), looks) or float("nan"))

    try:
        at = bisect_left(shorter, True, key=lambda span: below(partial(loss, span), _LOSS, _LOOKS))
    except UnreadableError:
        return None
    return spans[shorter[at]] if at < len(shorter) else None
