"""Kaldi's wav.scp and segments."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

from asrtk.base.batch import Skips, sample_of
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.text import read_lines, tidy
from asrtk.corpus.audio.locating import bases_of, find_audio
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.labels.transcripts import by_id

LOOSE_SEGMENTS = "loose_segments"  # lists the segments that are timed only as well as subtitles are
_CHANNELS = {"A": 0, "B": 1} | {str(number): number for number in range(64)}


def read_recordings(folder: Path, allow_commands: bool, skips: Skips) -> dict[str, Recording]:
    scp = folder / "wav.scp"
    recordings = by_id(_scp_entries(scp, allow_commands), scp)
    if not recordings:
        raise AsrtkError(f"{scp}: lists no audio")
    if not (segments_file := folder / "segments").exists():
        return recordings
    segments = by_id(_segment_entries(segments_file), segments_file)
    if not any(recording in recordings for recording, *_ in segments.values()):
        raise AsrtkError(
            f"{segments_file}: no recording matches {scp}; it has "
            f"{sample_of(dict.fromkeys(segment[0] for segment in segments.values()), 3) or 'none'}, "
            f"and wav.scp has {sample_of(recordings, 3)}"
        )
    parts = {}
    loose_file = folder / LOOSE_SEGMENTS
    loose = {line for _, line in read_lines(loose_file)} if loose_file.exists() else set()
    for name, (recording, start, end, channel) in segments.items():
        if recording not in recordings:
            skips.add(name, UtteranceError("no audio", f"its recording {recording} is absent from {scp}"))
        elif start == end:
            skips.add(name, UtteranceError("empty audio", f"its segment starts and ends at {start:g} s"))
        else:
            parts[name] = dataclasses.replace(
                recordings[recording], start=start, end=end, channel=channel, loose=name in loose
            )
    return parts


def _scp_entries(scp: Path, allow_commands: bool) -> Iterator[tuple[int, str, Recording]]:
    bases = bases_of(scp)
    for number, line in read_lines(scp, verbatim=True):
        name, *location = line.split(maxsplit=1)
        name, place = tidy(name), f"{scp}, line {number}"
        if not location:
            if not name:
                continue
            raise AsrtkError(f"{place}: expected an id and then a path, found only {name}")
        if not location[0].endswith("|"):
            yield number, name, Recording(find_audio(location[0], bases, f"{place}: the audio of {name}"))
        elif allow_commands:
            yield number, name, Recording(command=location[0][:-1].strip())
        else:
            raise AsrtkError(f"{place}: {name} is a shell command; if you trust it, pass `allow_commands=`")


def _segment_entries(path: Path) -> Iterator[tuple[int, str, tuple[str, float, float | None, int | None]]]:
    for number, line in read_lines(path):
        try:
            name, recording, *times = line.split()
            start, end = (float(time.replace(",", ".")) for time in times[:2])
            channel = _CHANNELS[" ".join(times[2:]).upper()] if times[2:] else None
        except (ValueError, KeyError):
            raise AsrtkError(
                f"{path}, line {number}: expected `utterance recording start end [channel]`, "
                f"found {line[:80]!r}"
            ) from None
        if not (0 <= start < math.inf and (end == -1 or start <= end < math.inf)):
            raise AsrtkError(f"{path}, line {number}: {name} cannot run from {start:g} s to {end:g} s")
        yield number, name, (recording, start, None if end == -1 else end, channel)
