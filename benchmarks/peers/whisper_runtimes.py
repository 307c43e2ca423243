#!/usr/bin/env python3
"""Decode a data directory of English in faster-whisper (int8) or whisper.cpp, with its default settings.

The segments' times go beside HYP, as JSON.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from peer_files import read_table, utterances_by_speaker, write_hypotheses

Transcribe = Callable[[np.ndarray], list[tuple[float, float, str]]]


def faster_whisper(path: Path, greedy: bool) -> Transcribe:
    from faster_whisper import WhisperModel

    model = WhisperModel(str(path), "cpu", compute_type="int8", cpu_threads=1)
    options = {"beam_size": 1, "temperature": 0, "without_timestamps": True} if greedy else {}
    return lambda samples: [(s.start, s.end, s.text) for s in model.transcribe(samples, "en", **options)[0]]


def whisper_cpp(path: Path, greedy: bool) -> Transcribe:
    from pywhispercpp.model import Model

    model = Model(
        str(path), n_threads=1, language="en", print_progress=False, redirect_whispercpp_logs_to=None
    )
    return lambda samples: [(s.t0 / 100, s.t1 / 100, s.text) for s in model.transcribe(samples)]


RUNTIMES = {"faster-whisper": faster_whisper, "whisper.cpp": whisper_cpp}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runtime", choices=RUNTIMES)
    parser.add_argument("model", type=Path, help="an export, or a folder with one for each speaker")
    parser.add_argument("data", type=Path)
    parser.add_argument("hyp", type=Path)
    parser.add_argument("--greedy", action="store_true", help="search as `asrtk decode` does")
    args = parser.parse_args()
    audio, segments, loaded = read_table(args.data / "wav.scp"), {}, None
    for speaker, names in utterances_by_speaker(args.data).items():
        candidates = [args.model / speaker, args.model / f"{speaker}.bin", args.model]
        if (path := next(path for path in candidates if path.exists())) != loaded:
            loaded, transcribe = path, RUNTIMES[args.runtime](path, args.greedy)
        segments |= {name: transcribe(soundfile.read(audio[name], dtype="f4")[0]) for name in names}
    texts = {
        name: " ".join(w for _, _, text in spans for w in text.split()) for name, spans in segments.items()
    }
    write_hypotheses(args.hyp, texts)
    args.hyp.with_suffix(".json").write_text(json.dumps(segments))


if __name__ == "__main__":
    main()
