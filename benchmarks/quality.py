"""Models trained on rel-f1, and trained again on what their views keep, beside the paper's figures."""

from cases import WORK, formula_one
from measure import Row, table

import whyview

# The paper's retraining table: the model, the retrained model, and the reduction in size.
PAPER = {
    "driver-dnf": (0.7591, 0.7327, 0.5119),
    "driver-top3": (0.7650, 0.6729, 0.5549),
    "driver-position": (3.2444, 3.3487, 0.5122),
}


def measure() -> Row:
    found = {}
    for task in PAPER:
        subject = (formula_one(), whyview.train(formula_one(), task, WORK / f"trained-{task}.whyview"), task)
        views = whyview.explain(*subject, language="join-projection", details=False)
        found[task] = whyview.retrain(*subject, views.sql).model_dump() | {"size": views.size}
    return found


def render(found: Row) -> dict[str, str]:
    rows = [
        [
            *(task, row["metric"], row["size"]),
            *(f"{row[model]['val']:.3f} / {row[model]['test']:.3f}" for model in ("original", "retrained")),
            *(
                f"{row['size_reduction']:.0%}",
                f"{PAPER[task][0]:.3f}",
                f"{PAPER[task][1]:.3f}",
                f"{PAPER[task][2]:.0%}",
            ),
        ]
        for task, row in found.items()
    ]
    ours = ["Ours, val / test", "Retrained, val / test", "Smaller by"]
    return {"quality": table(["Task", "Metric", "Size", *ours, "Paper", "Paper, retrained", "Paper, smaller by"], rows)}
