#!/usr/bin/env python3
"""Our search beside pyctcdecode with KenLM, on the same outputs of wav2vec2.

pyctcdecode needs a numpy older than ours, so it runs in the Python that PEER_PYTHON names. Its weights are
chosen on DEV, as ours were.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import numpy as np

from asrtk.corpus.references import read_reference
from asrtk.engines.ctc import CtcEngine
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Decoding
from asrtk.engines.searching import SearchSpace
from asrtk.evaluate.errors import score_transcripts
from asrtk.workflows.batch import Batch
from asrtk.workflows.run import Run

WEIGHTS = [(alpha, beta) for alpha in (0.5, 1, 2, 3) for beta in (0, 1.5)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("peer_python", "model", "lm", "dev", "test", "scratch"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    engine = open_engine(args.model)
    assert isinstance(engine, CtcEngine)

    def outputs(data: Path) -> list:
        corpus = Batch.open(engine, [data], Run(1)).corpus
        found = [(speech, engine.emissions(speech, [])) for speech in map(corpus.speech, range(len(corpus)))]
        np.savez(args.scratch / f"{data.name}.npz", **{speech.id: emissions for speech, emissions in found})
        return found

    def error(data: Path, heard: dict) -> float:
        return score_transcripts(read_reference(data, None).transcripts, heard).total.wer

    def peer(data: Path, alpha: float, beta: float) -> tuple[float, float]:
        script, tokens = (
            Path(__file__).parent / "peers/pyctcdecode_search.py",
            json.dumps(engine.alphabet.tokens),
        )
        command = [args.peer_python, script, args.scratch / f"{data.name}.npz", args.lm, tokens, alpha, beta]
        found = json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)
        return error(data, found["heard"]), found["seconds"]

    outputs(args.dev)
    alpha, beta = min(WEIGHTS, key=lambda weights: peer(args.dev, *weights))
    found, request = outputs(args.test), Decoding(SearchSpace(args.lm))
    engine.search(*found[0], request)  # Neither side's set-up is timed.
    started = time.process_time()
    heard = {speech.id: engine.search(speech, emissions, request).text for speech, emissions in found}
    seconds = time.process_time() - started
    print(f"  asrtk: {error(args.test, heard):.2f}% in {seconds:.2f} CPU s")
    print(
        "  pyctcdecode, alpha {}, beta {}: {:.2f}% in {:.2f} CPU s".format(
            alpha, beta, *peer(args.test, alpha, beta)
        )
    )


if __name__ == "__main__":
    main()
