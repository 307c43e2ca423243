"""The one audio reader: any format, rate and channel count in; mono samples on the int16 scale out."""

import io
import os
import re
import shlex
import stat
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from asrtk.base import limits
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.signatures import describe_binary, foreign_audio_format, readable_audio_format
from asrtk.corpus import audio_headers

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".sph", ".nist", ".wv1", ".wv2", ".mp3", ".ogg", ".oga", ".opus", ".aif"}
    | {".aiff", ".aifc", ".au", ".caf", ".w64", ".m4a", ".mp4", ".aac", ".webm", ".wma", ".amr", ".3gp"}
)
SEGMENT_OVERSHOOT_SECONDS = 0.5  # as in Kaldi
_BLOCK_SECONDS = 60
_MOST_BLOCK_VALUES = 6_000_000
_INT16_SCALE = 32768
_LARGEST_SANE_SAMPLE = 1e10  # beyond it, power spectra overflow float32
_UNKNOWN_LENGTH = 1 << 60  # libsndfile gives a streamed FLAC file the largest count that it can

_noted: set[str] = set()
_noting = threading.Lock()


@dataclass(frozen=True)
class Recording:
    """A file or a shell command's output, or the part of one between two times in seconds."""

    path: Path | None = None
    command: str | None = None
    start: float = 0.0
    end: float | None = None

    @property
    def is_segment(self) -> bool:
        return self.start > 0 or self.end is not None

    def __str__(self) -> str:
        return str(self.path) if self.command is None else f"`{self.command}`"


