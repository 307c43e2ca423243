"""Audio read as if it were a features file."""

import functools
import weakref
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import UtteranceError
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.settings import FrontEnd

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir

_UTTERANCES_CACHED = 512


@dataclass(frozen=True)
class Extracted:
    id: str
    speaker: str
    statics: np.ndarray
    narrowband: bool = False


def warn_of_narrow_band(source: object, narrow_ids: list[str], total: int, front_end: FrontEnd) -> None:
    # A lone utterance among many can be all vowels.
    if len(narrow_ids) > total / 10:
        log.warning(
            "%s: %d of %d utterances (%s) have no sound above 4 kHz, like 8 kHz or telephone audio, but the "
            "features reach %g Hz. The missing band costs accuracy: record at 16 kHz, or use a "
            "narrowband model",
            source,
            len(narrow_ids),
            total,
            sample_of(narrow_ids, 2),
            front_end.cepstra.high_hz,
        )


class AudioCorpus(Corpus):
    def __init__(self, data: "DataDir", front_end: FrontEnd) -> None:
        ids, speakers = (
            [utterance.id for utterance in data.utterances],
            [utterance.speaker for utterance in data.utterances],
        )
        super().__init__(str(data.path), ids, speakers, front_end, data.names_speakers)
        self.data, self.skips = data, data.skips
        self._narrowband: dict[int, bool] = {}
        # A speaker's mean needs a pass of its own, and adaptation makes several.
        corpus = weakref.proxy(self)  # a cycle would keep the audio of a server's requests for hours
        self._cached = functools.lru_cache(_UTTERANCES_CACHED)(lambda index: corpus.extracted(index))
        self._statistics = functools.cache(lambda index: Corpus.statistics(corpus, index))

    @property
    def identity(self) -> str:
        return self.data.identity

    @property
    def titles(self) -> dict[str, str]:
        return {utterance.id: utterance.title for utterance in self.data.utterances}

    def extracted(self, index: int) -> Extracted:
        from asrtk.corpus.audio.samples import audio_blocks
        from asrtk.frontend.mfcc import compute_statics

        utterance, cepstra = self.data.utterances[index], self.front_end.cepstra
        recording = utterance.recording
        if cepstra.style == "kaldi" and recording.channel is None:
            recording = replace(recording, channel=cepstra.channel)
        statics = compute_statics(audio_blocks(recording, cepstra.sample_rate), cepstra)
        self._narrowband[index] = statics.narrowband
        return Extracted(utterance.id, utterance.speaker, statics.vectors, statics.narrowband)

    def statics(self, index: int) -> np.ndarray:
        return self._cached(index).statics

    def statistics(self, index: int) -> np.ndarray:
        return self._statistics(index)

    def is_narrowband(self, index: int) -> bool:
        return self._cached(index).narrowband

    def finish(self) -> None:
        narrow_ids = [self.ids[index] for index, is_narrow in sorted(self._narrowband.items()) if is_narrow]
        warn_of_narrow_band(self.name, narrow_ids, len(self._narrowband), self.front_end)
        self._narrowband.clear()


def commonest_rate(data: "DataDir") -> int:
    """Judged from a spread of the recordings, the same for every shard."""
    from asrtk.corpus.audio.samples import sample_rate

    rates: Counter[int] = Counter()
    step = max(1, len(data.utterances) // 50)
    for utterance in data.utterances[::step]:
        try:
            rates[sample_rate(utterance.recording)] += 1
        except UtteranceError:
            continue  # named when its turn comes
    return max(sorted(rates), key=rates.__getitem__, default=16000)
