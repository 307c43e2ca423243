"""The `confidence=` option of the commands that learn from weighted frames."""

from pathlib import Path

import numpy as np

from asrtk.base.batch import Shard, sample_of
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.weights import frame_weights


class FrameWeights:
    def __init__(self, path: Path | None, corpus: Utterances) -> None:
        self.path, self._spans = path, None
        if path is not None:
            from asrtk.confidence.table import read_weights

            self._spans = read_weights(path)
            if self._spans.keys().isdisjoint(corpus.ids):
                raise AsrtkError(
                    f"{path} and {corpus.name} share no utterance id: "
                    f"one has {sample_of(self._spans, 3) or 'none'}; the other has {sample_of(corpus.ids, 3)}"
                )

    def of(self, speech: Timeline) -> np.ndarray | None:
        if self._spans is None:
            return None
        if speech.id not in self._spans:
            raise UtteranceError("no confidence", f"not in {self.path}")
        return frame_weights(speech, self._spans[speech.id])

    def require_some(self, weight: float, shard: Shard | None) -> None:
        if weight <= 0 and self.path is not None and (shard is None or shard.count == 1):
            raise AsrtkError(
                f"{self.path}: everything is rejected, so the model stays as it was; nothing was written"
            )