def looks_like_audio(path: Path) -> bool:
    """Judge a plain file by its first bytes, and by its name if those say nothing."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        head = stream.read(64)
    if readable_audio_format(head) or foreign_audio_format(head):
        return True
    return describe_binary(head) is None and path.suffix.lower() in AUDIO_SUFFIXES


def sample_rate(recording: Recording) -> int:
    with _opened(recording) as sound:
        return sound.samplerate


def duration(recording: Recording) -> float:
    """The length in seconds. Checks the header, and reads no samples if that gives the length."""
    with _opened(recording) as sound:
        first, last = _span(sound, recording)
        if last < _UNKNOWN_LENGTH:
            return (last - first) / sound.samplerate
        return sum(map(len, _raw_blocks(sound, recording))) / sound.samplerate


def read_audio(recording: Recording, rate: int) -> np.ndarray:
    """Read mono float32 samples at `rate`, on the int16 scale."""
    blocks = list(audio_blocks(recording, rate))
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def audio_blocks(recording: Recording, rate: int) -> Iterator[np.ndarray]:
    """Yield the samples of `read_audio` about a minute at a time. No block is empty."""
    with _opened(recording) as sound:
        if sound.format == "MP3":
            _note_once("MP3", f"decoding MP3, which is lossy, as in {recording}")
        blocks = _mono_blocks(_raw_blocks(sound, recording), recording)
        if sound.samplerate != rate:
            change = f"resampling from {sound.samplerate} Hz to {rate} Hz"
            empty_band = f"; the band above {sound.samplerate // 2} Hz stays empty" * (
                sound.samplerate < rate
            )
            _note_once(change, f"{change}, as for {recording}{empty_band}")
            blocks = _resampled(blocks, sound.samplerate, rate)
        empty = True
        for block in filter(len, blocks):
            empty = False
            yield block
        if empty:
            raise UtteranceError("empty audio", f"{recording} holds no samples")


def begin_batch() -> None:
    """Forget which conversions were noted, and the output of commands."""
    _noted.clear()
    _shared_command_output.cache_clear()


def _note_once(kind: str, message: str) -> None:
    with _noting:
        if kind not in _noted:
            _noted.add(kind)
            log.info("%s", message)


def _span(sound: Any, recording: Recording) -> tuple[int, int]:
    """The first frame to read, and the one after the last."""
    rate, frames = sound.samplerate, sound.frames
    if frames == 0:
        raise UtteranceError("empty audio", f"{recording} holds no samples")
    latest = max(recording.start, recording.end or 0)
    if latest > frames / rate + SEGMENT_OVERSHOOT_SECONDS:
        raise AsrtkError(
            f"{recording}: lasts {frames / rate:.2f} s, but a segment reaches {latest:g} s; "
            "are the times in seconds?"
        )
    first = round(recording.start * rate)
    last = frames if recording.end is None else min(round(recording.end * rate), frames)
    if last <= first:
        raise UtteranceError("empty audio", f"{recording} has no samples from {recording.start:g} s on")
    if last < _UNKNOWN_LENGTH:
        _check_length(last - first, rate, recording)
    return first, last


def _check_length(frames: int, rate: int, recording: Recording) -> None:
    if frames > limits.MAX_UTTERANCE_HOURS * 3600 * rate:
        raise AsrtkError(
            f"{recording}: is longer than the limit of {limits.MAX_UTTERANCE_HOURS} hours; "
            "cut it up with a `segments` file"
        )


def _raw_blocks(sound: Any, recording: Recording) -> Iterator[np.ndarray]:
    first, last = _span(sound, recording)
    if first:
        sound.seek(first)
    step = min(_BLOCK_SECONDS * sound.samplerate, _MOST_BLOCK_VALUES // sound.channels)
    position = first
    while position < last:
        block = sound.read(min(step, last - position), dtype="float32", always_2d=True)
        if not len(block):
            break
        position += len(block)
        _check_length(position - first, sound.samplerate, recording)
        yield block
    if position < last - sound.samplerate // 10 and sound.length_is_exact:
        raise UtteranceError(
            "audio cut off", f"{recording} ends early, at {position / sound.samplerate:.2f} s"
        )


def _mono_blocks(blocks: Iterator[np.ndarray], recording: Recording) -> Iterator[np.ndarray]:
    weights = None
    for block in blocks:
        if not (block.min() > -_LARGEST_SANE_SAMPLE and block.max() < _LARGEST_SANE_SAMPLE):
            raise UtteranceError("damaged audio", f"{recording} holds NaN or infinite samples")
        if block.shape[1] == 1 or (block == block[:, :1]).all():
            yield block[:, 0] * np.float32(_INT16_SCALE)
        else:
            weights = _channel_weights(block, recording) if weights is None else weights
            yield block @ (weights * _INT16_SCALE)


def _channel_weights(block: np.ndarray, recording: Recording) -> np.ndarray:
    """Average the channels, unless a miswired cable has made them cancel."""
    channels = block.shape[1]
    power = np.square(block).mean(axis=0)
    mean = np.full(channels, 1 / channels, np.float32)
    if np.square(block @ mean).mean() < 0.01 * power.mean():
        _note_once("cancelling", f"taking the loudest channel where channels cancel, as in {recording}")
        return np.eye(channels, dtype=np.float32)[power.argmax()]
    _note_once("mixing", f"averaging unequal channels to mono, as in {recording}")
    return mean


def _resampled(blocks: Iterator[np.ndarray], old_rate: int, rate: int) -> Iterator[np.ndarray]:
    import soxr

    stream = soxr.ResampleStream(old_rate, rate, 1, dtype="float32")
    current = next(blocks, None)
    while current is not None:
        following = next(blocks, None)
        yield stream.resample_chunk(current, last=following is None)
        current = following


@contextmanager
def _mortal_process_group() -> Iterator[int]:
    """A process group that is killed when the block ends, or when this process dies, even of SIGKILL."""
    import subprocess

    at_end_of_input = ["/bin/sh", "-c", "read -r _; kill -s KILL 0"]
    with subprocess.Popen(at_end_of_input, stdin=subprocess.PIPE, process_group=0) as leader:
        yield leader.pid


def _run(command: str) -> IO[bytes]:
    """Spool a command's output to a nameless file, which takes no memory and cannot be left behind."""
    import subprocess
    import tempfile

    with ExitStack() as on_failure:
        output = on_failure.enter_context(tempfile.TemporaryFile())
        with _mortal_process_group() as group:
            done = subprocess.run(
                f"trap '' TTIN TTOU; {command}",  # a prompt on the terminal must fail, not stop the group
                shell=True,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.PIPE,
                process_group=group,
            )
        message = done.stderr.decode(errors="replace").strip()[-500:]
        if done.returncode:
            raise AsrtkError(f"`{command}` failed with status {done.returncode}: {message or 'no message'}")
        if message and not os.fstat(output.fileno()).st_size:  # a pipeline's status is only its last part's
            raise AsrtkError(f"`{command}` gave no audio: {message}")
        on_failure.pop_all()
    return output


_shared_command_output = lru_cache(maxsize=4)(_run)  # so that a recording's segments need one run


class _View(io.RawIOBase):
    """A file with a position of its own, whose WAV length field, if given, reads as the true length."""

    def __init__(self, descriptor: int, size: int, length_field: int | None) -> None:
        self.descriptor, self.size, self.position = descriptor, size, 0
        self.header = b""
        if length_field is not None:
            length = min(size - length_field - 4, 0xFFFFFFFF)
            self.header = os.pread(descriptor, length_field, 0) + length.to_bytes(4, "little")

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = max(offset + (0, self.position, self.size)[whence], 0)
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = self.header[self.position : self.position + len(buffer)]
        if self.position < self.size:
            data += os.pread(self.descriptor, len(buffer) - len(data), self.position + len(data))
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)


