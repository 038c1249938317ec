"""Numbers and lists as text."""

import math
from collections.abc import Sequence

from whyview.explainers.results.result import Estimate

METRIC_NAMES = {"roc_auc": "ROC-AUC", "mae": "MAE", "accuracy": "accuracy", "map": "MAP"}


def amount(value: float, scale: float | None = None) -> str:
    """With three decimals, or as many as show two digits of a small `scale` and four of a large one."""
    size = abs(value if scale is None else scale)
    power = math.floor(math.log10(size)) if size else 0
    return f"{value:,.{min(max(1 - power, min(3 - power, 3), 0), 12)}f}"


def signed(value: float, scale: float | None = None) -> str:
    return f"{'-' if value < 0 else '+'}{amount(abs(value), scale)}"


def percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.{int(share < 0.02)}%}"


def figure(estimate: Estimate, scale: float | None = None) -> str:
    scale = max(estimate.mean, 0.01) if scale is None else scale
    return f"{amount(estimate.mean, scale)} ± {amount(estimate.stderr, scale)}"


def plain_value(value: float | str | None) -> str:
    return "none" if value is None else value if isinstance(value, str) else f"{value:,.6g}"


def listed(names: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def some_of(names: Sequence[str], most: int, word: str = "and") -> str:
    """As `listed`, with a count in place of all but the first few."""
    return listed([*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names, word)


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the user's names further on as they are."""
    return text[:1].upper() + text[1:]
