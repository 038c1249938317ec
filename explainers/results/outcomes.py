"""How each kind of prediction is worded: a probability, a class, a number, a pair's score or a list."""

from whyview.explainers.results.result import Core, Estimate, Result
from whyview.explainers.results.scopes import scope_of
from whyview.explainers.results.words import amount, figure

Measured = Result | Core
"""Views, with their deviations."""


class Wording:
    """A binary task's probability. The subclasses say where the others differ from it."""

    noun = "prediction"
    unit = "in probability"
    constant = "The model predicts the same for every instance."
    raw_output = "the log-odds"
    raw_is_prediction = False

    def distance(self, result: Result, views: Measured) -> str:
        """The deviation of `views`, as a figure."""
        return figure(views.absolute_deviation or views.deviation, self._scale(result, views))

    def empty_distance(self, result: Result, views: Measured) -> str:
        return amount((views.empty_absolute_deviation or views.empty_deviation).mean, self._scale(result, views))

    def movement(self, result: Result, views: Measured) -> str:
        """What happens when all that `views` do not show is scrambled."""
        return f"{scope_of(result).moves(self.noun)} by {self.distance(result, views)} on average ({self.unit})"

    def whole(self, result: Result) -> str:
        """What the drivers' shares are of."""
        return f"the spread: two instances' predictions differ by {amount(result.spread or 0)} on average ({self.unit})"

    def remarks(self, result: Result, views: Measured) -> list[str]:
        return []

    def _scale(self, result: Result, views: Measured) -> float:
        return max((views.empty_absolute_deviation or views.empty_deviation).mean, (result.spread or 0) / 10)


class Classes(Wording):
    unit = "in total variation"
    raw_output = "each class's logit"

    def whole(self, result: Result) -> str:
        return f"{super().whole(result)}. Directions are of {result.predicts}"


class Number(Wording):
    unit = "in the target's unit"
    raw_output = "the prediction"
    raw_is_prediction = True


class RelativeNumber(Number):
    """The first release measured a regression in no other way."""

    unit = "relative to their size"


class Score(Wording):
    noun = "score"
    unit = "in score"


class TopList(Wording):
    constant = "The model scores all items alike, or lists them all."

    def distance(self, result: Result, views: Measured) -> str:
        return f"{_part(views.deviation)} of the top {result.measured_on.k}"

    def empty_distance(self, result: Result, views: Measured) -> str:
        return f"{views.empty_deviation.mean:.0%}"

    def movement(self, result: Result, views: Measured) -> str:
        return f"{self.distance(result, views)}{scope_of(result).restriction} changes on average"

    def whole(self, result: Result) -> str:
        return f"what sets a top {result.measured_on.k} apart from a random one. Directions are of an item's score"

    def remarks(self, result: Result, views: Measured) -> list[str]:
        remarks, clear, candidates = [], views.clear_deviation, result.measured_on.candidates
        if clear is not None and views.deviation.mean - clear.mean >= 0.05:
            remarks.append(
                f"Items with almost equal scores trade places easily. Without those swaps, {_part(clear)} changes."
            )
        if share := sum(driver.share for driver in result.drivers if driver.kind == "identity"):
            remarks.append(f"Items keep their learned vectors whatever the views show, and those carry {share:.0%}.")
        if candidates is not None:
            remarks.append(
                f"Each list was chosen from up to {candidates:,} candidates, its best items and random others. The "
                "other items could only push more out, so the true share may be higher."
            )
        return remarks


OUTCOMES = {"binary": Wording(), "multiclass": Classes(), "regression": Number(), "recommendation": TopList()}


def outcome_of(result: Result) -> Wording:
    if result.measured_on.item is not None:
        return Score()
    outcome = OUTCOMES[result.measured_on.task_kind]
    return RelativeNumber() if isinstance(outcome, Number) and result.absolute_deviation is None else outcome


def _part(estimate: Estimate) -> str:
    if estimate.mean < 0.005:
        return "almost none" if estimate.mean else "none"
    return f"{estimate.mean:.0%} ± {estimate.stderr:.0%}"