@cache
def _sound_file_class() -> type:
    import soundfile

    class ForwardSoundFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            # Otherwise soundfile seeks after each read: slow in Opus, inexact in MP3, fatal in streamed FLAC.
            return False

    return ForwardSoundFile


def _open_bytes(recording: Recording, stack: ExitStack) -> int:
    if recording.command is not None:
        if recording.is_segment:
            descriptor = os.dup((output := _shared_command_output(recording.command)).fileno())
            del output  # held until here, lest another thread drop it from the cache
            stack.callback(os.close, descriptor)
            return descriptor
        return stack.enter_context(_run(recording.command)).fileno()
    try:
        descriptor = os.open(str(recording.path), os.O_RDONLY | os.O_NONBLOCK)  # a pipe must not hang us
    except OSError as error:
        raise AsrtkError(f"{recording}: cannot be read: {error.strerror}") from error
    stack.callback(os.close, descriptor)
    return descriptor


def _refuse_foreign_format(head: bytes, recording: Recording) -> None:
    name = shlex.quote(str(recording.path or "FILE"))
    if foreign := foreign_audio_format(head):
        raise AsrtkError(
            f"{recording}: is {foreign} audio, which cannot be read; convert it: ffmpeg -i {name} out.wav"
        )
    if head.startswith(b"NIST_1A") and (packing := re.search(rb"embedded-([a-z]+)", head)):
        raise AsrtkError(
            f"{recording}: is SPHERE audio compressed with {packing[1].decode()}, which cannot be read; "
            f"convert it: sph2pipe -f wav {name} out.wav"
        )


def _checked_source(descriptor: int, head: bytes, size: int, recording: Recording) -> int | _View:
    """Check the header against the file's size, and choose what libsndfile is to read."""
    name, streamed, length_field = str(recording), recording.command is not None, None
    if head.startswith(b"RIFF") and head[8:12] == b"WAVE":
        length_field = audio_headers.unfilled_wav_length(descriptor, size, name, streamed=streamed)
    elif head.startswith(b"NIST_1A"):
        audio_headers.check_sphere_length(head, size, name)
    elif head.startswith(b"FORM"):
        audio_headers.check_aiff_length(head, size, name)
    elif head.startswith(b"OggS"):
        audio_headers.check_last_ogg_page(descriptor, size, name)
    # libsndfile closes a descriptor when it fails, whatever it is told, so it gets one of its own.
    return _View(descriptor, size, length_field) if streamed or length_field else os.dup(descriptor)


@contextmanager
def _opened(recording: Recording) -> Iterator[Any]:
    import soundfile

    with ExitStack() as stack:
        descriptor = _open_bytes(recording, stack)
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise AsrtkError(f"{recording}: audio must be a plain file, and this is not one")
        if not status.st_size:
            raise UtteranceError("empty audio", f"{recording} has no bytes")
        head = os.pread(descriptor, 4096, 0)
        _refuse_foreign_format(head, recording)
        source = _checked_source(descriptor, head, status.st_size, recording)
        try:
            sound = stack.enter_context(_sound_file_class()(source))
            # An MP3 file's length is an estimate, unless its encoder has left a tag.
            tagged = sound.format != "MP3" or b"Xing" in head or b"Info" in head
            sound.length_is_exact = tagged and sound.frames < _UNKNOWN_LENGTH
            _check_header(sound, recording)
            yield sound
        except soundfile.LibsndfileError as error:
            if readable_audio_format(head):
                raise UtteranceError(
                    "audio damaged or cut off", f"{recording}: {error.error_string}"
                ) from None
            kind = describe_binary(head) or "of no known audio format"
            raise UtteranceError("not audio", f"{recording} is {kind}") from None


def _check_header(sound: Any, recording: Recording) -> None:
    if not limits.MIN_SAMPLE_RATE <= sound.samplerate <= limits.MAX_SAMPLE_RATE:
        raise AsrtkError(
            f"{recording}: its rate of {sound.samplerate} Hz is outside the limits of "
            f"{limits.MIN_SAMPLE_RATE} to {limits.MAX_SAMPLE_RATE} Hz"
        )
    if sound.channels > limits.MAX_CHANNELS:
        raise AsrtkError(f"{recording}: has {sound.channels} channels; the limit is {limits.MAX_CHANNELS}")
