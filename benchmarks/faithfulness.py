"""Deviation against size for every method and language, and how much the answer depends on the seed."""

from itertools import combinations
from statistics import mean

from cases import CHECKPOINTS, LAHMAN_EPOCHS, ROOT, case
from matplotlib import pyplot
from measure import Row, run, table

COLUMN_METHODS = ("paper", "pfi", "local-impact", "greedy", "random")
JOIN_METHODS = ("paper", "greedy-expansion", "random")
COMPOSITES = ("projection-selection", "join-projection", "join-projection-selection")
ON = {
    "driver-dnf": ["results.grid", "results.statusId"],
    "lahman": [],
    "shop": ["orders.days_late", "customers.plan"],
}
"""What the selections filter on. Lahman's model differs between machines, so there it is the best single column."""

# (case, language, the methods beside the default, seeds)
GRID = [
    *((name, "projection", COLUMN_METHODS, 3) for name in (*CHECKPOINTS, "shop")),
    *((name, "projection", COLUMN_METHODS, 5) for name in LAHMAN_EPOCHS),
    *((name, "join", JOIN_METHODS, 2) for name in (*CHECKPOINTS, "lahman", "shop")),
    *((name, "selection", COLUMN_METHODS, 2) for name in ON),
    *((name, each, ("paper", "greedy", "random"), 1) for name in ("driver-dnf", "shop") for each in COMPOSITES),
]
STABILITY_SEEDS = 5


def measure() -> Row:
    curves, stability = [], {}
    for name, language, methods, seeds in GRID:
        options: Row = {"language": language}
        if language == "selection":
            options["on"] = ON[name] or run(case(name), max_size=1)["chosen"]
        extra = STABILITY_SEEDS if language == "projection" else 0
        ours = [run(case(name), seed=seed, **options) for seed in range(max(seeds, extra))]
        if extra:
            stability[name] = ours[:extra]
        for seed in range(seeds):
            others = {m: run(case(name), seed=seed, method=m, max_size=ours[seed]["size"], **options) for m in methods}
            curves.append({"case": name, "language": language, "seed": seed, "runs": {"mask": ours[seed], **others}})
    return {"curves": curves, "stability": stability}


def _gaps(runs: Row, method: str = "mask") -> list[tuple[float, int, str]]:
    """At each size from 1, by how many standard errors `method` is behind the best other one, and which."""
    gaps = []
    for size, ours, stderr in runs[method]["frontier"][1:]:
        rivals = [
            (d, m)
            for m, run in runs.items()
            for s, d, _ in run["frontier"]
            if s == size and m not in (method, "random")
        ]
        if rivals:
            gaps.append(((ours - min(rivals)[0]) / max(stderr, 1e-9), size, min(rivals)[1]))
    return gaps


def _within(seeds: list[Row], method: str) -> str:
    gaps = [gap for runs in seeds if method in runs for gap, _, _ in _gaps(runs, method)]
    return f"{sum(gap <= 1 for gap in gaps)} of {len(gaps)}" if gaps else ""


def _cell(runs: list[Row], language: str) -> str:
    """The mean deviation. A filter's size does not say how much it keeps, so that stands beside it."""
    kept = f" ({mean(run['retention'] for run in runs):.0%})" if "selection" in language else ""
    return f"{mean(run['deviation'] for run in runs):.3f}{kept}"


def render(found: Row) -> dict[str, str]:
    groups: dict[tuple[str, str], list[Row]] = {}
    for curve in found["curves"]:
        groups.setdefault((curve["case"], curve["language"]), []).append(curve["runs"])
    methods = ["mask", "paper", "pfi", "local-impact", "greedy", "greedy-expansion", "random"]
    rows = []
    for (name, language), seeds in groups.items():
        worst = max((gap for runs in seeds for gap in _gaps(runs)), default=(0.0, 0, ""))
        rows.append(
            [
                *(name, language, "/".join(str(runs["mask"]["size"]) for runs in seeds)),
                *(_cell([runs[m] for runs in seeds], language) if m in seeds[0] else "" for m in methods),
                _within(seeds, "mask"),
                f"{worst[0]:.1f} ({worst[2]}, size {worst[1]})" if worst[0] > 0.05 else "never behind",
            ]
        )
    totals = []
    for language in ("projection", "join"):
        seeds = [curve["runs"] for curve in found["curves"] if curve["language"] == language]
        totals.append([language, *(_within(seeds, method) for method in methods)])
    stable = []
    for name, runs in found["stability"].items():
        sets = [set(run["chosen"]) for run in runs]
        overlap = mean(len(a & b) / len(a | b) if a | b else 1.0 for a, b in combinations(sets, 2))
        said = sum(run["interchangeable"] > 0 for run in runs)
        stable.append([name, ", ".join(str(run["size"]) for run in runs), f"{overlap:.2f}", f"{said} of {len(runs)}"])
    _plot(groups)
    return {
        "faithfulness": table(["Data", "Language", "Size", *methods, "Sizes within 1 SE", "Worst gap in SE"], rows),
        "within": table(["Sizes within 1 SE", *methods], totals),
        "stability": table(["Data", "Sizes", "Mean Jaccard", "Results that name interchangeable columns"], stable),
    }


def _plot(groups: dict[tuple[str, str], list[Row]]) -> None:
    figure, axes = pyplot.subplots(-(-len(groups) // 5), 5, figsize=(15, 10), layout="constrained")
    colours = {"mask": "black", "paper": "C0", "pfi": "C1", "local-impact": "C2", "greedy": "C3", "random": "C7"}
    for axis, ((name, language), seeds) in zip(axes.flat, groups.items(), strict=False):
        for method, found in seeds[0].items():
            sizes, deviations, errors = zip(*found["frontier"], strict=True)
            label = method.removesuffix("-expansion")
            style = {"zorder": 3, "yerr": errors} if method == "mask" else {"alpha": 0.8}
            axis.errorbar(sizes, deviations, color=colours[label], label=label, marker=".", **style)
        axis.set(title=f"{name}\n{language}", ylim=(0, None))
        axis.xaxis.get_major_locator().set_params(integer=True)
    for axis in axes.flat[len(groups) :]:
        axis.remove()
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.supxlabel("size")
    figure.supylabel("deviation on held-out instances (seed 0)")
    figure.savefig(ROOT / "docs" / "faithfulness.png", dpi=80)
