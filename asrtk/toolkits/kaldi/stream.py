"""Kaldi's tokens, numbers, vectors and matrices, binary or text."""

import codecs
import io
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.toolkits.binary import Cursor

BINARY_MARK = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,200})(?:\r\n|\s|\Z)")
_PLAIN = {"FV": "f4", "DV": "f8", "FM": "f4", "DM": "f8"}
_COMPRESSED = {"CM": 1, "CM2": 2, "CM3": 1}  # bytes a value


class KaldiReader(Cursor):
    def __init__(self, path: Path | str, data: bytes, offset: int = 0) -> None:
        super().__init__(path, data)
        if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            raise AsrtkError(f"{path}: is UTF-16 text; save it as UTF-8")
        self.offset = offset + 3 * (data[offset : offset + 3] == codecs.BOM_UTF8)
        self.start_object()

    def start_object(self) -> None:
        self.binary = self.data[self.offset : self.offset + 2] == BINARY_MARK
        self.offset += 2 * self.binary

    def peek(self) -> str:
        match = _TOKEN.match(self.data, self.offset)
        return match[1].decode(errors="replace") if match else ""

    def token(self) -> str:
        if not (match := _TOKEN.match(self.data, self.offset)):
            raise self.damaged("cut off" if self.left < 200 else f"no token at byte {self.offset}")
        self.offset = match.end()
        return match[1].decode(errors="replace")

    def unexpected(self, expected: str, actual: str) -> AsrtkError:
        return self.damaged(
            f"expected {expected} before byte {self.offset}, found {actual[:40]!r}"
            if self.left
            else "cut off"
        )

    def expect(self, token: str) -> None:
        if (actual := self.token()) != token:
            raise self.unexpected(token, actual)

    def integer(self) -> int:
        if self.binary:
            if self.take(1) not in (b"\x04", b"\xfc"):
                raise self.damaged(f"no integer at byte {self.offset}")
            return int.from_bytes(self.take(4), "little", signed=True)
        if not re.fullmatch(r"-?[0-9]{1,9}", token := self.token()):
            raise self.unexpected("an integer", token)
        return int(token)

    def count(self) -> int:
        """Of things that take at least a byte each."""
        if not 0 <= (count := self.integer()) <= self.left:
            raise self.damaged(f"cut off: a count of {count} with {self.left} bytes left")
        return count

    def real(self) -> float:
        if self.binary:
            return float(self.array("f8" if self.take(1) == b"\x08" else "f4", 1)[0])
        return float(self._numbers([self.token()])[0])

    def integer_list(self) -> list[int]:
        if self.binary:
            return self.integers(self.count())
        self.expect("[")
        return self.integers_until("]")

    def integers_until(self, end: str) -> list[int]:
        values = []
        while self.peek() != end:
            values.append(self.integer())
        self.token()
        return values

    def _numbers(self, fields: list) -> np.ndarray:
        try:
            with np.errstate(over="ignore"):
                return np.array(fields, np.float64).astype(np.float32)
        except ValueError:
            raise self.damaged(f"rows of unequal length, or no number, before byte {self.offset}") from None

    def skip_array(self) -> bytes:
        """Pass over a vector or matrix, and return its bytes if it is binary, or the text in its brackets."""
        start = self.offset
        if not self.binary:
            if (token := self.token()) != "[":
                raise AsrtkError(
                    f"{self.path}: expected a matrix of numbers before byte {self.offset}, "
                    f"found {token[:20]!r}"
                )
            return self.until(b"]")
        if self.data[start : start + 1] == b"\x04":
            raise AsrtkError(f"{self.path}: holds integers, such as alignments, and not matrices")
        kind = self.token()
        if kind in _PLAIN:
            rows, columns = self.integer(), self.integer() if kind[1] == "M" else 1
            size = rows * columns * int(_PLAIN[kind][1])
        elif kind in _COMPRESSED:
            _, _, rows, columns = self.integers(4)
            size = rows * columns * _COMPRESSED[kind] + 8 * columns * (kind == "CM")
        else:
            raise self.unexpected("a matrix", kind)
        if min(rows, columns) < 0:
            raise self.damaged("a negative count")
        self.take(size)
        return self.data[start : self.offset]

    def matrix(self) -> np.ndarray:
        """A vector comes as one row."""
        data = self.skip_array()
        if not self.binary:
            return np.atleast_2d(self._numbers([row for line in data.splitlines() if (row := line.split())]))
        # Only this function of kaldiio is used: its others would unpickle what an archive tells them to.
        from kaldiio.matio import read_matrix_or_vector

        try:
            with np.errstate(all="ignore"):
                values = read_matrix_or_vector(io.BytesIO(BINARY_MARK + data))
                return np.atleast_2d(values).astype(np.float32) * 1  # or a signalling NaN would warn later
        except (AssertionError, ValueError):
            raise self.damaged(f"a broken matrix before byte {self.offset}") from None

    def vector(self) -> np.ndarray:
        return self.matrix().ravel()


class KaldiWriter:
    def __init__(self, binary: bool, start: bytes | None = None) -> None:
        self.binary = binary
        if start is None:
            start = BINARY_MARK if binary else b""
        self.data = bytearray(start)

    def put(self, *items: str | int | float) -> None:
        """Tokens and numbers."""
        for item in items:
            if isinstance(item, str) or not self.binary:
                self.data += f"{item} ".encode()
            else:
                self.data += b"\x04" + np.array(item, "<f4" if isinstance(item, float) else "<i4").tobytes()

    def unsigned(self, value: int) -> None:
        self.data += b"\xfc" + value.to_bytes(4, "little") if self.binary else f"{value} ".encode()

    def integer_list(self, values: Iterable[int]) -> None:
        listed = list(values)
        if self.binary:
            self.put(len(listed))
            self.data += np.array(listed, "<i4").tobytes()
        else:
            self.put("[", *listed, "]")

    def array(self, values: np.ndarray) -> None:
        values = values.astype("<f4")
        if self.binary:
            self.put("FV" if values.ndim == 1 else "FM", *values.shape)
            self.data += values.tobytes()
        else:
            rows = "\n  ".join(
                " ".join(f"{value:.9g}" for value in row) for row in np.atleast_2d(values).tolist()
            )
            self.data += (f" [ {rows} ]\n" if values.ndim == 1 else f" [\n  {rows} ]\n").encode()
