"""Print weights that keep only each speaker's least or most confident utterances."""

import argparse
import csv
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("conf", type=Path)
    parser.add_argument("utt2spk", type=Path)
    parser.add_argument("part", choices=["low", "high"])
    parser.add_argument("count", type=int)
    args = parser.parse_args()
    speakers = dict(line.split() for line in args.utt2spk.read_text().splitlines())
    rows = csv.DictReader(args.conf.read_text().splitlines(), delimiter="\t")
    taken = dict.fromkeys(speakers.values(), 0)
    print("utterance\tweight")
    for row in sorted(rows, key=lambda row: float(row["score"]), reverse=args.part == "high"):
        speaker = speakers[row["utterance"]]
        taken[speaker] += 1
        print(f"{row['utterance']}\t{int(taken[speaker] <= args.count)}")


if __name__ == "__main__":
    main()
