#!/usr/bin/env python3
"""Print one table of this recipe's results, from the files that run.sh made."""

import argparse
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

Rows = Iterator[tuple[str, str]]


def boundary_gaps(first: Path, second: Path) -> np.ndarray:
    """In milliseconds, for the start and the end of every word of two CTM files."""
    times = []
    for path in (first, second):
        rows = sorted((line.split() for line in path.read_text().splitlines()), key=lambda row: row[0])
        times.append(([(row[0], row[4]) for row in rows], np.array([row[2:4] for row in rows], float)))
    if times[0][0] != times[1][0]:
        raise ValueError(f"{first} and {second} do not hold the same words")
    return np.abs((times[0][1] - times[1][1]).cumsum(axis=1) * 1000).round().ravel()


def _word_errors(listing: Path) -> Rows:
    for line in listing.read_text().splitlines():
        label, reference, hypotheses = line.split("\t")
        score = json.loads(subprocess.check_output(["asrtk", "score", "--json", reference, hypotheses]))
        counts = "{errors} of {words} words; 95% interval {interval[0]:.1f} to {interval[1]:.1f}"
        yield label, f"WER {score['wer']:.1f}% ({counts.format(**score)})"


def kaldi(exp: Path) -> Rows:
    """Kaldi's digit system"""
    yield from _word_errors(exp / "kaldi/systems")


def htk(exp: Path) -> Rows:
    """The Prosodylab aligner's HTK model on AN4's test speakers"""
    gaps = boundary_gaps(exp / "htk/prosodylab.ctm", exp / "htk/ours.ctm")
    within = ", ".join(f"{np.mean(gaps <= limit):.0%} within {limit} ms" for limit in (20, 50))
    yield f"{len(gaps)} word boundaries against our AN4 model's", f"median {np.median(gaps):.0f} ms; {within}"
    yield from _word_errors(exp / "htk/systems")


def sphinx(exp: Path) -> Rows:
    """en-us on AN4's test speakers, decoded by PocketSphinx"""
    yield from _word_errors(exp / "sphinx/systems")
    original, exported = (
        (exp / f"sphinx/{n}.hyp").read_text().splitlines() for n in ("original", "exported")
    )
    same = sum(before == after for before, after in zip(original, exported, strict=True))
    yield "unadapted export against the original", f"{same} of {len(original)} hypotheses the same"


def main() -> None:
    tables = {table.__name__: table for table in (kaldi, htk, sphinx)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("exp", type=Path)
    args = parser.parse_args()
    rows = list(tables[args.table](args.exp))
    width = max(len(label) for label, _ in rows)
    print(
        f"\n{tables[args.table].__doc__}", *(f"  {label:{width}}  {value}" for label, value in rows), sep="\n"
    )


if __name__ == "__main__":
    main()
