"""From a search's posteriors, which are too sure, to the probability that a word is right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SUREST = 1e-4  # a posterior nearer to 0 or 1 than this says no more
_NEIGHBOURS = 5  # on each side; about a sentence in all


class Calibration(NamedTuple):
    """The weights of a logistic regression."""

    log_odds: float  # of the word's posterior
    surroundings: float  # the mean posterior around it: errors come in runs
    log_letters: float
    constant: float

    def __call__(self, words: Sequence[str], posteriors: Sequence[float]) -> list[float]:
        own = np.clip(posteriors, _SUREST, 1 - _SUREST)
        around = [own[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1].mean() for at in range(len(own))]
        terms = [np.log(own / (1 - own)), around, np.log([len(word) for word in words]), np.ones(len(own))]
        return (1 / (1 + np.exp(-np.dot(self, terms)))).tolist()


# Fitted on training speakers: for lattices, those of the learners, AN4 and the digits under four models.
OF_LATTICES = Calibration(0.36, 2.71, 0.0, -2.29)
OF_LETTERS = Calibration(0.78, 3.46, 1.29, -3.52)
