"""The time and memory that it takes to hear twenty speakers by turns, each with a copy of one adaptation."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
from peers.peer_files import read_table

import asrtk

SPEAKERS = 20


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def main(model: str, adaptation: str, data: str) -> None:
    recogniser = asrtk.Recogniser(model, jobs=1, language="de")
    clips = [soundfile.read(path, dtype="f4")[0] for path in read_table(Path(data, "wav.scp")).values()][
        :SPEAKERS
    ]

    def seconds(samples: np.ndarray, speaker: asrtk.Adaptation | None) -> float:
        began = time.process_time()
        recogniser.transcribe(samples, speaker, rate=16000)
        return time.process_time() - began

    alone = recogniser.load_adaptation(adaptation)
    for samples in clips:
        seconds(samples, alone)
    before = resident_megabytes()
    speakers = [recogniser.load_adaptation(adaptation) for _ in clips]
    first = np.mean([seconds(samples, speaker) for samples, speaker in zip(clips, speakers, strict=True)])
    print(f"  MB a speaker: {(resident_megabytes() - before) / SPEAKERS:.1f}")
    print(f"  CPU s of a speaker's first call: {first:.3f}")
    # Each clip is heard in all three ways at once, so that a change in the machine's load affects them alike.
    times = [
        [seconds(samples, who) for who in (speaker, speaker, None)]
        for samples, speaker in zip(clips, speakers, strict=True)
    ]
    labels = "after another speaker's", "after the same speaker's", "with no adaptation"
    for label, mean in zip(labels, np.mean(times, axis=0), strict=True):
        print(f"  CPU s of a call {label}: {mean:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
