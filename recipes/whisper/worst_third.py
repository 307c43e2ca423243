#!/usr/bin/env python3
"""Keep the third of a data directory's speakers with the highest error in the `score --json` on stdin."""

import json
import sys
from pathlib import Path


def main(source: Path, out: Path) -> None:
    rates = {name: scores["wer"] for name, scores in json.load(sys.stdin)["speakers"].items()}
    worst = sorted(rates, key=rates.__getitem__, reverse=True)[: len(rates) // 3]
    speakers = dict(map(str.split, (source / "utt2spk").read_text().splitlines()))
    out.mkdir(parents=True, exist_ok=True)
    for name in ("text", "utt2spk"):
        lines = (source / name).read_text().splitlines(keepends=True)
        (out / name).write_text("".join(line for line in lines if speakers[line.split()[0]] in worst))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
