"""Matching what a job needs with what a worker has.

Both are sets of texts such as "kind:explain", "model_type:counter" and "extra:text". The records hold a set as one
line of JSON, which is the same for equal sets.
"""

import json
from collections.abc import Collection, Sequence

DATA_FOLDER = "folder:data"

_WORDING = {
    "kind": "the kind of job {!r}",
    "model_type": "the model type {!r}",
    "extra": "whyview's extra {!r}",
    "folder": "the {} folder",
}


def encoded(abilities: Collection[str]) -> str:
    return json.dumps(sorted(abilities))


def decoded(line: str | None) -> set[str]:
    return set(json.loads(line or "[]"))


def names_of(group: str, abilities: Collection[str]) -> list[str]:
    """
    >>> names_of("extra", {"extra:text", "kind:explain"})
    ['text']
    """
    return sorted(name for each, _, name in (ability.partition(":") for ability in abilities) if each == group)


def waits_for(needs: set[str], workers: Sequence[set[str]]) -> str | None:
    """Why none of `workers` can run a job, if none can."""
    if not workers:
        return "Waiting for a worker: none is running."
    if any(needs <= worker for worker in workers):
        return None
    lacking = needs - set.intersection(*workers)
    parts = [wording.format(name) for group, wording in _WORDING.items() for name in names_of(group, lacking)]
    extras = ",".join(names_of("extra", lacking))
    mend = f" Run `pip install 'whyview[{extras}]'` for one, and restart it." if extras else ""
    return f"Waiting for a worker that has {' and '.join(parts)}.{mend}"
