#!/usr/bin/env python3
"""Run asrtk beside its peers, and print what each costs. All cases take over two hours."""

import argparse
import os
import platform
import re
from pathlib import Path

import against_kaldi as kaldi
import against_peers as peers
import alone
import neural
import whisper_decoding as whisper
from workspace import Workspace

CASES = {
    case.__name__: case
    for case in (
        *(peers.digits, peers.an4, peers.learners, peers.stock, peers.features),
        *(kaldi.an4_kaldi, kaldi.learners_kaldi),
        *(neural.ctc, neural.ctc_search, neural.whisper, neural.whisper_200),
        *(whisper.whisper_clips, whisper.whisper_long, whisper.whisper_speakers),
        *(alone.scoring, alone.jobs, alone.rejection, alone.dictation, alone.hybrid, alone.scale),
    )
}


def _machine() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.is_file() else None
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument(
        "--corpora", type=Path, default=os.environ.get("ASRTK_CORPORA"), help="default: $ASRTK_CORPORA"
    )
    parser.add_argument("--exp", type=Path, default=Path("exp/bench"), help="default: %(default)s")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    if args.corpora is None or not args.corpora.is_dir():
        parser.error("name the corpus folder with --corpora or $ASRTK_CORPORA")
    args.exp.mkdir(parents=True, exist_ok=True)
    work = Workspace(args.corpora.resolve(), args.exp.resolve())
    with (work / "RESULTS").open("w") as results:

        def show(lines: list[str]) -> None:
            print(*lines, sep="\n", flush=True)
            print(*lines, sep="\n", file=results, flush=True)

        show([_machine(), ""])
        for name in args.cases or CASES:
            show(CASES[name](work))


if __name__ == "__main__":
    main()
