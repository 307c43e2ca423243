#!/usr/bin/env python3
"""Decode a data directory in faster-whisper (int8), whisper.cpp or asrtk, on one thread.

The settings are each program's defaults. The segments' times go beside HYP, as JSON. A speaker whose name
starts with a language's code and a hyphen is heard in that language, and any other in English.
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from peer_files import language_of, read_table, utterances_by_speaker, write_hypotheses

Transcribe = Callable[[np.ndarray, str], list[tuple[float, float, str]]]


def faster_whisper(path: Path, greedy: bool) -> Transcribe:
    from faster_whisper import WhisperModel

    model = WhisperModel(str(path), "cpu", compute_type="int8", cpu_threads=1)
    options = {"beam_size": 1, "temperature": 0, "without_timestamps": True} if greedy else {}
    return lambda samples, language: [
        (segment.start, segment.end, segment.text)
        for segment in model.transcribe(samples, language, **options)[0]
    ]


def whisper_cpp(path: Path, greedy: bool) -> Transcribe:
    from pywhispercpp.model import Model

    options = {"temperature_inc": 0.0, "no_timestamps": True} if greedy else {}
    model = Model(str(path), n_threads=1, print_progress=False, redirect_whispercpp_logs_to=None, **options)
    return lambda samples, language: [
        (segment.t0 / 100, segment.t1 / 100, segment.text)
        for segment in model.transcribe(samples, language=language)
    ]


def ours(path: Path, greedy: bool) -> Transcribe:
    import asrtk

    recogniser = asrtk.Recogniser(path, jobs=1, beam_size=1 if greedy else None)
    return lambda samples, language: [
        (0, len(samples) / 16000, recogniser.transcribe(samples, rate=16000, language=language).text)
    ]


RUNTIMES = {"faster-whisper": faster_whisper, "whisper.cpp": whisper_cpp, "asrtk": ours}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runtime", choices=RUNTIMES)
    parser.add_argument("model", type=Path, help="an export, or a folder with one for each speaker")
    parser.add_argument("data", type=Path)
    parser.add_argument("hyp", type=Path)
    parser.add_argument("--greedy", action="store_true", help="with no beam, timestamps or second tries")
    parser.add_argument(
        "--warm", action="store_true", help="print the CPU seconds, with each language loaded first"
    )
    args = parser.parse_args()
    audio, segments, loaded, seconds = read_table(args.data / "wav.scp"), {}, None, 0.0
    for speaker, names in utterances_by_speaker(args.data).items():
        candidates = [args.model / speaker, args.model / f"{speaker}.bin"]
        if (path := next(filter(Path.exists, candidates), args.model)) != loaded:
            loaded, transcribe = path, RUNTIMES[args.runtime](path, args.greedy)
        language = language_of(speaker)
        clips = {name: soundfile.read(audio[name], dtype="f4")[0] for name in names}
        if args.warm and args.runtime == "asrtk":  # the others have loaded everything by now
            transcribe(clips[names[0]][:160000], language)
        began = time.process_time()
        segments |= {name: transcribe(samples, language) for name, samples in clips.items()}
        seconds += time.process_time() - began
    texts = {
        name: " ".join(word for _, _, text in spans for word in text.split())
        for name, spans in segments.items()
    }
    write_hypotheses(args.hyp, texts)
    args.hyp.with_suffix(".json").write_text(json.dumps(segments))
    if args.warm:
        print(seconds)


if __name__ == "__main__":
    main()
