"""Reading other toolkits' binary files: every count is checked against the bytes that are there."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_byte_blocks


def read_bytes(path: Path) -> bytes:
    """Unpacked, if they are gzip."""
    return b"".join(read_byte_blocks(path))


def as_array(data: bytes) -> np.ndarray:
    """The form in which a model's origin holds bytes."""
    return np.frombuffer(data, np.uint8)


def damaged(path: Path | str, cause: str) -> AsrtkError:
    return AsrtkError(f"{path}: damaged ({cause}); copy or make it again")


@contextmanager
def naming_file(path: Path | str) -> Iterator[None]:
    """Name the file in errors of code that does not know it."""
    try:
        yield
    except AsrtkError as error:
        raise type(error)(f"{path}: {error}") from None


class Cursor:
    def __init__(self, path: Path | str, data: bytes, order: str = "<") -> None:
        self.path, self.data, self.order, self.offset = path, data, order, 0

    @property
    def left(self) -> int:
        return len(self.data) - self.offset

    def damaged(self, cause: str) -> AsrtkError:
        return damaged(self.path, cause)

    def take(self, size: int) -> bytes:
        if size < 0:
            raise self.damaged("a negative count")
        if size > self.left:
            raise self.damaged("cut off")
        self.offset += size
        return self.data[self.offset - size : self.offset]

    def until(self, end: bytes) -> bytes:
        """The bytes before `end`, which is passed over."""
        end_offset = self.data.find(end, self.offset)
        if end_offset < 0:
            raise self.damaged("cut off")
        return self.take(end_offset + len(end) - self.offset)[: -len(end)]

    def array(self, kind: str | list, count: int) -> np.ndarray:
        dtype = np.dtype(kind).newbyteorder(">" if self.order == ">" else "<")
        return np.frombuffer(self.take(int(count) * dtype.itemsize), dtype)

    def integers(self, count: int) -> list[int]:
        return self.array("i4", count).tolist()

    def finite(self, kind: str, count: int) -> np.ndarray:
        values = self.array(kind, count)
        if not np.isfinite(values).all():
            raise self.damaged("it holds NaN or infinity")
        return values.astype(kind)
