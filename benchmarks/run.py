"""Run the benchmark suites and put their tables and plots into docs/benchmarks.md.

    python benchmarks/run.py [SUITE ...]

Raw figures, databases and models are kept in build/benchmarks. The rel-f1 data and its checkpoints
are read from ../shared. Run it on an otherwise idle machine.
"""

import argparse
import importlib
import json
import logging
import re

from cases import ROOT, WORK

SUITES = (
    *("cores", "release", "others", "features", "start", "speed", "faithfulness"),
    *("scale", "sources", "odd_inputs", "steps", "quality", "distill", "recommenders"),
)
PAGE = ROOT / "docs" / "benchmarks.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--render", action="store_true", help="only write the page again, from the kept figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {min(unknown)!r}")
    logging.disable(logging.WARNING)
    WORK.mkdir(parents=True, exist_ok=True)
    for name in arguments.suites or SUITES:
        suite, kept = importlib.import_module(name), WORK / f"{name}.json"
        if not arguments.render:
            kept.write_text(json.dumps(suite.measure(), indent=1))
        for marker, text in suite.render(json.loads(kept.read_text())).items():
            print(text, end="\n\n", flush=True)
            before, _, after = re.split(f"<!-- /?{marker} -->", PAGE.read_text(encoding="utf-8"))
            PAGE.write_text(f"{before}<!-- {marker} -->\n{text}\n<!-- /{marker} -->{after}", encoding="utf-8")


if __name__ == "__main__":
    main()
