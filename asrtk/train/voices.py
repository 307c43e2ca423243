"""More voices for a network's training: an utterance is mapped into another training speaker's space."""

from collections.abc import Mapping

import numpy as np

from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import Accumulator, Posteriors, Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.base.batch import parallel_map
from asrtk.frontend.corpus import Corpus

_MAX_UTTERANCES = 50  # of a speaker: enough for one transform


def voice_transforms(
    model: Model, corpus: Corpus, labels: Mapping[int, np.ndarray], jobs: int
) -> dict[str, np.ndarray]:
    """Each speaker's constrained transform. Without Gaussians to estimate it with, it is the identity."""
    speakers, dimension = corpus.grouped(list(labels)), model.emission.dimension
    if not isinstance(model.emission, Mixtures):
        return {speaker: np.eye(dimension, dimension + 1) for speaker in speakers}
    regression = ConstrainedRegression(model)

    def transform(indices: list[int]) -> np.ndarray:
        accumulator = Accumulator(model, Weighting(constrained=True))
        for index in indices[:_MAX_UTTERANCES]:
            frames = model.view(corpus.speech(index).frames)
            accumulator.add("", frames, Posteriors.along(labels[index]))
        sums = accumulator.result().constrained
        assert sums is not None
        return regression.solve(sums)[0].matrix

    return dict(zip(speakers, parallel_map(transform, speakers.values(), jobs), strict=True))


class Voices:
    """Speaker i's constrained transform, then the inverse of speaker j's, turns i's frames into j's."""

    def __init__(self, transforms: Mapping[str, np.ndarray]) -> None:
        self._square = {
            speaker: np.vstack([matrix, np.eye(len(matrix) + 1)[-1]])
            for speaker, matrix in transforms.items()
        }
        self._inverses = np.linalg.inv(np.array(list(self._square.values())))

    def mapping(self, speaker: str, random: np.random.Generator) -> np.ndarray:
        """[A b] from this speaker to a random one."""
        return (self._inverses[random.integers(len(self._inverses))] @ self._square[speaker])[:-1]
