"""Print what en-us rejects: by threshold on training speakers, and by background on test speakers."""

import argparse
import csv
from collections.abc import Sequence
from pathlib import Path

SETS = {
    "intruders": "AN4, no digit, under a grammar of digits",
    "numbers": "AN4, only digits, under that grammar",
    "sentences": "learners' sentences, under their bigram",
    "accented": "learners, only digits, under the grammar",
}
THRESHOLDS = (4.8, 5.0, 5.2, 5.4)


def utterance_column(path: Path, column: str) -> list[float]:
    rows = csv.DictReader(path.read_text().splitlines(), delimiter="\t")
    return [float(row[column]) for row in rows if row["level"] == "utterance"]


def show(label: str, cells: Sequence[object]) -> None:
    print(f"{label:46}" + "".join(f"{cell!s:>13}" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    show("en-us rejects, of training speakers, above", THRESHOLDS)
    for name, label in SETS.items():
        scores = utterance_column(folder / f"dev_{name}.tsv", "score")
        show(label, [f"{sum(score > limit for score in scores)} of {len(scores)}" for limit in THRESHOLDS])
    print()
    show("en-us rejects, of test speakers, against", ["best", "prior"])
    for name, label in SETS.items():
        columns = (utterance_column(folder / f"test_{name}{end}.tsv", "weight") for end in ("", ".prior"))
        show(label, [f"{weights.count(0)} of {len(weights)}" for weights in columns])


if __name__ == "__main__":
    main()
