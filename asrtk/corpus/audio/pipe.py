"""Live audio from a pipe: WAV, whose length may be unknown, or bare samples."""

import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.signatures import describe_binary
from asrtk.corpus.audio.headers import is_placeholder
from asrtk.corpus.audio.live import LiveAudio
from asrtk.corpus.audio.pcm import PcmFormat, is_encoding

USUAL_RAW_RATE = 16000
_PIECE_BYTES = 1 << 14
_HEAD_BYTES = 64  # enough to tell the formats apart
_WAV_MARKS = (b"RIFF", b"RF64")
_EXTENSIBLE, _EXTENSIBLE_BYTES = 0xFFFE, 26  # its true format code ends at this byte of the chunk
_CONVERT = "convert it on the way: ffmpeg -i FILE -f wav - | asrtk listen ..."


class _Bytes:
    """A stream whose reads may be short, and which cannot seek."""

    def __init__(self, stream: IO[bytes]) -> None:
        # At exit, Python aborts if a thread is still waiting inside a buffered stream.
        self._stream, self._unread = getattr(stream, "raw", stream), b""

    def peek(self, count: int) -> bytes:
        while len(self._unread) < count and (more := self._stream.read(_PIECE_BYTES)):
            self._unread += more
        return self._unread[:count]

    def take(self, count: int) -> bytes:
        taken = self.peek(count)
        self._unread = self._unread[count:]
        return taken

    def pieces(self, count: float) -> Iterator[bytes]:
        """So many bytes, each piece as soon as it has come."""
        while count > 0 and self.peek(1):
            piece = self.take(int(min(count, len(self._unread))))
            count -= len(piece)
            yield piece

    def skip(self, count: int) -> None:
        for _ in self.pieces(count):
            pass


def _wav_format(chunk: bytes, name: str) -> PcmFormat:
    if len(chunk) < 16:
        raise AsrtkError(f"{name}: its WAV header is cut off or damaged")
    code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunk[_EXTENSIBLE_BYTES - 2 : _EXTENSIBLE_BYTES], "little")
    encoding = {1: "u8" if bits == 8 else f"s{bits}le", 3: f"f{bits}le", 6: "alaw", 7: "mulaw"}.get(code, "")
    if not is_encoding(encoding):
        raise AsrtkError(f"{name}: is compressed or unusual WAV (format {code}, {bits} bits); {_CONVERT}")
    pcm_format = PcmFormat(rate, encoding, channels)
    pcm_format.check(name)
    return pcm_format


def _wav_pieces(source: _Bytes, name: str) -> Iterator[tuple[bytes, PcmFormat]]:
    """Several files may follow each other, as from `cat`."""
    pcm_format, has_samples = None, False
    while len(header := source.take(8)) == 8:
        tag, length = struct.unpack("<4sI", header)
        if tag in _WAV_MARKS:
            source.skip(4)
            continue
        if tag == b"data":
            if pcm_format is None:
                raise AsrtkError(f"{name}: its WAV header does not give the format of the samples")
            has_samples = True
            for piece in source.pieces(math.inf if not length or is_placeholder(length) else length):
                yield piece, pcm_format
        elif tag == b"fmt ":
            pcm_format = _wav_format(source.peek(min(length, _EXTENSIBLE_BYTES)), name)
            source.skip(length)
        elif tag.isascii() and tag.decode().isprintable():
            source.skip(length)
        elif has_samples:  # the writer could not know the length, and guessed too little
            assert pcm_format is not None
            yield header, pcm_format
            yield from ((piece, pcm_format) for piece in source.pieces(math.inf))
        else:
            break
        if length % 2 and source.peek(1) == b"\0":  # the padding, which some writers leave out
            source.skip(1)
    if not has_samples:
        raise AsrtkError(f"{name}: its WAV header is cut off or damaged")


def pcm_pieces(
    stream: IO[bytes], name: str, raw_rate: int | None = None, raw_format: str = "s16le"
) -> Iterator[tuple[bytes, PcmFormat]]:
    """`raw_rate` and `raw_format` describe the samples if there is no header."""
    source = _Bytes(stream)
    if not (head := source.peek(_HEAD_BYTES)):
        raise AsrtkError(f"{name}: is empty; did the program before the pipe fail?")
    if head.startswith(_WAV_MARKS) and head[8:12] == b"WAVE":
        yield from _wav_pieces(source, name)
        return
    # Samples near zero can look like the two bytes that open a frame of MP3 or AAC.
    if not head.startswith(b"\xff") and (found := describe_binary(head)):
        raise AsrtkError(f"{name}: is {found}, and live audio must be WAV or bare samples; {_CONVERT}")
    if raw_rate is None:
        log.info(
            "%s has no header, so it is read as mono %s at %d Hz; `raw_rate=` gives another rate",
            name,
            raw_format,
            USUAL_RAW_RATE,
        )
    pcm_format = PcmFormat(raw_rate or USUAL_RAW_RATE, raw_format)
    yield from ((piece, pcm_format) for piece in source.pieces(math.inf))


@contextmanager
def piped_audio(stream: IO[bytes], name: str, raw_rate: int | None, raw_format: str) -> Iterator[LiveAudio]:
    """A thread empties the pipe, since a recorder drops audio once a few seconds of it are left unread."""
    audio = LiveAudio(name)

    def read() -> None:
        try:
            for piece, pcm_format in pcm_pieces(stream, name, raw_rate, raw_format):
                if not audio.add(piece, pcm_format, wait=True):
                    break
        except OSError as error:
            audio.end(AsrtkError(f"{name}: cannot be read: {error.strerror or error}"))
        except Exception as error:
            audio.end(error)
        audio.end()

    threading.Thread(target=read, name="pipe", daemon=True).start()
    try:
        yield audio
    finally:
        audio.end()
