"""Features files, and audio read as if it were one."""

import functools
import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.batch import log, sample_of
from asrtk.errors import AsrtkError, UtteranceError
from asrtk.formats.hdf5 import Reader, Types, checksum, is_hdf5, writing
from asrtk.formats.shards import Mark, run_digest
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.dynamics import mean_statistics
from asrtk.frontend.settings import Cepstra, FrontEnd

if TYPE_CHECKING:
    from asrtk.formats.datadir import DataDir

TYPES: Types = {"front_end": FrontEnd, "cepstra": Cepstra}
_CHUNK_FRAMES = 1024
_FRAMES_PER_WRITE = 32 * _CHUNK_FRAMES
_UTTERANCES_CACHED = 512


@dataclass(frozen=True)
class Extracted:
    id: str
    speaker: str
    statics: np.ndarray
    narrowband: bool = False


def save_features(
    path: Path,
    utterances: Iterable[Extracted],
    front_end: FrontEnd,
    names_speakers: bool = True,
    shard: Mark | None = None,
) -> None:
    """Utterances must come in the order of speaker, then id. They are written as they come."""
    width = front_end.cepstra.coefficients
    ids, speakers, lengths, checksums, narrowband, statistics = [], [], [0], [], [], bytearray()
    with writing(path, "features", TYPES, asdict(front_end)) as out:
        stored = out.file.create_dataset(
            "statics", (0, width), np.float32, maxshape=(None, width), chunks=(_CHUNK_FRAMES, width)
        )
        waiting: list[np.ndarray] = []

        def flush() -> None:
            block, start = np.concatenate([np.zeros((0, width), np.float32), *waiting]), len(stored)
            stored.resize(start + len(block), axis=0)
            stored[start:] = block
            waiting.clear()
            out.check()

        unwritten = 0
        for utterance in utterances:
            statics = utterance.statics.astype(np.float32, copy=False)
            ids.append(utterance.id)
            speakers.append(utterance.speaker)
            lengths.append(len(statics))
            checksums.append(checksum(statics))
            narrowband.append(utterance.narrowband)
            statistics += mean_statistics(statics, front_end).tobytes()
            waiting.append(statics)
            unwritten += len(statics)
            if unwritten > _FRAMES_PER_WRITE:
                flush()
                unwritten = 0
        flush()
        index = {
            "front_end": front_end,
            "ids": ids,
            "speakers": speakers,
            "names_speakers": names_speakers,
            "offsets": np.cumsum(lengths, dtype=np.int64),
            "checksums": np.array(checksums, np.uint32),
            "narrowband": np.array(narrowband, bool),
            "statistics": np.frombuffer(statistics, np.float64).reshape(-1, width + 1),
            "shard": shard,
        }
        out.put("index", index)


def warn_of_narrow_band(source: object, narrow: list[str], total: int, front_end: FrontEnd) -> None:
    # A lone utterance among many can be all vowels.
    if len(narrow) > total / 10:
        log.warning(
            "%s: %d of %d utterances (%s) have no sound above 4 kHz, like 8 kHz or telephone audio, but the "
            "features reach %g Hz. The missing band costs accuracy: record at 16 kHz, or use a "
            "narrowband model",
            source,
            len(narrow),
            total,
            sample_of(narrow, 2),
            front_end.cepstra.high_hz,
        )


