"""Features files."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import Mark
from asrtk.corpus.extraction import Extracted, warn_of_narrow_band
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.dynamics import mean_statistics
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.store.hdf5 import Reader, Types, checksum, writing

TYPES: Types = {"front_end": FrontEnd, "cepstra": Cepstra}
_CHUNK_FRAMES = 1024
_FRAMES_PER_WRITE = 32 * _CHUNK_FRAMES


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


class StoredCorpus(Corpus):
    def __init__(self, path: Path, excerpt: dict[str, Any] | None = None) -> None:
        """With an `excerpt`, it holds only those utterances, and the file's own lists are not read."""
        self._reader = reader = Reader(path, "features", TYPES)
        with reader.guarded():
            index = excerpt or reader.get("index")
            super().__init__(
                str(path), index["ids"], index["speakers"], index["front_end"], index["names_speakers"]
            )
            self.offsets, self.narrowband, self.shard = index["offsets"], index["narrowband"], index["shard"]
            self._checksums, self._statistics = index["checksums"], index["statistics"]
            self._stored = reader.dataset("statics")
            self._speaker_statistics |= index.get("speaker_statistics", {})

    def excerpt(self, first: int, stop: int) -> dict[str, Any]:
        speakers = dict.fromkeys(self.speakers[first:stop])
        return {
            "front_end": self.front_end,
            "ids": self.ids[first:stop],
            "speakers": self.speakers[first:stop],
            "names_speakers": self.names_speakers,
            "offsets": self.offsets[first : stop + 1],
            "checksums": self._checksums[first:stop],
            "narrowband": self.narrowband[first:stop],
            "statistics": self._statistics[first:stop],
            "speaker_statistics": {name: self._summed_statistics(self.by_speaker[name]) for name in speakers},
            "shard": None,
        }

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


def stored_corpus(path: Path, model: Model | None) -> StoredCorpus:
    """Open a features file for use."""
    stored = StoredCorpus(path)
    if not len(stored):
        raise AsrtkError(f"{path}: holds no utterance; is it one empty shard?")
    if model is not None:
        stored.fit_to(model)
    narrow = [stored.ids[index] for index in np.flatnonzero(stored.narrowband)]
    warn_of_narrow_band(path, narrow, len(stored), stored.front_end)
    return stored
