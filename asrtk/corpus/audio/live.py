"""Audio that is still being made. It waits here while the model is busy, up to a bound."""

import queue
import threading
from collections.abc import Iterator

import numpy as np

from asrtk.base.batch import log
from asrtk.corpus.audio.pcm import PcmDecoder, PcmFormat

_MOST_SECONDS_WAITING = 60
_POLL_SECONDS = 0.1


class LiveAudio:
    """One thread adds pieces, and another reads them as samples."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.seconds_waiting = 0.0
        self._pieces: queue.SimpleQueue[tuple[bytes, PcmFormat]] = queue.SimpleQueue()
        self._room = threading.Condition()
        self._has_ended = self._has_lost_audio = False
        self._failure: Exception | None = None

    def add(self, piece: bytes, pcm_format: PcmFormat, wait: bool) -> bool:
        """Returns whether more is wanted. Without `wait`, a piece that finds no room is lost."""
        with self._room:
            while wait and self.seconds_waiting >= _MOST_SECONDS_WAITING and not self._has_ended:
                self._room.wait(_POLL_SECONDS)
            if self._has_ended:
                return False
            if self.seconds_waiting >= _MOST_SECONDS_WAITING:
                self.note_loss()
            else:
                self.seconds_waiting += pcm_format.seconds(len(piece))
                self._pieces.put((piece, pcm_format))
        return True

    def note_loss(self) -> None:
        self._has_lost_audio = True

    def end(self, failure: Exception | None = None) -> None:
        """What has arrived is still read. This takes no lock, so a signal's handler may call it."""
        if not self._has_ended:
            self._failure, self._has_ended = failure, True

    def blocks(self, rate: int) -> Iterator[np.ndarray]:
        """Mono samples from -1 to 1, until the audio ends."""
        decoder, has_warned = PcmDecoder(rate), False
        while not (self._has_ended and self._pieces.empty()):
            try:
                piece, pcm_format = self._pieces.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            with self._room:
                self.seconds_waiting -= pcm_format.seconds(len(piece))
                self._room.notify()
            if self._has_lost_audio and not has_warned:
                has_warned = True
                log.warning("%s: some audio was lost, as this machine cannot keep up with it", self.name)
            yield decoder.decode(piece, pcm_format)
        yield decoder.flush()

    def raise_failure(self) -> None:
        """Of the source, if one ended the audio."""
        if self._failure:
            raise self._failure
