"""The default method against the published procedure on the plain engine, and against Greedy on Lahman."""

from statistics import median

from cases import CHECKPOINTS, case
from measure import PUBLISHED, Row, run, table

# A selection is timed on given columns, so that its figure holds no projection search.
LANGUAGES: dict[str, Row] = {"projection": {}, "join": {}, "selection": {"on": ["results.grid", "results.statusId"]}}


def _typical(rows: list[Row]) -> Row:
    return rows[0] | {"seconds": {name: median(row["seconds"][name] for row in rows) for name in rows[0]["seconds"]}}


def measure() -> Row:
    found: Row = {"published": []}
    for name in CHECKPOINTS:
        subject = case(name)
        run(subject, max_size=1)  # The first job in a process pays for starting torch's and DuckDB's threads.
        # The wide checkpoint's baseline takes minutes, so it runs for one language only.
        for language, options in list(LANGUAGES.items())[: 1 if name == "driver-top3" else None]:
            ours = _typical([run(subject, language=language, **options) for _ in range(3 if not options else 1)])
            theirs = run(subject, language=language, **options, **PUBLISHED)
            level = run(subject, language=language, max_size=theirs["size"], **options)
            found["published"].append(
                {"case": name, "language": language, "ours": ours, "theirs": theirs, "level": level}
            )
    ours = _typical([run(case("lahman")) for _ in range(3)])
    found["greedy"] = {"ours": ours, "theirs": run(case("lahman"), method="greedy", max_size=ours["size"])}
    return found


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
    ours, theirs = found["greedy"]["ours"], found["greedy"]["theirs"]
    slower = theirs["seconds"]["search"] / ours["seconds"]["search"]
    wide = [
        [name, row["size"], f"{row['seconds']['search']:.1f} s{note}", f"{row['deviation']:.3f} ± {row['stderr']:.3f}"]
        for name, row, note in (("Default", ours, f" ({slower:.0f}x)"), ("Greedy, fast engine", theirs, ""))
    ]
    return {
        "speed": table([*headers, "Published deviation", "Ours, held to that size"], rows),
        "wide": table(["Method", "Size", "Search", "Deviation"], wide),
    }
