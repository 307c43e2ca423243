#!/usr/bin/env python3
"""Join each speaker's utterances into one recording, with pauses of faint noise. `times.json` says where."""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

RATE = 16000
PAUSE_SECONDS = (4, 12)


def table(path: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in path.read_text().splitlines())


def main(source: Path, out: Path) -> None:
    audio, text, random = table(source / "wav.scp"), table(source / "text"), np.random.default_rng(0)
    spoken, times = defaultdict(list), defaultdict(list)
    for name, speaker in table(source / "utt2spk").items():
        spoken[speaker].append(name)
    out.mkdir(parents=True, exist_ok=True)
    for speaker, names in spoken.items():
        parts: list[np.ndarray] = []
        for name in names:
            start, samples = sum(map(len, parts)), soundfile.read(audio[name])[0]
            times[speaker].append([start / RATE, (start + len(samples)) / RATE, text[name]])
            parts += [samples, random.normal(0, 3e-4, int(random.uniform(*PAUSE_SECONDS) * RATE))]
        soundfile.write(out / f"{speaker}.flac", np.concatenate(parts[:-1]), RATE)
    (out / "wav.scp").write_text("".join(f"{name} {out / name}.flac\n" for name in spoken))
    (out / "utt2spk").write_text("".join(f"{name} {name}\n" for name in spoken))
    (out / "text").write_text(
        "".join(f"{name} {' '.join(map(text.get, utterances))}\n" for name, utterances in spoken.items())
    )
    (out / "times.json").write_text(json.dumps(times))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
