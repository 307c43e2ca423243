"""The sound of phones, browsers and cameras, decoded by FFmpeg through PyAV. Importing this takes a while."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import IO, Any

import av
import numpy as np
import soundfile

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.corpus.audio.length import check_length

# These carry no times of their own, or none that outlast a join.
_UNTIMED_READERS = ("mp3", "aac", "amr", "ogg", "shn", "wv", "caf")
_SHORTEST_GAP_SECONDS = 0.1  # timestamps jitter by less
_MISSING_SECONDS = 1.0  # a stated duration may include the encoder's padding, which is less
_MOST_DAMAGED_SHARE = 0.1  # of the packets; the tags between joined files count as a few


class _Spool:
    """A file for libsndfile, in whose callbacks an error would be printed and lost. `check` raises it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell
        self._failure: OSError | None = None

    def write(self, data: bytes) -> int:
        unwritten = memoryview(data)
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            self._failure = error
        return len(data)

    def check(self) -> None:
        if self._failure:
            raise self._failure


def transcoded(parts: Sequence[io.RawIOBase], reader: str, name: str) -> IO[bytes]:
    """The parts in a row, at the first one's rate, in a nameless file that libsndfile can seek in."""
    with ExitStack() as on_failure:
        try:
            file = on_failure.enter_context(tempfile.TemporaryFile(buffering=0))
            spool = _Spool(file)
            with ExitStack() as stack:
                _write_frames(
                    (timed_frame for part in parts for timed_frame in _decoded_frames(part, reader, name)),
                    spool,
                    stack,
                    name,
                )
            spool.check()
        except (av.FFmpegError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise UtteranceError("audio damaged or cut off", f"{name}: {cause}") from None
        except (OSError, soundfile.LibsndfileError) as error:
            cause = error.strerror if isinstance(error, OSError) else error.error_string
            raise AsrtkError(
                f"{name}: cannot be decoded into the temporary folder: {cause}; "
                "make room there, or set TMPDIR to another folder"
            ) from None
        on_failure.pop_all()
    return file


def _decoded_frames(part: io.RawIOBase, reader: str, name: str) -> Iterator[tuple[float | None, Any]]:
    """Each frame of the sound track, with its time from the start of the file if that is known."""
    # Naming the reader keeps FFmpeg from taking the file for a playlist, and opening what that names.
    with av.open(part, "r", format=reader, metadata_errors="ignore") as container:
        if not container.streams.audio:
            raise UtteranceError("no sound", f"{name} has no sound track")
        tracks = container.streams.audio
        stream = next(
            (track for track in tracks if track.disposition & av.stream.Disposition.default), tracks[0]
        )
        if len(tracks) > 1:
            log.info("%s has %d sound tracks; reading number %d", name, len(tracks), tracks.index(stream) + 1)
        file_start, decoded_seconds, packet_count, damaged_count = (
            (container.start_time or 0) / av.time_base,
            0.0,
            0,
            0,
        )
        for packet in container.demux(stream):
            packet_count += 1
            try:
                decoded = stream.decode(packet)
            except av.InvalidDataError:
                damaged_count += 1
                continue
            for frame in decoded:
                time = None if reader in _UNTIMED_READERS or frame.time is None else frame.time - file_start
                decoded_seconds = max(decoded_seconds, time or 0) + frame.samples / frame.sample_rate
                yield time, frame
        if damaged_count > max(2, _MOST_DAMAGED_SHARE * packet_count):
            raise UtteranceError(
                "damaged audio", f"{name}: {damaged_count} of {packet_count} packets cannot be decoded"
            )
        if decoded_seconds < _stated_seconds(container, stream, reader) - _MISSING_SECONDS:
            raise UtteranceError("audio cut off", f"{name} ends early, at {decoded_seconds:.2f} s")


def _stated_seconds(container: Any, stream: Any, reader: str) -> float:
    """0 where the duration is an estimate, or may be that of a longer picture track."""
    if reader == "mov" and stream.duration:
        return float(stream.duration * stream.time_base)
    is_stated = reader in ("matroska", "asf") and len(container.streams) == 1
    return (container.duration or 0) / av.time_base if is_stated else 0.0


def _write_frames(
    frames: Iterator[tuple[float | None, Any]], spool: _Spool, stack: ExitStack, name: str
) -> None:
    output = converter = converter_format = layout = None
    frames_written = 0

    def write(samples: np.ndarray) -> None:
        nonlocal frames_written
        assert output is not None
        output.write(samples)
        spool.check()
        frames_written += len(samples)

    def convert(frame: Any) -> None:
        converted: list[Any] = converter.resample(frame) if converter else []
        for resampled in converted:
            write(resampled.to_ndarray().reshape(resampled.samples, -1).clip(-1, 1))

    for time, frame in frames:
        if output is None:
            # Sixteen bits hold all that a lossy codec does, in half the temporary space.
            subtype = "PCM_24" if frame.format.name.startswith("s32") else "PCM_16"
            layout = frame.layout
            output = stack.enter_context(
                soundfile.SoundFile(spool, "w", frame.sample_rate, layout.nb_channels, subtype, format="W64")
            )
        if converter_format != (frame_format := (frame.format.name, frame.layout.name, frame.sample_rate)):
            convert(None)
            converter, converter_format = av.AudioResampler("flt", layout, output.samplerate), frame_format
        seconds = max(time or 0, frames_written / output.samplerate)
        check_length(seconds, output.samplerate * output.channels, name)
        # A late start or a dropout becomes silence, so that subtitles keep their times.
        while time is not None and (gap := time - frames_written / output.samplerate) > _SHORTEST_GAP_SECONDS:
            write(np.zeros((round(min(gap, 10) * output.samplerate), output.channels), np.float32))
        convert(frame)
    convert(None)
    if not frames_written:
        raise UtteranceError("empty audio", f"{name} holds no samples")
