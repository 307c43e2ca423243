"""Sphinx's binary language models (.lm.bin): a bit-packed trie whose children are earlier words."""

import math
from pathlib import Path

import numpy as np

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.base.signatures import SPHINX_LM
from asrtk.language.ngrams import NGrams, NGramTable

_NATS_PER_UNIT = np.float32(math.log(1.0001))
_INDEX_BITS = 16  # of an index into a table of quantised values
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


def is_sphinx_lm(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(SPHINX_LM)) == SPHINX_LM


def read_sphinx_lm(path: Path) -> NGrams:
    source = _Source(path)
    order = int(source.take("u1", 1)[0])
    counts = source.take("<u4", order).tolist()
    if not 1 <= order <= limits.MAX_NGRAM_ORDER or not counts[0] or sum(counts) > limits.MAX_NGRAMS:
        raise source.damaged(
            f"its header claims {sum(counts):,} n-grams of order {order}; "
            f"the limits are {limits.MAX_NGRAMS:,} and {limits.MAX_NGRAM_ORDER}"
        )
    source.take("<i4", int(order > 1))
    # Probabilities and back-offs for each middle order, then probabilities for the highest.
    values = [source.take("<f4", 1 << _INDEX_BITS) for _ in range(2 * order - 3)]
    unigrams = source.take(_UNIGRAM, counts[0] + 1)
    words = np.arange(counts[0], dtype=np.int32)[:, None]
    tables = [source.table(words, unigrams["probability"][:-1], unigrams["backoff"][:-1])]
    first_child = unigrams["first_child"].astype(np.int64)
    word_bits = counts[0].bit_length()
    for level in range(1, order):
        is_last = level == order - 1
        child_bits = 0 if is_last else counts[level + 1].bit_length()
        width = word_bits + (_INDEX_BITS if is_last else 2 * _INDEX_BITS + child_bits)
        packed = source.take("u1", ((counts[level] + 1) * width + 7) // 8 + 8)
        # The header may claim more entries than the trie holds, as that of en-us does.
        count, children = int(first_child[-1]), np.diff(first_child)
        if first_child[0] != 0 or count > counts[level] or (children < 0).any():
            raise source.damaged(f"the links to its {level + 1}-grams are out of order")
        starts = np.arange(count + 1, dtype=np.int64) * width
        earlier = _bit_fields(packed, starts[:-1], word_bits)
        if count and earlier.max() >= counts[0]:
            raise source.damaged("it refers to words that it lacks")
        words = np.column_stack([earlier.astype(np.int32), np.repeat(words, children, axis=0)])
        first_value = _bit_fields(packed, starts[:-1] + word_bits, _INDEX_BITS)
        if is_last:
            tables.append(source.table(words, values[-1][first_value], np.zeros(count, np.float32)))
        else:
            probability = _bit_fields(packed, starts[:-1] + word_bits + _INDEX_BITS, _INDEX_BITS)
            probabilities, backoffs = values[2 * level - 2 : 2 * level]
            tables.append(source.table(words, probabilities[probability], backoffs[first_value]))
            first_child = _bit_fields(packed, starts + word_bits + 2 * _INDEX_BITS, child_bits)
    spellings = source.take("u1", int(source.take("<u4", 1)[0])).tobytes()
    vocabulary = spellings.decode(errors="replace").split("\0")[:-1]
    if len(vocabulary) != counts[0]:
        raise source.damaged(f"it spells {len(vocabulary)} of its {counts[0]} words")
    return NGrams(vocabulary, tables)


def _bit_fields(packed: np.ndarray, starts: np.ndarray, bits: int) -> np.ndarray:
    """Read a field at each bit position, low bit first."""
    from_every_byte = np.ndarray(len(packed) - 7, "<i8", packed, strides=(1,))
    fields = from_every_byte[starts >> 3]
    fields >>= starts & 7
    fields &= (1 << bits) - 1
    return fields


class _Source:
    def __init__(self, path: Path) -> None:
        self.path, self.data, self.offset = path, path.read_bytes(), len(SPHINX_LM)

    def damaged(self, cause: str) -> AsrtkError:
        return AsrtkError(f"{self.path}: damaged Sphinx language model: {cause}")

    def take(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        start, self.offset = self.offset, self.offset + count * np.dtype(dtype).itemsize
        if self.offset > len(self.data):
            raise self.damaged("it is cut off")
        return np.frombuffer(self.data, dtype, count, start)

    def table(self, words: np.ndarray, probabilities: np.ndarray, backoffs: np.ndarray) -> NGramTable:
        if not (np.isfinite(probabilities).all() and np.isfinite(backoffs).all()):
            raise self.damaged("it holds NaN or infinite values")
        return NGramTable(words, probabilities * _NATS_PER_UNIT, backoffs * _NATS_PER_UNIT)
