#!/usr/bin/env python3
"""Whether Whisper gains from its own transcripts, with each word weighted by its probability or not.

Each DATA is LANGUAGE:FOLDER, a data directory of one speaker. Its first sentences count as corrected, the
next as uncorrected, and errors are counted on the next again. It should hold no noise or other voice.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from trials import errors, learnt, sentences_by_speaker

from asrtk.adaptation.steps import Chain
from asrtk.base.memory import reuse_freed_memory
from asrtk.corpus.datadir import read_data
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Decoding
from asrtk.engines.whisper import WhisperEngine
from asrtk.neural.training import Sentence
from asrtk.neural.whisper.targets import Target
from asrtk.workflows.transcribe import transcribe

CORRECTED, UNCORRECTED, TESTED = slice(30), slice(30, 90), slice(90, 150)
EPOCHS = 2


class Weighted:
    """At each step a word counts with its probability of being right, which weights it so on average."""

    def __init__(self, engine: WhisperEngine, probabilities: dict[str, np.ndarray]) -> None:
        self._network, self._probabilities = engine.network, probabilities
        self.weights, self._speller = self._network.weights, engine._transcriber.speller

    def _without(self, target: Target, is_doubted: np.ndarray) -> Target:
        starts = [self._speller.bytes_of(token).startswith(b" ") for token in target.tokens[1:]]
        dropped = target.is_word & is_doubted[(np.cumsum(starts) - 1).clip(0, len(is_doubted) - 1)]
        return target._replace(
            is_word=target.is_word & ~dropped, kept_chances=target.kept_chances * ~dropped[:, None]
        )

    def loss(self, sentence: Sentence, random: np.random.Generator, temperature: float) -> torch.Tensor:
        if (chances := self._probabilities.get(sentence.id)) is not None:
            is_doubted, data = random.random(len(chances)) > chances, sentence.data
            data = data._replace(
                plain=self._without(data.plain, is_doubted), timed=self._without(data.timed, is_doubted)
            )
            sentence = Sentence(sentence.id, sentence.words, sentence.seconds, data)
        return self._network.loss(sentence, random, temperature)


def self_labelled(
    engine: WhisperEngine, folder: Path, language: str, chain: Chain
) -> tuple[list[Sentence], dict[str, np.ndarray]]:
    data, sentences, probabilities = read_data(folder), [], {}
    corpus = engine.utterances(data)
    for index in range(len(corpus))[UNCORRECTED]:
        name = corpus.ids[index]
        if words := transcribe(engine, data.keeping([name]), Decoding(language=language), chain).words:
            sentences += engine.sentences(corpus.speech(index), [word.text for word in words], [], language)
            probabilities[name] = np.array([word.probability for word in words])
    return sentences, probabilities


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", nargs="+", metavar="DATA")
    args = parser.parse_args()
    reuse_freed_memory()
    engine = open_engine(args.model)
    network, recipe = engine.network, engine.network.recipes(1)[0]
    print(
        "Errors on 60 development sentences, in words and characters, after learning from 60 uncorrected ones"
    )
    print(f"{'':12}{'corrected':>10}", *(f"{name:>12}" for name in ("before", "unweighted", "weighted")))
    for language, path in (given.split(":") for given in args.data):
        ((speaker, corrected),), ((_, tested),) = (
            sentences_by_speaker(engine, Path(path), language, part).items() for part in (CORRECTED, TESTED)
        )
        for known in [], corrected:
            start = learnt(network, recipe, known, 2 * EPOCHS, []) if known else []
            guessed, probabilities = self_labelled(engine, Path(path), language, start)
            trainers = network, Weighted(engine, probabilities)
            chains = [
                start,
                *([*start, *learnt(each, recipe, known + guessed, EPOCHS, start)] for each in trainers),
            ]
            cells = ("{}, {}".format(*errors(network, tested, chain)) for chain in chains)
            print(f"{speaker:12}{len(known):10}", *(f"{cell:>12}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
