#!/usr/bin/env python3
"""Print each voice's error rate under several systems, beside the first.

A star marks p < 0.01 in a paired test. A voice's references are EXP/data/voices/VOICE/test, and its
hypotheses EXP/VOICE/SYSTEM.hyp.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

BEYOND_CHANCE, RESAMPLES, FEWEST_POOLED = 0.01, 10000, 4


def scores(exp: Path, voice: str, system: str, baseline: str) -> dict:
    hypotheses = [exp / voice / f"{name}.hyp" for name in (system, baseline)]
    command = ["score", exp / "data/voices" / voice / "test", hypotheses[0], "--compare", hypotheses[1]]
    options = ["--normalise", "--language", voice.partition("-")[0], "--json"]
    return json.loads(subprocess.check_output([sys.executable, "-m", "asrtk", *command, *options]))


def cell(score: dict, baseline_errors: int) -> str:
    star = "*" if score["comparison"]["p_value"] < BEYOND_CHANCE else ""
    return f"{score['wer']:.1f} ({100 * (score['errors'] / max(baseline_errors, 1) - 1):+.0f}%{star})"


def pooled_change(errors: np.ndarray, baseline: np.ndarray, length: int) -> str:
    """With a 95% interval from resampling the voices."""
    draws = np.random.default_rng(0).integers(len(errors), size=(RESAMPLES, len(errors)))
    low, high = np.percentile(100 - 100 * errors[draws].sum(1) / baseline[draws].sum(1).clip(1), [2.5, 97.5])
    return (
        f"{100 * baseline.sum() / length:.1f} to {100 * errors.sum() / length:.1f}, "
        f"{100 - 100 * errors.sum() / baseline.sum():.1f}% removed "
        f"[{low:.1f}, {high:.1f}]; {np.count_nonzero(errors > baseline)} of {len(errors)} worse"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("title")
    parser.add_argument("exp", type=Path)
    parser.add_argument("--voices", nargs="+", required=True)
    parser.add_argument("--systems", nargs="+", required=True)
    parser.add_argument("--mean", nargs="+", default=[], help="systems whose errors are also pooled as one")
    args = parser.parse_args()
    print(
        f"{args.title}\n{'':14}{'length':>7}",
        *(f"{Path(system).name:>16}" for system in args.systems),
        sep="",
    )
    single_speakers = []
    for voice in args.voices:
        baseline, *others = (scores(args.exp, voice, system, args.systems[0]) for system in args.systems)
        cells = [f"{baseline['wer']:.1f}", *(cell(score, baseline["errors"]) for score in others)]
        print(f"{voice:14}{baseline['words']:7}", *(f"{text:>16}" for text in cells), sep="")
        if not voice.endswith("mixed"):
            single_speakers.append([baseline["words"], *(score["errors"] for score in (baseline, *others))])
    if len(single_speakers) >= FEWEST_POOLED:
        lengths, baseline_errors, *columns = np.array(single_speakers).T
        for system, errors in zip(args.systems[1:], columns, strict=True):
            print(f"Single speakers, {system}: {pooled_change(errors, baseline_errors, lengths.sum())}")
        if args.mean:
            means = [
                np.mean([scores(args.exp, voice, system, args.systems[0])["errors"] for system in args.mean])
                for voice in args.voices
                if not voice.endswith("mixed")
            ]
            print(f"Single speakers, mean: {pooled_change(np.array(means), baseline_errors, lengths.sum())}")


if __name__ == "__main__":
    main()
