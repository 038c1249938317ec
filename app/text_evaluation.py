"""An evaluation as text for people."""

from whyview.explainers.results import evaluation as sentences
from whyview.explainers.results.evaluation import Evaluation
from whyview.explainers.results.words import amount
from whyview.text import say, show_table

_TIMES = 12


def show_evaluation(evaluation: Evaluation) -> None:
    say(evaluation.summary + "\n", "bold")
    standings = sentences.standings(evaluation)
    rows = ((name, sentences.with_error(evaluation, value, stderr), note) for name, value, stderr, note in standings)
    show_table(["", sentences.metric_title(evaluation), ""], rows)
    if len(tenths := evaluation.calibration) > 1:
        scale = max(abs(value) for tenth in tenths for value in (tenth.prediction, tenth.label))
        say("\nFrom the lowest predictions to the highest", "bold")
        cells = ((f"{t.instances:,}", amount(t.prediction, scale), amount(t.label, scale)) for t in tenths)
        show_table(["instances", *sentences.calibration_words(evaluation)], cells)
    if len(times := evaluation.by_time) > 1:
        say("\nOver time" + f" (the last {_TIMES} of {len(times)})" * (len(times) > _TIMES), "bold")
        show_table(*sentences.slice_table(evaluation, "time", times[-_TIMES:]))
    if evaluation.by is not None:
        say(f"\nBy {evaluation.by}", "bold")
        show_table(*sentences.slice_table(evaluation, evaluation.by, evaluation.by_group))
    say("\n" + sentences.method(evaluation), "dim")
