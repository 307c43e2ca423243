"""Sphinx's binary arrays: Gaussians, weights, transitions and feature transforms."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.toolkits.binary import Cursor

_BYTE_ORDER_MARK = 0x11223344
_NATS_PER_STEP = 1024 * math.log(1.0001)  # of a weight in a sendump
_MAX_STEPS = 159


def _checksum(words: np.ndarray) -> int:
    total = 0
    for word in words.tolist():
        total = ((total << 20 | total >> 12) + word) & 0xFFFFFFFF
    return total


class _S3File(Cursor):
    def __init__(self, path: Path, data: bytes) -> None:
        super().__init__(path, data)
        if not data.startswith(b"s3\n"):
            raise AsrtkError(f"{path}: not a Sphinx parameter file, which starts with `s3`")
        self.has_checksum = b"chksum0" in self.until(b"endhdr\n")
        mark = self.take(4)
        if _BYTE_ORDER_MARK not in (int.from_bytes(mark, "little"), int.from_bytes(mark, "big")):
            raise self.damaged("no byte-order mark")
        self.order, self.start = ">" if mark[0] == 0x11 else "<", self.offset

    def sizes(self, count: int) -> list[int]:
        sizes = self.integers(count)
        if min(sizes) < 1:
            raise self.damaged("a size below 1")
        return sizes

    def values(self, expected: int) -> np.ndarray:
        if (count := self.integers(1)[0]) != expected:
            raise self.damaged(f"{count} values where its sizes make {expected}")
        values = self.finite("f4", count)
        words = np.frombuffer(self.data[self.start : self.offset], self.order + "u4")
        if self.has_checksum and self.array("u4", 1)[0] != _checksum(words):
            raise self.damaged("wrong checksum")
        return values


def _s3_bytes(sizes: Sequence[int], values: np.ndarray) -> bytes:
    numbers = np.array([_BYTE_ORDER_MARK, *sizes, values.size], "<i4")
    return b"s3\nversion 1.0\n  endhdr\n" + numbers.tobytes() + values.astype("<f4").tobytes()


def parse_gaussians(path: Path, data: bytes) -> list[np.ndarray]:
    """Per stream, [codebooks, Gaussians, dimension]."""
    file = _S3File(path, data)
    codebooks, streams, gaussians = file.sizes(3)
    widths = file.sizes(streams)
    if (
        file.data[file.offset : file.offset + 4]
        == np.array([codebooks * gaussians * sum(w * w for w in widths) % 2**32], file.order + "u4").tobytes()
        and max(widths) > 1
    ):
        raise AsrtkError(f"{path}: holds full covariance matrices; only diagonal ones are supported")
    rows = file.values(codebooks * gaussians * sum(widths)).reshape(codebooks, -1)
    parts = np.split(rows, gaussians * np.cumsum(widths)[:-1], axis=1)
    return [part.reshape(codebooks, gaussians, -1) for part in parts]


def gaussians_bytes(streams: Sequence[np.ndarray]) -> bytes:
    codebooks, gaussians, _ = streams[0].shape
    rows = np.hstack([stream.reshape(codebooks, -1) for stream in streams])
    return _s3_bytes([codebooks, len(streams), gaussians, *(stream.shape[2] for stream in streams)], rows)


def parse_array(path: Path, data: bytes) -> np.ndarray:
    """Mixture weights, transition matrices and feature transforms all have three axes."""
    file = _S3File(path, data)
    shape = file.sizes(3)
    return file.values(math.prod(shape)).reshape(shape)


def array_bytes(array: np.ndarray) -> bytes:
    return _s3_bytes(array.shape, array)


def parse_sendump(path: Path, data: bytes, shape: tuple[int, int, int]) -> np.ndarray:
    """Quantised weights of the `shape` [senones, streams, Gaussians]. They sum to a little below 1."""
    senones, streams, gaussians = shape
    file = Cursor(path, data, "<" if 0 < int.from_bytes(data[:4], "little") < 1000 else ">")
    header: dict[bytes, int] = {}
    while length := file.integers(1)[0]:
        name, _, value = file.take(length).rstrip(b"\0").partition(b" ")
        if value.isdigit() and len(value) < 10:
            header[name] = int(value)
    clusters, bits = header.get(b"cluster_count", 0), header.get(b"cluster_bits", 8)
    if (clusters, bits) not in ((0, 8), (15, 4), (16, 4)):
        raise AsrtkError(f"{path}: {clusters} clusters of {bits} bits are not supported")
    stated = [header.get(b"mixture_count", gaussians), header.get(b"model_count", senones)]
    rows, columns = stated if clusters else file.integers(2)
    # Rows of old files are padded to four bytes.
    if (
        rows != gaussians
        or not 0 <= columns - senones < 4
        or header.get(b"feature_count", streams) != streams
    ):
        raise AsrtkError(
            f"{path}: has {columns} senones of {rows} Gaussians, but the model has {senones} of {gaussians} "
            f"in {streams} streams"
        )
    if clusters:
        table = file.array("u1", 16)
        pairs = file.array("u1", streams * rows * ((columns + 1) // 2))
        steps = table[np.column_stack([pairs & 15, pairs >> 4])]
    else:
        steps = file.array("u1", streams * rows * columns)
    steps = steps.reshape(streams, rows, -1)[:, :, :senones].transpose(2, 0, 1)
    return np.exp(-_NATS_PER_STEP * np.arange(256)).astype(np.float32)[steps]


def sendump_bytes(weights: np.ndarray) -> bytes:
    """Quantise [senones, streams, Gaussians] as PocketSphinx does on loading."""
    senones, streams, gaussians = weights.shape
    # PocketSphinx truncates to whole units of the logarithm's base before it rounds up to steps.
    costs = np.log(np.maximum(weights, np.float32(1e-20))) / np.float32(-_NATS_PER_STEP) - np.float32(
        1 / 1024
    )
    steps = np.clip(np.floor(costs) + 1, 0, _MAX_STEPS).astype(np.uint8)
    lines = ["mixture weights", "[stream, Gaussian, senone]", "cluster_count 0", f"feature_count {streams}"]
    padded = (line.encode().ljust(len(line) // 4 * 4 + 4, b"\0") for line in lines)
    header = b"".join(len(line).to_bytes(4, "little") + line for line in padded)
    return header + np.array([0, gaussians, senones], "<i4").tobytes() + steps.transpose(1, 2, 0).tobytes()
