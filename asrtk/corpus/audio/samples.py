"""The one audio reader: any format, rate and channel count in; mono samples on the int16 scale out."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.memory import free_before_exit
from asrtk.corpus.audio.length import check_length
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.audio.sources import UNKNOWN_LENGTH, forget_spooled, opened

SEGMENT_OVERSHOOT_SECONDS = 0.5  # as in Kaldi
_BLOCK_SECONDS = 60
_MOST_BLOCK_VALUES = 6_000_000
_INT16_SCALE = 32768
_LARGEST_SANE_SAMPLE = 1e10  # beyond it, power spectra overflow float32

_noted_conversions: set[str] = set()
_notes_lock = threading.Lock()


def sample_rate(recording: Recording) -> int:
    with opened(recording) as sound:
        return sound.samplerate


def duration(recording: Recording) -> float:
    """The length in seconds. Checks the header, and reads no samples if that gives the length."""
    with opened(recording) as sound:
        first, stop = _span(sound, recording)
        if stop < UNKNOWN_LENGTH:
            return (stop - first) / sound.samplerate
        return sum(map(len, _raw_blocks(sound, recording))) / sound.samplerate


def read_audio(recording: Recording, rate: int) -> np.ndarray:
    """Read mono float32 samples at `rate`, on the int16 scale."""
    blocks = list(audio_blocks(recording, rate))
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def audio_blocks(recording: Recording, rate: int) -> Iterator[np.ndarray]:
    """Yield the samples of `read_audio` about a minute at a time. No block is empty."""
    with opened(recording) as sound:
        if sound.is_mp3:
            _note_once("MP3", f"decoding MP3, which is lossy, as in {recording}")
        blocks = _mono_blocks(_raw_blocks(sound, recording), recording)
        if sound.samplerate != rate:
            change = f"resampling from {sound.samplerate} Hz to {rate} Hz"
            note = f"{change}, as for {recording}"
            if sound.samplerate < rate:
                note += f"; the band above {sound.samplerate // 2} Hz stays empty"
            _note_once(change, note)
            blocks = _resampled(blocks, sound.samplerate, rate)
        is_empty = True
        for block in filter(len, blocks):
            is_empty = False
            yield block
        if is_empty:
            raise UtteranceError("empty audio", f"{recording} holds no samples")


def begin_batch() -> None:
    """Forget which conversions were noted, and the audio that was spooled."""
    _noted_conversions.clear()
    forget_spooled()


def _note_once(kind: str, message: str) -> None:
    with _notes_lock:
        if kind not in _noted_conversions:
            _noted_conversions.add(kind)
            log.info("%s", message)


def _span(sound: Any, recording: Recording) -> tuple[int, int]:
    """The first frame to read, and the one after the last."""
    rate, frames = sound.samplerate, sound.frames
    if frames == 0:
        raise UtteranceError("empty audio", f"{recording} holds no samples")
    latest_seconds = max(recording.start, recording.end or 0)
    if latest_seconds > frames / rate + SEGMENT_OVERSHOOT_SECONDS and not recording.loose:
        raise AsrtkError(
            f"{recording}: lasts {frames / rate:.2f} s, but a segment reaches {latest_seconds:g} s; "
            "are the times in seconds?"
        )
    first = round(recording.start * rate)
    stop = frames if recording.end is None else min(round(recording.end * rate), frames)
    if stop <= first:
        raise UtteranceError("empty audio", f"{recording} has no samples from {recording.start:g} s on")
    if stop < UNKNOWN_LENGTH:
        _check_length(stop - first, sound, recording)
    return first, stop


def _check_length(frames: int, sound: Any, recording: Recording) -> None:
    rate = sound.samplerate
    check_length(frames / rate, rate * sound.channels, recording, "; cut it up with a `segments` file")


def _raw_blocks(sound: Any, recording: Recording) -> Iterator[np.ndarray]:
    first, stop = _span(sound, recording)
    if first:
        sound.seek(first)
    block_frames = min(_BLOCK_SECONDS * sound.samplerate, _MOST_BLOCK_VALUES // sound.channels)
    position = first
    while position < stop:
        block = sound.read(min(block_frames, stop - position), dtype="float32", always_2d=True)
        if not len(block):
            break
        position += len(block)
        _check_length(position - first, sound, recording)
        yield block
    if position < stop - sound.samplerate // 10 and sound.length_is_exact:
        raise UtteranceError(
            "audio cut off", f"{recording} ends early, at {position / sound.samplerate:.2f} s"
        )


def _mono_blocks(blocks: Iterator[np.ndarray], recording: Recording) -> Iterator[np.ndarray]:
    weights = None
    for block in blocks:
        if not (block.min() > -_LARGEST_SANE_SAMPLE and block.max() < _LARGEST_SANE_SAMPLE):
            raise UtteranceError("damaged audio", f"{recording} holds NaN or infinite samples")
        if recording.channel is not None:
            if recording.channel >= block.shape[1]:
                raise AsrtkError(
                    f"{recording}: has {counted(block.shape[1], 'channel')}, but channel "
                    f"{recording.channel} is asked for; they count from 0"
                )
            yield block[:, recording.channel] * np.float32(_INT16_SCALE)
        elif block.shape[1] == 1 or (block == block[:, :1]).all():
            yield block[:, 0] * np.float32(_INT16_SCALE)
        else:
            weights = _channel_weights(block, recording) if weights is None else weights
            yield block @ (weights * _INT16_SCALE)


def _channel_weights(block: np.ndarray, recording: Recording) -> np.ndarray:
    """Average the channels, unless a miswired cable has made them cancel."""
    channels = block.shape[1]
    power = np.square(block).mean(axis=0)
    equal_weights = np.full(channels, 1 / channels, np.float32)
    if np.square(block @ equal_weights).mean() < 0.01 * power.mean():
        _note_once("cancelling", f"taking the loudest channel where channels cancel, as in {recording}")
        return np.eye(channels, dtype=np.float32)[power.argmax()]
    _note_once("mixing", f"averaging unequal channels to mono, as in {recording}")
    return equal_weights


def _resampled(blocks: Iterator[np.ndarray], old_rate: int, rate: int) -> Iterator[np.ndarray]:
    import soxr

    stream = soxr.ResampleStream(old_rate, rate, 1, dtype="float32")
    free_before_exit(stream)
    current = next(blocks, None)
    while current is not None:
        following = next(blocks, None)
        yield stream.resample_chunk(current, last=following is None)
        current = following
