"""Audio that has no file of its own: an array of samples, or the bytes of an encoded recording."""

import hashlib
import io
import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from asrtk.base.descriptors import read_at

_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True, eq=False)
class HeldSamples:
    name: str  # for messages
    samples: np.ndarray  # frames x channels, float32, from -1 to 1
    rate: int

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.rate, self.samples.shape)).encode())
        digest.update(self.samples.reshape(-1).data)
        return digest.hexdigest()


class HeldBytes:
    """In memory, or in a nameless file, which is closed when nothing needs it any more."""

    def __init__(
        self, name: str, content: bytes | IO[bytes], raw_rate: int | None = None, *, streamed: bool = False
    ) -> None:
        self.name = name  # for messages
        self.raw_rate = raw_rate  # at which to read it as 16-bit samples, if it has no header
        self.streamed = streamed  # its writer could not go back to put the true length in the header
        self._content = content
        if isinstance(content, bytes):
            self.size = len(content)
        else:
            self.size = content.seek(0, io.SEEK_END)
            weakref.finalize(self, content.close)

    def read_at(self, count: int, offset: int) -> bytes:
        if isinstance(self._content, bytes):
            return self._content[offset : offset + count]
        return read_at(self._content.fileno(), count, offset)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.raw_rate).encode())
        for offset in range(0, self.size, _BLOCK_BYTES):
            digest.update(self.read_at(_BLOCK_BYTES, offset))
        return digest.hexdigest()


class Spool:
    """One nameless file for the bytes of many recordings, which would otherwise fill memory."""

    def __init__(self) -> None:
        import tempfile

        self.file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its recordings)
        weakref.finalize(self, self.file.close)

    def hold(self, name: str, content: bytes) -> HeldBytes:
        start = self.file.seek(0, io.SEEK_END)
        self.file.write(content)
        self.file.flush()
        return _SpooledBytes(name, self, start, len(content))


class _SpooledBytes(HeldBytes):
    def __init__(self, name: str, spool: Spool, start: int, size: int) -> None:
        super().__init__(name, b"")
        self._spool, self._start, self.size = spool, start, size

    def read_at(self, count: int, offset: int) -> bytes:
        count = max(min(count, self.size - offset), 0)
        return read_at(self._spool.file.fileno(), count, self._start + offset)
