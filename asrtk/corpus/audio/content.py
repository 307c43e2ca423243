"""The encoded bytes of a recording, wherever they are, for several threads to read at any offset."""

import io
import os
from typing import Any, Protocol

from asrtk.base.descriptors import read_at


class Content(Protocol):
    size: int
    streamed: bool  # its writer could not go back to put the true length in the header

    @property
    def digest(self) -> str:
        """It changes when the bytes do."""

    def read_at(self, count: int, offset: int) -> bytes: ...


class FileContent:
    def __init__(self, descriptor: int, status: os.stat_result, streamed: bool = False) -> None:
        self.descriptor, self.size, self.streamed = descriptor, status.st_size, streamed
        self.digest = f"{status.st_size} bytes at {status.st_mtime_ns}"

    def read_at(self, count: int, offset: int) -> bytes:
        return read_at(self.descriptor, count, offset)


class ContentFile(io.RawIOBase):
    """A stretch of the content as a file object. A WAV `length_field` reads as the true length."""

    def __init__(
        self, content: Content, start: int = 0, end: int | None = None, length_field: int | None = None
    ) -> None:
        self.content, self.start, self.position = content, start, 0
        self.size = (content.size if end is None else end) - start
        self.header = b""
        if length_field is not None:
            length = min(self.size - length_field - 4, 0xFFFFFFFF)
            self.header = content.read_at(length_field, 0) + length.to_bytes(4, "little")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = max(offset + (0, self.position, self.size)[whence], 0)
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = self.header[self.position : self.position + len(buffer)]
        if self.position < self.size:
            count = min(len(buffer), self.size - self.position) - len(data)
            data += self.content.read_at(max(count, 0), self.start + self.position + len(data))
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)
