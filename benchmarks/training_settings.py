#!/usr/bin/env python3
"""Count the errors on development speakers, with each setting of a network's training moved from its default.

Each DATA is LANGUAGE:ADAPT:TEST, with two data directories of the same speakers. Nothing is held out.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from trials import errors, learnt, sentences_by_speaker

from asrtk.adaptation.weight_changes import scaled
from asrtk.base.memory import reuse_freed_memory
from asrtk.engines.opening import open_engine

EPOCHS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", nargs="+", metavar="DATA")
    args = parser.parse_args()
    reuse_freed_memory()
    engine, totals = open_engine(args.model), defaultdict(lambda: np.zeros(2, int))
    network, usual = engine.network, engine.network.recipes(1)[0]
    trainings = {
        "default": (usual, EPOCHS),
        "twice the epochs": (usual, 2 * EPOCHS),
        "temperature 1": (replace(usual, temperature=1), EPOCHS),
        "half the rate": (
            replace(usual, vector_rate=usual.vector_rate / 2, matrix_rate=usual.matrix_rate / 2),
            EPOCHS,
        ),
    }
    for language, *folders in (given.split(":") for given in args.data):
        taught, tested = (sentences_by_speaker(engine, Path(folder), language) for folder in folders)
        for speaker, sentences in taught.items():
            chains = {"unadapted": []} | {
                name: learnt(network, recipe, sentences, epochs, [])
                for name, (recipe, epochs) in trainings.items()
            }
            chains |= {f"λ x {factor}": [scaled(chains["default"][0], factor)] for factor in (0.7, 1.3)}
            for name, chain in chains.items():
                totals[name] += errors(network, tested[speaker], chain)
    print(f"Development speakers: errors by the training's settings\n{'':18}{'words':>8}{'characters':>12}")
    for name, (words, characters) in totals.items():
        print(f"{name:18}{words:8}{characters:12}")


if __name__ == "__main__":
    main()
