"""Opening a recording for libsndfile, by way of FFmpeg where libsndfile would not read all of it."""

import os
import re
import shlex
import stat
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import IO, Any

import numpy as np

from asrtk.base import limits
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.signatures import container_format, describe_binary, readable_audio_format
from asrtk.corpus.audio import headers
from asrtk.corpus.audio.commands import command_output
from asrtk.corpus.audio.content import Content, ContentFile, FileContent
from asrtk.corpus.audio.held import HeldBytes, HeldSamples
from asrtk.corpus.audio.recording import RAW_SUFFIXES, STANDARD_INPUT, Recording

UNKNOWN_LENGTH = 1 << 60  # libsndfile gives a streamed FLAC file the largest count that it can
_RECORDINGS_SPOOLED = 4
_RAW_SUBTYPES = {
    "s16": "PCM_16",
    "s24": "PCM_24",
    "s32": "PCM_32",
    "f32": "FLOAT",
    "u8": "PCM_U8",
    "mul": "ULAW",
    "ala": "ALAW",
}

RAW_FORMATS = ("s16le", "s16be", "s24le", "s32le", "f32le", "u8", "mulaw", "alaw")
_named_raw_form: ContextVar[dict[str, Any] | None] = ContextVar("named_raw_form", default=None)
_spooled: dict[Hashable, tuple[threading.Lock, list[IO[bytes] | None]]] = {}
_spool_lock = threading.Lock()


def _soundfile_arguments(rate: int, form: str) -> dict[str, Any]:
    return {
        "format": "RAW",
        "samplerate": rate,
        "channels": 1,
        "subtype": _RAW_SUBTYPES[form[:3]],
        "endian": "BIG" if form.endswith("be") else "LITTLE",
    }


@contextmanager
def headerless(rate: int, form: str) -> Iterator[None]:
    """Read audio that has no header as mono samples of this rate and form, such as s16le."""
    token = _named_raw_form.set(_soundfile_arguments(rate, form))
    try:
        yield
    finally:
        _named_raw_form.reset(token)


def forget_spooled() -> None:
    with _spool_lock:
        _spooled.clear()


def _spooled_once(key: Hashable, make: Callable[[], IO[bytes] | None]) -> IO[bytes] | None:
    """The latest few are kept, so that a recording's segments need one run or one decoding."""
    with _spool_lock:
        lock, result_slot = _spooled[key] = _spooled.pop(key, (threading.Lock(), []))
        if len(_spooled) > _RECORDINGS_SPOOLED:
            del _spooled[next(iter(_spooled))]
    with lock:
        if not result_slot:
            result_slot.append(make())
    return result_slot[0]


def _spooled_content(file: IO[bytes], stack: ExitStack, *, streamed: bool = False) -> FileContent:
    """With a descriptor that outlives the file's place among the spooled ones."""
    descriptor = os.dup(file.fileno())
    stack.callback(os.close, descriptor)
    return FileContent(descriptor, os.fstat(descriptor), streamed)


@cache
def _sound_file_class() -> type:
    import soundfile

    class ForwardSoundFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            # Otherwise soundfile seeks after each read: slow in Opus, inexact in MP3, fatal in streamed FLAC.
            return False

    return ForwardSoundFile


def _open_content(recording: Recording, stack: ExitStack) -> Content:
    if isinstance(recording.held, HeldBytes):
        return recording.held
    if (command := recording.command) is not None:
        shared = _spooled_once(command, lambda: command_output(command)) if recording.is_segment else None
        return _spooled_content(shared or stack.enter_context(command_output(command)), stack, streamed=True)
    # A pipe must not hang us, and Windows must not take the bytes for text.
    flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(str(recording.path), flags)
    except OSError as error:
        raise AsrtkError(f"{recording}: cannot be read: {error.strerror}") from error
    stack.callback(os.close, descriptor)
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode):
        raise AsrtkError(f"{recording}: audio must be a plain file, and this is not one")
    return FileContent(descriptor, status)


def _refuse_packed_sphere(head: bytes, recording: Recording) -> None:
    if head.startswith(b"NIST_1A") and (packing := re.search(rb"embedded-([a-z]+)", head)):
        raise AsrtkError(
            f"{recording}: is SPHERE audio compressed with {packing[1].decode()}, which cannot be read; "
            f"convert it: sph2pipe -f wav {shlex.quote(str(recording.path or 'FILE'))} out.wav"
        )


def _raw_form(head: bytes, recording: Recording) -> dict[str, Any]:
    """How to read the file if it has no header, and else nothing."""
    if isinstance(held := recording.held, HeldBytes) and held.raw_rate:
        has_header = describe_binary(head) and not headers.only_resembles_a_frame(head)
        return {} if has_header else _soundfile_arguments(held.raw_rate, "s16le")
    has_raw_suffix = recording.path is not None and recording.path.suffix.lower() in RAW_SUFFIXES
    # Samples near zero can look like the two bytes that open a frame of MP3 or AAC.
    if describe_binary(head) and not ((has_raw_suffix or held) and head.startswith(b"\xff")):
        return {}
    if has_raw_suffix and not _named_raw_form.get():
        raise AsrtkError(
            f"{recording}: has no header; give its rate with `raw_rate=` HZ, "
            "and `raw_format=` unless it is 16-bit"
        )
    return _named_raw_form.get() or {}


