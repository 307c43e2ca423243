"""The time and memory that it takes to hear twenty speakers by turns, each with a copy of one adaptation."""

import resource
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import soundfile
from peers.peer_files import read_table

import asrtk

SPEAKERS, REPEATS = 20, 2


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def main(model: str, adaptation: str, data: str) -> None:
    recogniser = asrtk.Recogniser(model, jobs=1, language="de")
    clips = [soundfile.read(path, dtype="f4")[0] for path in read_table(Path(data, "wav.scp")).values()][
        :SPEAKERS
    ]

    def seconds(speakers: Sequence[asrtk.Adaptation | None]) -> float:
        began = time.process_time()
        for samples, speaker in zip(clips, speakers, strict=True):
            recogniser.transcribe(samples, speaker, rate=16000)
        return (time.process_time() - began) / len(clips)

    alone = [recogniser.load_adaptation(adaptation)] * SPEAKERS
    seconds(alone)
    before = resident_megabytes()
    by_turns = [recogniser.load_adaptation(adaptation) for _ in range(SPEAKERS)]
    first = seconds(by_turns)
    print(f"  MB a speaker: {(resident_megabytes() - before) / SPEAKERS:.1f}")
    print(f"  CPU s of a speaker's first call: {first:.3f}")
    for label, speakers in (
        ("no adaptation", [None] * SPEAKERS),
        ("one speaker", alone),
        ("twenty by turns", by_turns),
    ):
        print(f"  CPU s a call, {label}: {min(seconds(speakers) for _ in range(REPEATS)):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