class StoredCorpus(Corpus):
    def __init__(self, path: Path) -> None:
        self._reader = reader = Reader(path, "features", TYPES)
        with reader.guarded():
            index = reader.get("index")
            super().__init__(
                str(path), index["ids"], index["speakers"], index["front_end"], index["names_speakers"]
            )
            self.offsets, self.narrowband, self.shard = index["offsets"], index["narrowband"], index["shard"]
            self._checksums, self._statistics = index["checksums"], index["statistics"]
            self._stored = reader.dataset("statics")

    @property
    def identity(self) -> str:
        return hashlib.sha256(
            repr((self.ids, self.speakers)).encode() + self._checksums.tobytes()
        ).hexdigest()

    def statics(self, index: int) -> np.ndarray:
        with self._reader.guarded():
            statics = self._stored[int(self.offsets[index]) : int(self.offsets[index + 1])]
        if checksum(statics) != self._checksums[index]:
            raise self._reader.damaged(
                f"{'NaN' if np.isnan(statics).any() else 'wrong checksum'} in utterance {self.ids[index]}"
            )
        return statics

    def statistics(self, index: int) -> np.ndarray:
        return self._statistics[index]

    def is_narrowband(self, index: int) -> bool:
        return bool(self.narrowband[index])

    def extracted(self, index: int) -> Extracted:
        return Extracted(
            self.ids[index], self.speakers[index], self.statics(index), self.is_narrowband(index)
        )

    def fit_to(self, model: Model) -> None:
        """Refuse another front end, and take from the model what the features leave open."""
        if differences := self.front_end.differences(model.front_end):
            raise AsrtkError(
                f"{self.name} has another front end than {model.name}: {'; '.join(differences)}. "
                f"Make the features with `asrtk extract-mfcc --like {model.name}`"
            )
        self.front_end = model.front_end


class AudioCorpus(Corpus):
    def __init__(self, data: "DataDir", front_end: FrontEnd) -> None:
        ids, speakers = [u.id for u in data.utterances], [u.speaker for u in data.utterances]
        super().__init__(str(data.path), ids, speakers, front_end, data.names_speakers)
        self.data, self.skips = data, data.skips
        self._narrowband: dict[int, bool] = {}
        # A speaker's mean needs a pass of its own, and adaptation makes several.
        self._cached = functools.lru_cache(_UTTERANCES_CACHED)(self.extracted)
        self._statistics = functools.cache(super().statistics)

    @property
    def identity(self) -> str:
        # Sizes, not times: those differ between copies of the audio on several hosts.
        paths = dict.fromkeys(u.recording.path for u in self.data.utterances)
        sizes = [path.stat().st_size for path in paths if path is not None]
        return run_digest(self.data.utterances, sizes)

    def extracted(self, index: int) -> Extracted:
        from asrtk.formats.audio import audio_blocks
        from asrtk.frontend.mfcc import compute_statics

        utterance, cepstra = self.data.utterances[index], self.front_end.cepstra
        statics = compute_statics(audio_blocks(utterance.recording, cepstra.sample_rate), cepstra)
        self._narrowband[index] = statics.narrowband
        return Extracted(utterance.id, utterance.speaker, statics.vectors, statics.narrowband)

    def statics(self, index: int) -> np.ndarray:
        return self._cached(index).statics

    def statistics(self, index: int) -> np.ndarray:
        return self._statistics(index)

    def is_narrowband(self, index: int) -> bool:
        return self._cached(index).narrowband

    def finish(self) -> None:
        narrow = [self.ids[index] for index, lacks in sorted(self._narrowband.items()) if lacks]
        warn_of_narrow_band(self.name, narrow, len(self._narrowband), self.front_end)
        self._narrowband.clear()


def commonest_rate(data: "DataDir") -> int:
    """Judged from a spread of the recordings, the same for every shard."""
    from asrtk.formats.audio import sample_rate

    rates: Counter[int] = Counter()
    step = max(1, len(data.utterances) // 50)
    for utterance in data.utterances[::step]:
        try:
            rates[sample_rate(utterance.recording)] += 1
        except UtteranceError:
            continue  # named when its turn comes
    return max(sorted(rates), key=rates.__getitem__, default=16000)


def open_corpus(path: Path, model: Model | None, allow_commands: bool = False) -> Corpus:
    """Open FEATS: a features file, a data directory, a folder of recordings or one audio file."""
    if is_hdf5(path):
        stored = StoredCorpus(path)
        if not len(stored):
            raise AsrtkError(f"{path}: holds no utterance; is it one empty shard?")
        if model is not None:
            stored.fit_to(model)
        narrow = [stored.ids[index] for index in np.flatnonzero(stored.narrowband)]
        warn_of_narrow_band(path, narrow, len(stored), stored.front_end)
        return stored
    from asrtk.formats.datadir import read_data
    from asrtk.frontend.settings import MfccOptions

    data = read_data(path, allow_commands=allow_commands, with_text=False)
    return AudioCorpus(data, model.front_end if model else MfccOptions().front_end(commonest_rate(data)))
