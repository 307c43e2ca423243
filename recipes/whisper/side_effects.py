#!/usr/bin/env python3
"""What adapting must leave alone: style, times, silence and language detection."""

import functools
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr
from faster_whisper import WhisperModel
from join import RATE, table
from rapidfuzz import fuzz

SYSTEMS = ("unadapted", "10")
LIKENESS, SLACK_SECONDS = 60, 1.0
FOREIGN = {
    "de": "Am Sonntag backen wir einen Kuchen, und danach gehen wir mit den Kindern in den Wald.",
    "es": "Los domingos hacemos un pastel, y después vamos al parque con los niños.",
    "it": "La domenica prepariamo una torta, e poi andiamo al parco con i bambini.",
    "pl": "W niedzielę pieczemy ciasto, a potem idziemy z dziećmi do parku.",
    "ru": "По воскресеньям мы печём пирог, а потом идём гулять с детьми.",  # noqa: RUF001
}


def share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def styled(hyp: Path) -> dict[str, str]:
    texts = [line.partition(" ")[2] for line in hyp.read_text().splitlines()]
    return {
        "sentences that start with a capital": share([text[:1].isupper() for text in texts]),
        "sentences that end in a stop": share([text[-1:] in tuple(".!?") for text in texts]),
        "sentences all in capitals": share([text.isupper() for text in texts]),
    }


def timed(truth: Path, segments: Path) -> dict[str, str]:
    """A sentence is in place if a segment that overlaps it holds something like its words."""
    found = json.loads(segments.read_text())
    placed = [
        any(
            a < end + SLACK_SECONDS
            and b > start - SLACK_SECONDS
            and fuzz.partial_ratio(said.lower(), text.lower()) > LIKENESS
            for a, b, text in found[name]
        )
        for name, sentences in json.loads(truth.read_text()).items()
        for start, end, said in sentences
    ]
    return {"joined sentences heard at their time": share(placed)}


def synthesised(text: str, language: str) -> np.ndarray:
    said = subprocess.check_output(["espeak-ng", "-v", language, "-s", "140", "--stdout", text])
    samples, rate = soundfile.read(io.BytesIO(said), dtype="f4")
    return soxr.resample(samples, rate, RATE)


def listened(data: Path, exported: Path, foreign: dict[str, np.ndarray]) -> dict[str, str]:
    audio, speakers = table(data / "wav.scp"), table(data / "utt2spk")
    random, english, others, words = np.random.default_rng(0), [], [], 0

    @functools.lru_cache(maxsize=1)  # the stock model serves every speaker
    def opened(folder: Path) -> tuple[WhisperModel, list[bool]]:
        model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)
        return model, [model.detect_language(clip)[0] == code for code, clip in foreign.items()]

    for speaker in dict.fromkeys(speakers.values()):
        model, detected = opened(exported if (exported / "model.bin").exists() else exported / speaker)
        for name in [name for name in audio if speakers[name] == speaker]:
            english.append(model.detect_language(soundfile.read(audio[name], dtype="f4")[0])[0] == "en")
        others += detected
        for level in (1e-4, 3e-3):
            segments, _ = model.transcribe(random.normal(0, level, 5 * RATE).astype("f4"), "en")
            words += sum(len(segment.text.split()) for segment in segments)
    return {
        "sentences detected as English": share(english),
        "synthetic foreign ones detected rightly": share(others),
        "words in two clips of noise a speaker": str(words),
    }


def main(data: Path, part: Path, joined: Path, exported: Path) -> None:
    foreign = {code: synthesised(text, code) for code, text in FOREIGN.items()}
    before, after = (
        styled(part / f"{system}.hyp")
        | timed(data / "joined/times.json", joined / f"{system}.json")
        | listened(data / "part1/test", exported / system, foreign)
        for system in SYSTEMS
    )
    print(f"{'Side effects, on every fifth test speaker':44}{'unadapted':>12}{'adapted':>12}")
    for name in before:
        print(f"{name:44}{before[name]:>12}{after[name]:>12}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
