#!/usr/bin/env python3
"""Adapt PocketSphinx's en-us to each speaker with SphinxTrain: MLLR, then MAP of the means.

Writes the model folder OUT/SPEAKER, in which every file but the means is a link.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from peer_files import (
    file_name,
    read_table,
    utterances_by_speaker,
    write_sphinx_dictionary,
    write_sphinx_transcripts,
)
from pocketsphinx import get_model_path
from sphinx_audio import RATE, write_wav_files

TOOLS = Path("/usr/lib/sphinxtrain")
EN_US = Path(get_model_path("en-us/en-us"))
TAU = 10
UNCHANGED = ("feat.params", "mdef", "noisedict", "transition_matrices", "variances")


def call(program: str | Path, *arguments: str | Path, **options: object) -> None:
    """Run a Sphinx tool; each keyword becomes `-name value`."""
    flags = [word for name, value in options.items() for word in (f"-{name}", str(value))]
    try:
        result = subprocess.run([program, *arguments, *flags], capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit(f"error: {program} is missing: apt-get install sphinxtrain sphinxbase-utils pocketsphinx")
    if result.returncode:
        sys.exit(f"error: {program} failed:\n{result.stderr[-2000:]}")


def expand_weights(sendump: Path, out: Path) -> None:
    """Turn the shipped one-byte log weights into the float file that SphinxTrain reads."""
    with sendump.open("rb") as file:
        while size := int.from_bytes(file.read(4), "little"):  # Header strings, up to an empty one.
            file.read(size)
        densities, states = np.frombuffer(file.read(8), "<i4")
        codes = np.frombuffer(file.read(), np.uint8).reshape(-1, densities, states)
    # A code is a negated logarithm to the base 1.0001, less its low ten bits.
    weights = np.exp(-np.log(1.0001) * 2**10 * np.moveaxis(codes, -1, 0))
    weights = (weights / weights.sum(axis=-1, keepdims=True)).astype("<f4")
    byte_order_mark = 0x11223344
    with out.open("wb") as file:
        file.write(b"s3\nversion 1.0\nendhdr\n")
        file.write(np.array([byte_order_mark, *weights.shape, weights.size], "<i4").tobytes())
        file.write(weights.tobytes())


def adapt_means(audio: dict[str, str], text: dict[str, str], shared: Path, work: Path, out: Path) -> None:
    fileids, transcription = work / "fileids", work / "transcription"
    write_wav_files(audio, work)
    write_sphinx_transcripts(text, fileids, transcription)
    front_end = {"argfile": EN_US / "feat.params", "samprate": RATE, "remove_silence": "no"}
    call("sphinx_fe", **front_end, c=fileids, mswav="yes", di=work, ei="wav", do=work, eo="mfc")

    model = {
        "moddeffn": shared / "mdef",
        "ts2cbfn": ".ptm.",
        "varfn": EN_US / "variances",
        "mixwfn": shared / "mixture_weights",
        "tmatfn": EN_US / "transition_matrices",
    }
    streams = {"feat": "1s_c_d_dd", "svspec": "0-12/13-25/26-38", "cmn": "current", "agc": "none"}
    words = {"dictfn": shared / "dictionary", "fdictfn": EN_US / "noisedict", "lsnfn": transcription}

    def accumulate(means: Path) -> None:
        call(
            TOOLS / "bw", **model, **streams, **words, meanfn=means, ctlfn=fileids, cepdir=work, accumdir=work
        )

    stock, transform, moved = EN_US / "means", work / "transform", work / "means"
    accumulate(stock)
    call(TOOLS / "mllr_solve", meanfn=stock, varfn=model["varfn"], accumdir=work, outmllrfn=transform)
    call(TOOLS / "mllr_transform", inmeanfn=stock, mllrmat=transform, outmeanfn=moved)
    accumulate(moved)
    prior = {"bayesmean": "no", "fixedtau": "yes", "tau": TAU}
    call(TOOLS / "map_adapt", **model, **prior, meanfn=moved, accumdir=work, mapmeanfn=out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "lexicon", "out"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()

    shared = args.out / ".shared"
    write_sphinx_dictionary(args.lexicon, shared / "dictionary")
    call("pocketsphinx_mdef_convert", "-text", EN_US / "mdef", shared / "mdef")
    expand_weights(EN_US / "sendump", shared / "mixture_weights")
    links = {name: EN_US / name for name in UNCHANGED}
    links["mixture_weights"] = Path("..", shared.name, "mixture_weights")

    audio, text = read_table(args.data / "wav.scp"), read_table(args.data / "text")
    for speaker, names in utterances_by_speaker(args.data).items():
        model = args.out / file_name(speaker)
        model.mkdir(exist_ok=True)
        for name, target in links.items():
            (model / name).unlink(missing_ok=True)
            (model / name).symlink_to(target)
        with tempfile.TemporaryDirectory() as work:
            speaker_audio, speaker_text = (
                {name: audio[name] for name in names},
                {name: text[name] for name in names},
            )
            adapt_means(speaker_audio, speaker_text, shared, Path(work), model / "means")


if __name__ == "__main__":
    main()
