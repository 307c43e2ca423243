"""Training a network in one process, for the scripts that compare ways to train it."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from asrtk.adaptation.held_out import normaliser_for, scored
from asrtk.adaptation.steps import Chain
from asrtk.corpus.datadir import read_data
from asrtk.engines.neural import NeuralEngine
from asrtk.neural.schedules import Fold, HeldOutSchedule
from asrtk.neural.training import Recipe, Sentence, Trainable


def sentences_by_speaker(
    engine: NeuralEngine, folder: Path, language: str, part: slice = slice(None)
) -> dict[str, list[Sentence]]:
    data, speakers = read_data(folder), defaultdict(list)
    corpus = engine.utterances(data)
    for index in range(len(corpus))[part]:
        words = data.transcripts[corpus.ids[index]]
        speakers[corpus.speakers[index]] += engine.sentences(corpus.speech(index), words, [], language)
    return speakers


def learnt(network: Trainable, recipe: Recipe, sentences: list[Sentence], epochs: int, start: Chain) -> Chain:
    """As `asrtk adapt` trains one fold, at the recipe's usual λ."""
    fold = Fold([], sentences, [])
    HeldOutSchedule(network, [fold], start, 0, False).train_for(recipe, epochs, "training")
    return fold.learnt


def errors(network: Trainable, sentences: Sequence[Sentence], chain: Chain) -> tuple[int, int]:
    """Of words, and of characters."""
    normaliser = normaliser_for([sentence.words for sentence in sentences], sentences[0].language)
    counts = [scored((each.id, each.words, [], network.hear(each, chain)), normaliser) for each in sentences]
    return sum(count.errors_after for count in counts), sum(count.character_errors_after for count in counts)
