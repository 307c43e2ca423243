"""Making a recording of what a program hands over: samples, encoded bytes, a file object or a path."""

import io
import numbers
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from asrtk.base import limits
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.corpus.audio.held import HeldBytes, HeldSamples
from asrtk.corpus.audio.recording import STANDARD_INPUT, Recording

Audio: TypeAlias = ArrayLike | bytes | bytearray | memoryview | IO[bytes] | str | os.PathLike[str] | Recording

_LOUDEST_FLOAT = 16  # filters and gain overshoot 1; values beyond this are on an integer's scale
_BLOCK_BYTES = 1 << 20
_MOST_BYTES_IN_MEMORY = 32 << 20  # of a stream; a longer one goes to a nameless file


def as_recording(audio: Audio, rate: int | None = None, name: str = "the audio") -> Recording:
    """`name` stands for the audio in messages, unless it is a path.

    An array needs its `rate` in Hz. Bytes and file objects have their own, unless they are bare 16-bit
    samples. Arrays and bytes are copied, and a file object is read to its end and left open.
    """
    if isinstance(audio, Recording):
        return audio
    rate = None if rate is None else _checked_rate(rate)
    if isinstance(audio, str | os.PathLike):
        return Recording(Path(os.fsdecode(audio)))
    if isinstance(audio, bytes | bytearray) or (isinstance(audio, memoryview) and audio.format == "B"):
        return Recording(held=HeldBytes(name, bytes(audio), rate))
    if hasattr(audio, "read"):
        return Recording(held=_read_stream(audio, name, rate))
    samples = _scaled(_frames_by_channels(_as_array(audio, name), name), name)
    if rate is None:
        raise UsageError(
            f"{name}: an array does not say how fast to play it; give `rate=` in Hz, such as 16000"
        )
    return Recording(held=HeldSamples(name, samples, rate))


def standard_input() -> Recording:
    """All of standard input, which is read now."""
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError(
            "`-` reads a recording from standard input, but nothing is piped to it; "
            "pipe one in, add `< talk.wav`, or name the file"
        )
    held = _read_stream(sys.stdin.buffer, STANDARD_INPUT, None)
    if not held.size:
        raise AsrtkError(f"{STANDARD_INPUT}: is empty; did the program before the pipe fail?")
    return Recording(held=held)


def _checked_rate(rate: Any) -> int:
    if not (
        isinstance(rate, numbers.Real)
        and limits.MIN_SAMPLE_RATE <= float(rate) <= limits.MAX_SAMPLE_RATE
        and float(rate).is_integer()
    ):
        raise UsageError(
            f"`rate=` must be a whole number of Hz from {limits.MIN_SAMPLE_RATE} to "
            f"{limits.MAX_SAMPLE_RATE}, such as 16000, not {rate!r:.40}"
        )
    return int(float(rate))


def _read_stream(stream: Any, name: str, raw_rate: int | None) -> HeldBytes:
    import tempfile

    if isinstance(stream, io.TextIOBase):
        raise UsageError(f'{name}: the file is open as text; open it with "rb"')
    if getattr(stream, "closed", False):
        raise UsageError(f"{name}: the file is closed")
    with ExitStack() as on_failure:
        try:
            is_seekable = hasattr(stream, "seekable") and stream.seekable()
            block = stream.read(_BLOCK_BYTES)
            if is_seekable and isinstance(block, bytes) and not block:  # as a buffer is, once written
                stream.seek(0)
                block = stream.read(_BLOCK_BYTES)
            copy: IO[bytes] = io.BytesIO()
            while isinstance(block, bytes | bytearray) and block:
                if isinstance(copy, io.BytesIO) and copy.tell() > _MOST_BYTES_IN_MEMORY:
                    so_far, copy = copy.getvalue(), on_failure.enter_context(tempfile.TemporaryFile())
                    copy.write(so_far)
                copy.write(block)
                if copy.tell() > limits.MAX_STREAM_BYTES:
                    raise AsrtkError(f"{name}: is longer than the limit of {limits.MAX_STREAM_BYTES:,} bytes")
                block = stream.read(_BLOCK_BYTES)
            copy.flush()
        except OSError as error:
            raise AsrtkError(f"{name}: cannot be read: {error.strerror or error}") from error
        if not isinstance(block, bytes | bytearray):
            raise UsageError(f"{name}: its read() must give bytes, not {type(block).__name__}")
        on_failure.pop_all()
    content = copy.getvalue() if isinstance(copy, io.BytesIO) else copy
    return HeldBytes(name, content, raw_rate, streamed=not is_seekable)


def _as_array(audio: Any, name: str) -> np.ndarray:
    found = type(audio).__name__
    if hasattr(audio, "detach"):  # a PyTorch tensor, which may be on a GPU or of a type that NumPy lacks
        audio = audio.detach().cpu()
        audio = (audio.float() if audio.is_floating_point() else audio).numpy()
    try:
        array = np.asarray(audio)
    except (ValueError, TypeError):
        raise UsageError(
            f"{name}: expected samples, found a {found} whose parts differ in length or kind; "
            "give one recording, and its `rate=` apart from it"
        ) from None
    if array.ndim == 0:
        raise UsageError(
            f"{name}: expected an array of samples, bytes, a binary file or a path, found {found}"
        )
    if array.dtype.kind not in "fiu":
        raise UsageError(f"{name}: samples must be floats or integers, but this {found} holds {array.dtype}")
    return array


def _frames_by_channels(array: np.ndarray, name: str) -> np.ndarray:
    """Libraries differ on which axis is time, so it is taken to be the longer one."""
    if not array.size:
        return array.reshape(0, 1)
    squeezed = array.squeeze()
    if squeezed.ndim < 2:
        return squeezed.reshape(-1, 1)
    if squeezed.ndim > 2 or min(squeezed.shape) > limits.MAX_CHANNELS:
        raise UsageError(
            f"{name}: an array of shape {array.shape} is not one recording; expected (samples,), "
            f"(samples, channels) or (channels, samples), with at most {limits.MAX_CHANNELS} channels"
        )
    return squeezed if squeezed.shape[0] >= squeezed.shape[1] else squeezed.T


def _scaled(array: np.ndarray, name: str) -> np.ndarray:
    """A float32 copy from -1 to 1. NaN is left for the reader, which skips one utterance for it."""
    with np.errstate(over="ignore"):
        samples = np.array(array, np.float32, order="C")
    peak = max(float(samples.max(initial=0)), -float(samples.min(initial=0)))
    if array.dtype.kind == "f":
        if _LOUDEST_FLOAT < peak < np.inf:
            raise UsageError(
                f"{name}: float samples must lie from -1 to 1, but these reach {peak:g}; "
                "if they are 16-bit values, divide them by 32768"
            )
        return samples
    if peak > 2 ** (32 if array.dtype.kind == "u" else 31):
        raise UsageError(f"{name}: integer samples must fit 32 bits, but these reach {peak:g}")
    # Lists and casts put 16-bit values into wider integers. As 32-bit samples they would be silence.
    fits_16_bits = peak <= 2 ** (16 if array.dtype.kind == "u" else 15)
    full_scale = 2**7 if array.dtype.itemsize == 1 else 2**15 if fits_16_bits else 2**31
    if array.dtype.kind == "u":
        samples -= full_scale
    samples /= full_scale
    return samples
