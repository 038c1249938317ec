"""Round numbers, for SQL that a person reads."""

import math


def rounded(value: float, scale: float, digits: int) -> float:
    """`value` with the decimals that show `digits` of `scale`, and at most the 15 digits that a literal holds.

    >>> rounded(1987.264, 31.0, 3), rounded(1987.264, 3100.0, 2)
    (1987.3, 2000.0)
    """
    places = digits - 1 - math.floor(math.log10(scale)) if scale > 0 else 15
    return float(f"{round(float(value), places):.15g}") + 0.0
