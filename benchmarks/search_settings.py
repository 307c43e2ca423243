#!/usr/bin/env python3
"""Count Whisper's errors on development voices, with each setting of its search moved from its default.

It also fits the calibration of word probabilities. Each DATA is a data directory, given as LANGUAGE:FOLDER,
or as LANGUAGE:FOLDER:TEXT with some of the speaker's writing.
"""

import argparse
import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from rapidfuzz.distance import Levenshtein
from remembering import Remembering
from scipy.optimize import minimize

from asrtk.confidence.calibration import Clues, context_means
from asrtk.evaluate.errors import count_errors
from asrtk.language.comparing import Normaliser
from asrtk.language.fusion import WordScores, text_model
from asrtk.language.spelling import fold, fold_words
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.whisper.fusion import NoFusion, WordFusion, usual_weights
from asrtk.neural.whisper.listening import Hear, listen
from asrtk.neural.whisper.recognition import words_heard
from asrtk.neural.whisper.runtime import Runtime
from asrtk.neural.whisper.tokens import read_tokens
from asrtk.neural.whisper.transcriber import Search, Transcriber

RARE = 1e-5  # the probability below which a word stands in for a user's term


def table(path: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in path.read_text().splitlines())


def searches(
    transcriber: Transcriber, language: str, said: Sequence[str], writing: Sequence[str]
) -> dict[str, Search]:
    usual, text = usual_weights(transcriber.speller, language), text_model(writing, language)
    general = WordScores(language, [], usual).general_probability
    rare = [
        word for word in dict.fromkeys(fold_words(" ".join(said).split(), language)) if general(word) < RARE
    ]

    def fused(has_text: bool = False, terms: Sequence[str] = (), **factors: float) -> Search:
        weights = replace(usual, **{name: factor * getattr(usual, name) for name, factor in factors.items()})
        scores = WordScores(language, [text] if has_text and text else [], weights)
        fusion = WordFusion(transcriber.speller, language, scores, terms)
        return Search(language, lambda _: fusion)

    return {
        "greedy": Search(language, lambda _: NoFusion(), 1),
        "default": fused(),
        "beam of 3": replace(fused(), beam_size=3),
        **{f"frequencies x {factor}": fused(frequency=factor) for factor in (0, 0.6, 1.4)},
        **{f"respelling x {factor}": fused(respelling=factor) for factor in (0, 0.5, 1.5)},
        **{f"text x {factor}": fused(True, text=factor) for factor in (0.6, 1, 1.4)},
        "text, no word cost": fused(True, word_cost=0),
        **{f"rare words x {factor}": fused(terms=rare, term=factor) for factor in (0.6, 1)},
    }


def calibration_rows(
    samples: np.ndarray, hear: Hear, said: list[str], language: str
) -> Iterator[list[float]]:
    """For each word: its clues, those around it, a constant, and whether it is right."""
    if words := [word for window in listen(samples, hear).windows for word in window.words]:
        edits = Levenshtein.editops(
            fold_words(said, language), [fold(word.label, language) for word in words]
        )
        wrong = {edit.dest_pos for edit in edits if edit.tag != "delete"}
        clues = [Clues.of(word.label, word.probability ** (1 / len(word.label)), [], 0) for word in words]
        for place, (clue, around) in enumerate(zip(clues, context_means(clues), strict=True)):
            yield [clue.log_odds, clue.log_letters, around[0], 1, place not in wrong]


def logistic_weights(rows: np.ndarray) -> np.ndarray:
    clues, is_right = rows[:, :-1], rows[:, -1]
    loss: Callable = lambda weights: (np.logaddexp(0, clues @ weights) - is_right * (clues @ weights)).sum()  # noqa: E731
    return minimize(loss, np.zeros(clues.shape[1])).x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", nargs="+", metavar="DATA")
    args = parser.parse_args()
    checkpoint = Checkpoint.find(args.model)
    network, transcriber = (
        Runtime(checkpoint).network([], 1),
        Transcriber(checkpoint, read_tokens(checkpoint)),
    )
    columns, rows = dict[str, Counter[str]](), []
    for language, folder, *writing in (given.split(":") for given in args.data):
        said, normaliser = table(Path(folder, "text")), Normaliser(language, numerals=True)
        lines = [
            line
            for path in writing
            for line in Path(path).read_text().splitlines()
            if line not in said.values()
        ]
        tried, errors = (
            searches(transcriber, language, list(said.values()), lines),
            columns.setdefault(Path(folder).name, Counter()),
        )
        for name, audio in table(Path(folder, "wav.scp")).items():
            samples, remembering = soundfile.read(audio, dtype="f4")[0] * 32768, Remembering(network)
            errors["words"] += len(normaliser(said[name].split(), [])[0])
            for label, search in tried.items():
                hear = functools.partial(transcriber.hear, remembering, search)
                errors[label] += count_errors(
                    *normaliser(said[name].split(), words_heard(samples, hear))
                ).errors
                if label == "default":
                    rows += calibration_rows(samples, hear, said[name].split(), language)
    columns["all"] = sum(columns.values(), Counter())
    print(
        "Development voices: errors by the search's settings",
        f"\n{'':22}",
        *(f"{name:>9}" for name in columns),
    )
    for label in columns["all"]:
        print(f"{label:22}", *(f"{errors[label]:9}" for errors in columns.values()))
    print(
        "Calibration weights (log odds, letters, neighbours, constant):",
        logistic_weights(np.array(rows)).round(2),
    )


if __name__ == "__main__":
    main()
