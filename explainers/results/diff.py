"""What two results keep differently. No torch here."""

from whyview.explainers.results.result import Difference, Estimate, Result, Side
from whyview.explainers.results.words import figure, listed

Scores = tuple[Estimate, Estimate]
"""A result's views on its own model, and on the other."""


def diff_results(first: Result, second: Result) -> Difference:
    """Compare two saved results without their models."""
    return diff_scored(first, second, None)


def diff_scored(first: Result, second: Result, scores: tuple[Scores, Scores] | None) -> Difference:
    """Compare two results, with what their views measured on both models if that is known."""
    sides, sentences = [], []
    shared = [name for name in first.chosen if name in second.chosen]
    sentences.append(f"Both rely on {listed(shared)}." if shared else "They rely on nothing in common.")
    for at, (name, other, result) in enumerate((("first", "second", first), ("second", "first", second))):
        own, crossed = scores[at] if scores else (None, None)
        only = [item for item in result.chosen if item not in shared]
        sides.append(Side(only=only, result=result, on_own_model=own, on_other_model=crossed))
        if only:
            sentences.append(f"Only the {name} relies on {listed(only)}.")
        if scores and only:
            sentences.append(
                f"Its views leave the {other} model a deviation of {figure(scores[at][1])}, where that model's own "
                f"leave {scores[1 - at][0].mean:.3f}."
            )
    if first.language != second.language:
        sentences.append(f"They are in different languages ({first.language} and {second.language}).")
    if not scores:
        sentences.append("Give the two models to measure each one's views on the other.")
    return Difference(shared=shared, first=sides[0], second=sides[1], summary=" ".join(sentences))
