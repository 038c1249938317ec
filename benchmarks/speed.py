"""The default method against the published procedure on the plain engine."""

from cases import CHECKPOINTS, case
from measure import PUBLISHED, Row, run, table, typical

# A selection is timed on given columns, so that its figure holds no projection search.
LANGUAGES: dict[str, Row] = {"projection": {}, "join": {}, "selection": {"on": ["results.grid", "results.statusId"]}}


def measure() -> Row:
    found: Row = {"published": []}
    for name in CHECKPOINTS:
        subject = case(name)
        run(subject, max_size=1)  # The first job in a process pays for starting torch's and DuckDB's threads.
        for language, options in LANGUAGES.items():
            ours = typical([run(subject, language=language, **options) for _ in range(3)])
            theirs = run(subject, language=language, **options, **PUBLISHED)
            level = run(subject, language=language, max_size=theirs["size"], **options)
            found["published"].append(
                {"case": name, "language": language, "ours": ours, "theirs": theirs, "level": level}
            )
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
    return {"speed": table([*headers, "Published deviation", "Ours, held to that size"], rows)}
