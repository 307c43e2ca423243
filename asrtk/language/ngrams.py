"""A back-off n-gram model as plain tables."""

from dataclasses import dataclass

import numpy as np

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"


@dataclass(frozen=True)
class NGramTable:
    """The n-grams of one order, without repeats, in any sequence. Logarithms are natural."""

    words: np.ndarray  # [count, order] int32 indices into the vocabulary, oldest word first
    log_probabilities: np.ndarray  # [count] float32
    log_backoffs: np.ndarray  # [count] float32; 0 where there is none


@dataclass(frozen=True)
class NGrams:
    vocabulary: list[str]
    tables: list[NGramTable]  # unigrams first; unigram i is word i
