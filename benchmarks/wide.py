"""The default method against Greedy on Lahman, both on the fast engine."""

import time
from statistics import mean

from cases import LAHMAN_EPOCHS, case
from measure import Row, run, table

SEEDS = 5
TURN_SECONDS = 6.0


def _seed(name: str, seed: int) -> Row:
    """Greedy is paused again and again for a run of ours, so that a drift in the machine's speed falls on both."""
    subject, ours, pauses = case(name), list[float](), list[float]()
    first, due = run(subject, seed=seed), 0.0

    def take_turn(stage: str) -> None:
        nonlocal due
        if stage.startswith("Adding") and (paused := time.perf_counter()) >= due:
            ours.append(run(subject, seed=seed)["seconds"]["search"])
            pauses.append(time.perf_counter() - paused)
            due = time.perf_counter() + TURN_SECONDS

    theirs = run(subject, take_turn, seed=seed, method="greedy", max_size=first["size"])
    # Greedy's time is a sum over fast and slow spells, so ours is a mean and not a median.
    first["seconds"], theirs["seconds"] = {"search": mean(ours)}, {"search": theirs["seconds"]["search"] - sum(pauses)}
    return {"seed": seed, "ours": first, "theirs": theirs, "turns": ours}


def measure() -> Row:
    return {name: [_seed(name, seed) for seed in range(SEEDS)] for name in LAHMAN_EPOCHS}


def _times(rows: list[Row]) -> tuple[str, str]:
    ours, theirs = (mean(row[side]["seconds"]["search"] for row in rows) for side in ("ours", "theirs"))
    return f"{theirs:.1f} s", f"{ours:.2f} s ({theirs / ours:.1f}x)"


def render(found: Row) -> dict[str, str]:
    rows = []
    for name, seeds in found.items():
        for row in seeds:
            deviations = (f"{row[side]['deviation']:.3f} ± {row[side]['stderr']:.3f}" for side in ("theirs", "ours"))
            rows.append([name, row["seed"], row["ours"]["size"], *_times([row]), *deviations])
        rows.append([name, "Mean", "", *_times(seeds), "", ""])
    return {"wide": table(["Model", "Seed", "Size", "Greedy's search", "Ours", "Greedy's deviation", "Ours"], rows)}
