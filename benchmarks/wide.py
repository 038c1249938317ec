"""The default method against Greedy on Lahman, both on the fast engine."""

from cases import case
from measure import Row, run, table, typical

SEEDS = 3


def _seed(seed: int) -> Row:
    """Our runs come before and after Greedy's, so that a drift in the machine's speed falls on both."""
    subject = case("lahman")
    ours = [run(subject, seed=seed) for _ in range(2)]
    theirs = run(subject, seed=seed, method="greedy", max_size=ours[0]["size"])
    return {"seed": seed, "ours": typical(ours + [run(subject, seed=seed) for _ in range(3)]), "theirs": theirs}


def measure() -> Row:
    return {"seeds": [_seed(seed) for seed in range(SEEDS)]}


def render(found: Row) -> dict[str, str]:
    rows = []
    for row in found["seeds"]:
        ours, theirs = (row[side]["seconds"]["search"] for side in ("ours", "theirs"))
        deviations = (f"{row[side]['deviation']:.3f} ± {row[side]['stderr']:.3f}" for side in ("theirs", "ours"))
        rows.append(
            [row["seed"], row["ours"]["size"], f"{theirs:.1f} s", f"{ours:.2f} s ({theirs / ours:.0f}x)", *deviations]
        )
    return {"wide": table(["Seed", "Size", "Greedy's search", "Ours", "Greedy's deviation", "Ours"], rows)}
