"""The moments at which a forecast is made, and which split each belongs to."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import datetime

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks import splits
from whyview.sql.tasks.spans import Span, at_second, written
from whyview.sql.trees import fill

MOST_CUTOFFS = 5000


@dataclass(frozen=True)
class Calendar:
    """Cut-offs lie `every` so long apart, and a label looks `within` so long ahead. If `yearly`, they are years."""

    every: Span
    within: Span
    yearly: bool

    def times(self, first: datetime, end: datetime, most: int) -> list[datetime]:
        """The latest `most` cut-offs from `first` on whose window closes by `end`, in ascending order."""
        latest = (self.within * -1).after(end)
        if self.yearly:
            latest = datetime(max(1, latest.year - ((latest.month, latest.day) < (12, 31))), 12, 31)
        else:
            latest = self.every.floor(latest)
        times = ((self.every * -back).after(latest) for back in range(most))
        return sorted(time for time in times if time >= first and self.within.after(time) <= end)

    def starts(self, times: list[datetime], split: splits.SplitDocument) -> list[datetime] | None:
        """When val and, if there is room for one, test begin. None if `times` cannot fill both train and val."""
        if split.has_moments:
            return self._given_starts(times, split)
        val, test = (max(round(share * len(times)), share > 0) for share in split.shares)
        for sizes in ([test, val], [min(test, 1), 1], [1]):
            starts, rest = list[datetime](), times
            for size in filter(None, sizes):
                starts = [*rest[-size:][:1], *starts]
                rest = self._before(rest, starts[0]) if rest else []
            if len(rest) >= max(sizes[-1], 1):
                return starts
        return None

    def _given_starts(self, times: list[datetime], split: splits.SplitDocument) -> list[datetime]:
        dates = [text for text in (split.val, split.test) if text and splits.share(text) is None]
        places = [bisect_left(times, at_second(splits.moment(text, None))) for text in dates]
        if not all(place < len(times) and self._before(times, times[place]) for place in places):
            raise WhyviewError(
                f"The split's dates must lie among the cut-offs, which run from {self.text(times[0])} to "
                f"{self.text(times[-1])}, and leave {self.within} before them. Or leave `split` out."
            )
        return [times[place] for place in places]

    def query(self, times: list[datetime], starts: list[datetime], name: str) -> exp.Expr:
        """The cut-offs as a column `name`, less those whose window would reach into the next split."""
        series = fill(
            "SELECT * FROM generate_series($first, $last, $step) AS series(cutoff)",
            first=self._literal(times[0]),
            last=self._literal(times[-1]),
            step=self.step(self.every),
        )
        series.set("expressions", [trees.column("cutoff") if name == "cutoff" else trees.alias(fill("cutoff"), name)])
        apart = [
            fill("(cutoff + $span <= $start OR cutoff >= $start)", span=self.step(self.within), start=self._literal(s))
            for s in starts
            if any(time < s < self.within.after(time) for time in times)
        ]
        series.set("where", exp.Where(this=trees.all_of(apart)) if apart else None)
        return series

    def step(self, span: Span) -> exp.Expr:
        """What is added to a cut-off."""
        if self.yearly and (span.seconds or span.months % 12):
            raise WhyviewError(f"The rows are dated by the year, so {span} cannot be told. Write it in years.")
        return exp.Literal.number(span.months // 12) if self.yearly else span.interval

    def text(self, time: datetime) -> str:
        return written(time, self.yearly)

    def _literal(self, time: datetime) -> exp.Expr:
        if self.yearly:
            return exp.Literal.number(time.year)
        return fill("CAST($time AS TIMESTAMP)", time=trees.string(written(time)))

    def _before(self, times: list[datetime], start: datetime) -> list[datetime]:
        return [time for time in times if self.within.after(time) <= start]
