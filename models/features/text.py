"""Text embedders: the built-in one, which needs no download, and sentence-transformers models."""

import hashlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from whyview.sql.errors import WhyviewError, first_line

HASH = "hash"
HASH_DIMENSION = 128

Embedder = Callable[[pa.Array], np.ndarray]
"""Maps [n] strings without NULLs to [n, dimension] float32."""


def in_pieces(embed: Embedder, texts: pa.Array, piece_bytes: int) -> np.ndarray:
    """What `embed` gives for `texts`, called on about `piece_bytes` of them at a time."""
    ends = np.cumsum(pc.binary_length(texts).fill_null(0).to_numpy(), dtype=np.int64)
    cuts = (np.flatnonzero(np.diff(ends // piece_bytes)) + 1).tolist()
    return np.concatenate([embed(texts[start:end]) for start, end in pairwise([0, *cuts, len(texts)])])


def hash_embedder(texts: pa.Array) -> np.ndarray:
    """Signed counts of hashed words and byte trigrams, scaled to length 1.

    Stored bundles depend on these exact values, so a different embedding needs a different name.
    """
    return in_pieces(_hashed, texts, 1 << 17)  # Hashing needs about 80 bytes for each byte of text.


def _hashed(texts: pa.Array) -> np.ndarray:
    lowered = pc.utf8_lower(texts.cast(pa.large_string()))
    words = pc.split_pattern_regex(lowered, r"[^\pL\pN]+")
    flat = pc.list_flatten(words)
    coded = pc.dictionary_encode(flat)
    word_hashes = np.array([zlib.crc32(word.encode()) for word in coded.dictionary.to_pylist()], dtype=np.uint64)
    real = pc.not_equal(flat, "").to_numpy(zero_copy_only=False)
    word_owners = pc.list_parent_indices(words).to_numpy()[real]

    lengths = pc.binary_length(lowered).to_numpy()
    data = np.frombuffer(b"".join(lowered.cast(pa.large_binary()).to_pylist()), dtype=np.uint8).astype(np.uint64)
    owners = np.repeat(np.arange(len(texts)), lengths)
    inside = owners[:-2] == owners[2:]
    trigrams = (data[:-2] << np.uint64(16) | data[1:-1] << np.uint64(8) | data[2:])[inside]

    def counts(tokens: np.ndarray, rows: np.ndarray) -> np.ndarray:
        mixed = (tokens * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)).astype(np.int64)
        cells = rows * HASH_DIMENSION + (mixed >> 1) % HASH_DIMENSION
        return np.bincount(cells, weights=(mixed & 1) * 2 - 1, minlength=len(texts) * HASH_DIMENSION)

    # A whole word says more than a trigram.
    total = 2 * counts(word_hashes[coded.indices.to_numpy()[real]], word_owners) + counts(trigrams, owners[2:][inside])
    vectors = total.reshape(len(texts), HASH_DIMENSION).astype(np.float32)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)


@dataclass(frozen=True, eq=False)
class KnownTexts:
    """The [n, dimension] `vectors` that a user's own pipeline gave to the texts of one column, by sorted `keys`."""

    keys: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, texts: pa.Array, vectors: np.ndarray) -> Self:
        keys, first = np.unique(_keys(texts), return_index=True)
        return cls(keys, vectors[first].astype(np.float32))

    def look_up(self, texts: pa.Array, column: str) -> np.ndarray:
        """NULL is a text like any other."""
        wanted = _keys(texts)
        places = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        if (self.keys[places] != wanted).any():
            raise WhyviewError(
                f"The column {column} has a text that the model's pipeline never embedded. Make the model again with "
                "the graph of this data as verify=, or name the embedder."
            )
        return self.vectors[places]


def _keys(texts: pa.Array) -> np.ndarray:
    """[n] 64-bit hashes, which bundles store."""
    encoded = (b"\xff" if text is None else text.encode() for text in texts.to_pylist())
    return np.frombuffer(b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in encoded), dtype="<i8")


@lru_cache(maxsize=2)
def find_embedder(name: str) -> Embedder:
    """The built-in embedder, or the sentence-transformers model with this name or in this folder."""
    if name == HASH:
        return hash_embedder
    try:
        from sentence_transformers import SentenceTransformer
    except ImportError:
        raise WhyviewError(
            f"The text embedder {name!r} needs sentence-transformers. Install whyview with its `text` extra."
        ) from None
    try:
        model = SentenceTransformer(name, device="cpu", trust_remote_code=False)
    except Exception as error:  # The Hub client and the model readers share no exception type.
        raise WhyviewError(f"Cannot load the text embedder {name!r}: {first_line(error)}") from error
    return lambda texts: np.asarray(model.encode(texts.to_pylist(), show_progress_bar=False), dtype=np.float32)


def embedding_dimension(name: str) -> int:
    return find_embedder(name)(pa.array(["text"])).shape[1]
