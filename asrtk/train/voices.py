"""More voices for a network's training: each utterance is mapped into another training speaker's space."""

from collections.abc import Mapping

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import Accumulator, Posteriors, Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.batch import parallel_map
from asrtk.frontend.corpus import Corpus

_MOST_UTTERANCES = 50  # of a speaker: enough for one transform


class Voices:
    """Speaker i's constrained transform, then the inverse of speaker j's, turns i's frames into j's."""

    def __init__(self, model: Model, corpus: Corpus, labels: Mapping[int, np.ndarray], jobs: int) -> None:
        regression = ConstrainedRegression(model)

        def transform(indices: list[int]) -> np.ndarray:
            accumulator = Accumulator(model, Weighting(constrained=True))
            for index in indices[:_MOST_UTTERANCES]:
                count = len(labels[index])
                posteriors = Posteriors(0.0, np.arange(count, dtype=np.int32), labels[index], np.ones(count, np.float32))
                accumulator.add("", model.view(corpus.speech(index).frames), posteriors)
            sums = accumulator.result().constrained
            assert sums is not None
            matrix = regression.solve(sums)[0].matrix
            return np.vstack([matrix, np.eye(len(matrix) + 1)[-1]])

        speakers = corpus.grouped(list(labels))
        self._transforms = dict(zip(speakers, parallel_map(transform, speakers.values(), jobs), strict=True))
        self._inverses = np.linalg.inv(np.array(list(self._transforms.values())))

    def mapping(self, speaker: str, random: np.random.Generator) -> np.ndarray:
        """[A b] from this speaker to a random one."""
        return (self._inverses[random.integers(len(self._inverses))] @ self._transforms[speaker])[:-1]
