"""From a search's posteriors, which are overconfident, to the probability that a word is right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_POSTERIOR_MARGIN = 1e-4  # a posterior nearer to 0 or 1 than this says no more
_NEIGHBOURS = 5  # on each side; about a sentence in all


class Clues(NamedTuple):
    """The features of a word for the logistic regression, or the weight of each feature."""

    log_odds: float  # of its posterior
    entropy: float  # of the words that compete for its place
    log_pause: float  # of one more than the frames before the next word; hesitant speech is heard worse
    log_letters: float

    @classmethod
    def of(cls, word: str, posterior: float, rivals: Sequence[float], pause: int) -> "Clues":
        """`rivals` are the posteriors of all words in its place, this one included, if a lattice has them."""
        clipped, *shares = np.clip([posterior, *rivals], 1e-30, 1)
        clipped = np.clip(clipped, _POSTERIOR_MARGIN, 1 - _POSTERIOR_MARGIN)
        return cls(
            np.log(clipped / (1 - clipped)),
            -np.dot(shares, np.log(shares)),
            np.log1p(pause),
            np.log(len(word)),
        )


def context_means(clues: Sequence[Clues]) -> np.ndarray:
    """The mean around each word, since errors come in runs."""
    table = np.array(clues)
    return np.array(
        [
            table[max(position - _NEIGHBOURS, 0) : position + _NEIGHBOURS + 1].mean(axis=0)
            for position in range(len(table))
        ]
    )


class Calibration(NamedTuple):
    """The weights of a logistic regression."""

    word_weights: Clues
    context_weights: Clues  # of the mean over the neighbouring words
    constant: float

    def __call__(self, clues: Sequence[Clues]) -> list[float]:
        if not clues:
            return []
        scores = (
            np.dot(clues, self.word_weights) + context_means(clues) @ self.context_weights + self.constant
        )
        return (1 / (1 + np.exp(-scores))).tolist()


# Fitted on training speakers: for lattices, those of the learners, AN4 and the digits under four models.
OF_LATTICES = Calibration(Clues(0.27, -0.52, -0.03, -0.44), Clues(0.05, -0.41, -0.44, -0.19), 1.39)
OF_LETTERS = Calibration(Clues(0.7, 0, 0.08, 0.48), Clues(0.5, 0, -0.66, 1.07), -0.74)
# Fitted on development voices in seven languages. Its posterior is a word's probability per letter.
OF_WHISPER = Calibration(Clues(0.48, 0, 0, -0.42), Clues(0.24, 0, 0, 0), 0.07)
