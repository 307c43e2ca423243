#!/usr/bin/env python3
"""Decode a data directory with PocketSphinx."""

import argparse
import re
import tempfile
from pathlib import Path

import pocketsphinx
from peer_files import file_name, read_table, utterances_by_speaker, write_hypotheses, write_sphinx_dictionary
from sphinx_audio import read_samples


def shard(text: str) -> slice:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError("expected I/N, with I from 1 to N")
    return slice(int(match[1]) - 1, None, int(match[2]))


def search_settings(weight: float, wide: bool) -> dict[str, float]:
    if not wide:
        return {"lw": weight, "fwdflatlw": weight + 2, "bestpathlw": weight + 3}
    return (
        dict.fromkeys(("lw", "fwdflatlw", "bestpathlw"), weight)
        | dict.fromkeys(("beam", "fwdflatbeam", "pbeam", "lpbeam", "lponlybeam"), 1e-80)
        | {"wbeam": 1e-40, "fwdflatwbeam": 1e-40, "wip": 0.2}
    )


def recognise(decoder: pocketsphinx.Decoder, path: str) -> str:
    decoder.start_utt()
    decoder.process_raw(read_samples(path).tobytes(), full_utt=True)
    decoder.end_utt()
    best = decoder.hyp()
    return best.hypstr if best else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a model folder, or en-us")
    for name in ("data", "lexicon", "lm", "hyp"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--per-speaker", action="store_true", help="MODEL holds a model folder per speaker")
    parser.add_argument("--lm-weight", type=float, default=6.5, help="first pass (default: %(default)s)")
    parser.add_argument(
        "--shard", type=shard, default="1/1", metavar="I/N", help="part I of N of the speakers"
    )
    parser.add_argument("--wide", action="store_true", help="search as SphinxTrain's own decode stage does")
    args = parser.parse_args()

    root = Path(pocketsphinx.get_model_path("en-us/en-us") if args.model == "en-us" else args.model)
    audio = read_table(args.data / "wav.scp")
    hypotheses: dict[str, str] = {}
    with tempfile.TemporaryDirectory() as scratch:
        dictionary = Path(scratch, "dictionary")
        write_sphinx_dictionary(args.lexicon, dictionary)
        for speaker, names in list(utterances_by_speaker(args.data).items())[args.shard]:
            model = root / file_name(speaker) if args.per_speaker else root
            if not (model / "means").is_file():
                raise SystemExit(f"error: {model} is not a Sphinx model folder")
            # A decoder carries its noise estimate between utterances, so each speaker gets a new one.
            decoder = pocketsphinx.Decoder(
                hmm=str(model),
                dict=str(dictionary),
                lm=str(args.lm),
                loglevel="FATAL",
                **search_settings(args.lm_weight, args.wide),
            )
            hypotheses |= {name: recognise(decoder, audio[name]) for name in names}
            del decoder  # Two at once would double the peak memory.
    write_hypotheses(args.hyp, hypotheses)


if __name__ == "__main__":
    main()