def _transcoded(content: Content, head: bytes, name: str) -> IO[bytes] | None:
    """A plain copy of audio that libsndfile would refuse or read only in part. None for all other audio."""
    libsndfile_format, container = readable_audio_format(head), container_format(head)
    reader, part_starts = container[1] if container and not libsndfile_format else None, [0]
    if libsndfile_format == "MP3":
        container_after_tag = container_format(content.read_at(16, headers.id3_length(head)))
        reader = (
            container_after_tag[1]
            if container_after_tag
            else None
            if headers.is_one_counted_mp3(content)
            else "mp3"
        )
    elif libsndfile_format == "Ogg":
        headers.check_last_ogg_page(content, name)
        part_starts = headers.ogg_links(content)
        reader = (
            "ogg"
            if len(part_starts) > 1 or not re.match(rb".{27,282}?(\x01vorbis|OpusHead)", head, re.DOTALL)
            else None
        )
    elif libsndfile_format == "CAF" and head[28:32] in (b"aac ", b"opus"):
        reader = "caf"
    if reader is None:
        return None
    from asrtk.corpus.audio.transcoding import transcoded

    parts = zip(part_starts, [*part_starts[1:], content.size], strict=True)
    return transcoded([ContentFile(content, start, end) for start, end in parts], reader, name)


def _checked_source(content: Content, head: bytes, recording: Recording) -> int | ContentFile:
    """Check the header against the file's size, and choose what libsndfile is to read."""
    name, length_field = str(recording), None
    if head.startswith(b"RIFF") and head[8:12] == b"WAVE":
        length_field = headers.unfilled_wav_length(content, name)
    elif head.startswith(b"NIST_1A"):
        headers.check_sphere_length(head, content.size, name)
    elif head.startswith(b"FORM"):
        headers.check_aiff_length(head, content.size, name)
    # On Windows, a DLL may not share our descriptors.
    if not isinstance(content, FileContent) or content.streamed or length_field or sys.platform == "win32":
        return ContentFile(content, length_field=length_field)
    # libsndfile closes a descriptor when it fails, whatever it is told, so it gets a copy.
    return os.dup(content.descriptor)


def _source(content: Content, head: bytes, recording: Recording, stack: ExitStack) -> int | ContentFile:
    if container_format(head) or readable_audio_format(head) in ("MP3", "Ogg", "CAF"):
        key = str(recording), content.digest
        if copy := _spooled_once(key, lambda: _transcoded(content, head, str(recording))):
            return ContentFile(_spooled_content(copy, stack))
    return _checked_source(content, head, recording)


class _ArraySound:
    """Held samples, behind the part of a SoundFile that the reader uses."""

    is_mp3, length_is_exact = False, True

    def __init__(self, held: HeldSamples) -> None:
        self._samples, self._position, self.samplerate = held.samples, 0, held.rate
        self.frames, self.channels = held.samples.shape

    def seek(self, frame: int) -> None:
        self._position = frame

    def read(self, frames: int, **_layout: object) -> np.ndarray:
        block = self._samples[self._position : self._position + frames]
        self._position += len(block)
        return block


@contextmanager
def opened(recording: Recording) -> Iterator[Any]:
    """A SoundFile, which also says whether it `is_mp3` and whether its `length_is_exact`."""
    if isinstance(recording.held, HeldSamples):
        yield _ArraySound(recording.held)
        return
    import soundfile

    with ExitStack() as stack:
        content = _open_content(recording, stack)
        if not content.size:
            raise UtteranceError("empty audio", f"{recording} has no bytes")
        head = content.read_at(4096, 0)
        _refuse_packed_sphere(head, recording)
        raw_form = _raw_form(head, recording)
        source = ContentFile(content) if raw_form else _source(content, head, recording, stack)
        try:
            sound = stack.enter_context(_sound_file_class()(source, **raw_form))
            sound.is_mp3 = not raw_form and readable_audio_format(head) == "MP3"
            sound.length_is_exact = sound.frames < UNKNOWN_LENGTH
            _check_header(sound, recording)
            yield sound
        except soundfile.LibsndfileError as error:
            if readable_audio_format(head):
                raise UtteranceError(
                    "audio damaged or cut off", f"{recording}: {error.error_string}"
                ) from None
            is_from_program = recording.held is not None and recording.held.name != STANDARD_INPUT
            option = "`rate=`" if is_from_program else "`raw_rate=`"
            kind = describe_binary(head) or f"of no known audio format; headerless samples need {option}"
            raise UtteranceError("not audio", f"{recording} is {kind}") from None


def _check_header(sound: Any, recording: Recording) -> None:
    if not limits.MIN_SAMPLE_RATE <= sound.samplerate <= limits.MAX_SAMPLE_RATE:
        raise AsrtkError(
            f"{recording}: its rate of {sound.samplerate} Hz is outside the limits of "
            f"{limits.MIN_SAMPLE_RATE} to {limits.MAX_SAMPLE_RATE} Hz"
        )
    if sound.channels > limits.MAX_CHANNELS:
        raise AsrtkError(f"{recording}: has {sound.channels} channels; the limit is {limits.MAX_CHANNELS}")
