"""The delay of `asrtk listen`, from the end of speech to its line, on audio that is piped in real time.

usage: listening.py MODEL FOLDER [--count N] [options of asrtk listen]

The end of speech is where Silero's detector finds it in the whole recording.
"""

import argparse
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.datadir import read_data
from asrtk.neural.whisper.voice_activity import RATE, speech_stretches

BLOCK = RATE // 50
GAP_SECONDS = 3
NOISE = 10  # on the int16 scale, since no microphone gives digital silence


def talk(folder: Path, count: int) -> tuple[np.ndarray, list[float]]:
    """The recordings with gaps between them, and the time at which the speech of each ends."""
    parts, ends = [np.zeros(RATE)], []
    for utterance in read_data(folder, with_text=False).utterances[:count]:
        samples = read_audio(utterance.recording, RATE)
        if stretches := speech_stretches(samples):
            ends.append(sum(map(len, parts)) / RATE + stretches[-1].end)
            parts += [samples, np.zeros(GAP_SECONDS * RATE)]
    joined = np.concatenate(parts)
    joined += np.random.default_rng(0).normal(0, NOISE, len(joined))
    return joined.clip(-32768, 32767).astype("<i2"), ends


def timed_lines(samples: np.ndarray, arguments: list[str]) -> list[tuple[float, str]]:
    """Each line that is printed, with its time on the audio's clock."""
    call = [sys.executable, "-m", "asrtk", "listen", *arguments, "--input", "-", "--raw-rate", str(RATE)]
    pipe = subprocess.PIPE
    with subprocess.Popen(call, stdin=pipe, stdout=pipe, stderr=pipe) as process:
        for note in process.stderr:
            if note.startswith(b"listening to"):
                break
            sys.stderr.write(note.decode())
        else:
            sys.exit("asrtk listen did not start")
        began = time.monotonic()

        def play() -> None:
            for start in range(0, len(samples), BLOCK):
                time.sleep(max(began + (start + BLOCK) / RATE - time.monotonic(), 0))
                process.stdin.write(samples[start : start + BLOCK].tobytes())
                process.stdin.flush()
            process.stdin.close()

        threading.Thread(target=play, daemon=True).start()
        lines = [(time.monotonic() - began, line.decode().strip()) for line in process.stdout]
        sys.stderr.write(process.stderr.read().decode())
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("model")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=20, help="recordings to play")
    given, options = parser.parse_known_args()
    samples, ends = talk(given.folder, given.count)
    lines, delays = timed_lines(samples, [given.model, *options]), []
    for end, next_end in zip(ends, [*ends[1:], np.inf], strict=True):
        # A recording with a long pause gives two lines; its last is the one that counts.
        following = [(at, text) for at, text in lines if end <= at < next_end]
        in_gap = [line for line in following if line[0] < end + GAP_SECONDS]
        for at, text in in_gap[-1:] or following[:1]:
            delays.append(at - end)
            print(f"{at - end:5.2f} s  {text}")
    if not delays:
        sys.exit("no sentence was printed in time")
    print(
        f"median {np.median(delays):.2f} s, longest {max(delays):.2f} s; "
        f"{sum(delay <= 1 for delay in delays)} of {len(ends)} within a second, "
        f"{len(ends) - len(delays)} without a line before the next one ended"
    )


if __name__ == "__main__":
    main()
