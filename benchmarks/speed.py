"""The default method against the published procedure on the plain engine, and against Greedy on Lahman."""

from statistics import median

from cases import CHECKPOINTS, case
from measure import PUBLISHED, Row, run, table

# A selection is timed on given columns, so that its figure holds no projection search.
LANGUAGES: dict[str, Row] = {"projection": {}, "join": {}, "selection": {"on": ["results.grid", "results.statusId"]}}
GREEDY_SEEDS = 3


def _typical(rows: list[Row]) -> Row:
    return rows[0] | {"seconds": {name: median(row["seconds"][name] for row in rows) for name in rows[0]["seconds"]}}


def measure() -> Row:
    found: Row = {"published": []}
    for name in CHECKPOINTS:
        subject = case(name)
        run(subject, max_size=1)  # The first job in a process pays for starting torch's and DuckDB's threads.
        for language, options in LANGUAGES.items():
            ours = _typical([run(subject, language=language, **options) for _ in range(3)])
            theirs = run(subject, language=language, **options, **PUBLISHED)
            level = run(subject, language=language, max_size=theirs["size"], **options)
            found["published"].append(
                {"case": name, "language": language, "ours": ours, "theirs": theirs, "level": level}
            )
    return found | {"greedy": [_against_greedy(seed) for seed in range(GREEDY_SEEDS)]}


def _against_greedy(seed: int) -> Row:
    """Our runs come before and after Greedy's, so that a drift in the machine's speed falls on both."""
    subject = case("lahman")
    ours = [run(subject, seed=seed) for _ in range(2)]
    theirs = run(subject, seed=seed, method="greedy", max_size=ours[0]["size"])
    return {"seed": seed, "ours": _typical(ours + [run(subject, seed=seed) for _ in range(3)]), "theirs": theirs}


def render(found: Row) -> dict[str, str]:
    rows = []
    for row in found["published"]:
        ours, theirs, level = row["ours"]["seconds"], row["theirs"], row["level"]
        spent = theirs["seconds"]["masks"]
        rows.append(
            [
                *(row["case"], row["language"], f"{spent:.1f} s"),
                *(f"{ours[part]:.2f} s ({spent / ours[part]:.0f}x)" for part in ("masks", "search")),
                f"{theirs['deviation']:.3f} ± {theirs['stderr']:.3f} at {theirs['size']}",
                f"{level['deviation']:.3f} at {level['size']}",
            ]
        )
    headers = ["Checkpoint", "Language", "Published, plain", "Our masks", "Our whole search"]
    wide = []
    for row in found["greedy"]:
        ours, theirs = (row[side]["seconds"]["search"] for side in ("ours", "theirs"))
        deviations = (f"{row[side]['deviation']:.3f} ± {row[side]['stderr']:.3f}" for side in ("theirs", "ours"))
        wide.append(
            [row["seed"], row["ours"]["size"], f"{theirs:.1f} s", f"{ours:.2f} s ({theirs / ours:.0f}x)", *deviations]
        )
    return {
        "speed": table([*headers, "Published deviation", "Ours, held to that size"], rows),
        "wide": table(["Seed", "Size", "Greedy's search", "Ours", "Greedy's deviation", "Ours"], wide),
    }
