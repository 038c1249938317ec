"""A keyed bijection on 0..n-1, as SQL and as NumPy, with the same results.

It is the swap-or-not shuffle of Hoang, Morris and Rogaway. Each round pairs x with (key - x) mod n
and swaps the pair if a keyed bit of its larger member is set. Finding where one row goes takes no
other row, so the cost follows the rows that are asked for. Only integer arithmetic is used: DuckDB's
`hash()` may change between versions, and `random()` depends on the number of threads.
"""

import hashlib
import json

import numpy as np
from sqlglot import exp

from whyview.sql.trees import fill

ROUNDS = 24

MAX_SIZE = 2**31
"""The arithmetic stays within 64 bits up to this many rows."""


def round_keys(*label: str | int) -> list[int]:
    """Keys of 61 bits, unrelated to each other and to those of any other label."""
    digest = hashlib.shake_128(json.dumps(label).encode()).digest(8 * ROUNDS)
    return [int.from_bytes(digest[at : at + 8], "big") >> 4 | 1 << 60 for at in range(0, len(digest), 8)]


def bijection(position: exp.Expr, size: exp.Expr, salt: exp.Expr, keys: exp.Expr) -> exp.Expr:
    """Where `position` goes. Groups of one `size` under the same `keys` differ by their `salt`."""
    return fill(
        "list_reduce($keys, lambda x, k: CASE "
        "WHEN bit_count((greatest(x, (k - x) % $size) + $salt) * (k >> 31) + k) & 1 = 1 "
        "THEN (k - x) % $size ELSE x END, CAST($position AS BIGINT))",
        position=position,
        size=size,
        salt=salt,
        keys=keys,
    )


def key_list(keys: list[int]) -> exp.Expr:
    return exp.Array(expressions=[exp.Literal.number(key) for key in keys])


def permute(positions: np.ndarray, size: np.ndarray | int, salt: np.ndarray | int, keys: list[int]) -> np.ndarray:
    """`bijection` in NumPy. Each round undoes itself, so the keys in reverse give the inverse."""
    x = positions.astype(np.int64)
    for key in keys if len(x) else []:
        partner = key % size - x
        partner += (partner >> 63) & size
        mixed = (np.maximum(x, partner) + salt) * (key >> 31) + key
        x += (partner - x) * (np.bitwise_count(mixed) & 1)
    return x
