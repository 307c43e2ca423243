"""Log-odds against the best state of each frame, with every state of the words counting alike.

A sum over frames is ruled by long vowels, which a wrong word often shares with the right one. The wrong word
shows in the states that it hurries through. And an accent lowers the best state's score too.
"""

from dataclasses import dataclass

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.search.align import Alignment

BEST = "best"  # this background's name
_FRAMES_AT_ONCE = 500  # bounds the table of all states' scores


@dataclass(frozen=True, eq=False)
class Shortfalls:
    nats: np.ndarray  # [frames]: the best state's lead over the aligned one
    shares: np.ndarray  # [frames]: of its stay in a state, or 0 in a pause

    @classmethod
    def of(cls, model: Model, frames: np.ndarray, alignment: Alignment) -> "Shortfalls":
        """`frames` are as the emissions see them."""
        states, nats = alignment.states, np.empty(len(frames))
        for start in range(0, len(frames), _FRAMES_AT_ONCE):
            block = slice(start, start + _FRAMES_AT_ONCE)
            scores = model.emission.scorer(frames[block]).all_scores()
            nats[block] = scores.max(axis=1) - scores[np.arange(len(scores)), states[block]]
        stay = np.cumsum(np.diff(states, prepend=states[0]) != 0)
        return cls(nats, model.units.state_is_speech[states] / np.bincount(stay)[stay])

    def mean(self, start: int, stop: int) -> float:
        """A stretch without words is judged by its pauses."""
        shares = self.shares[start:stop]
        return float(np.average(self.nats[start:stop], weights=shares if shares.any() else None))
