"""Every kind of language model as one structure: an automaton over words with back-off arcs."""

from dataclasses import dataclass

import numpy as np

from asrtk.base.arrays import within


@dataclass(frozen=True, eq=False)
class WordAutomaton:
    """A word that a state has no arc for is looked up in its back-off state.

    A sentence ends by an arc for `</s>`. Grammars have no back-off, and may have several arcs for one word.
    """

    words: list[str]
    start: int
    first_arc: np.ndarray  # [states + 1] int32; a state's arcs are sorted by word
    arc_word: np.ndarray  # [arcs] int32
    arc_score: np.ndarray  # [arcs] float32, natural log
    arc_target: np.ndarray  # [arcs] int32
    backoff_state: np.ndarray  # [states] int32, each below its own number; -1 for none
    backoff_score: np.ndarray  # [states] float32

    def is_valid(self) -> bool:
        states, arcs = len(self.backoff_state), len(self.arc_word)
        return bool(
            0 <= self.start < states == len(self.backoff_score) == len(self.first_arc) - 1
            and arcs == len(self.arc_score) == len(self.arc_target) == self.first_arc[-1]
            and (np.diff(self.first_arc, prepend=0) >= 0).all()
            and within(self.arc_word, len(self.words))
            and within(self.arc_target, states)
            and (self.backoff_state < np.arange(states)).all()
        )
