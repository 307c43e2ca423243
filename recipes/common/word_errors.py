#!/usr/bin/env python3
"""Measures of single words: their probabilities, and what a list of terms or a text mends."""

import argparse
import json
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.stats import rankdata

BINS, FEWEST_LETTERS = 10, 5


def plain(word: str) -> str:
    return re.sub(r"[^\w']", "", word.lower())


def sentences(path: Path) -> dict[str, list[str]]:
    rows = map(str.split, path.read_text().splitlines())
    return {name: list(filter(None, map(plain, words))) for name, *words in rows}


def counted(path: Path) -> Counter[str]:
    return Counter(word for words in sentences(path).values() for word in words)


def probabilities(text: Path, decoded: Path) -> Iterable[str]:
    said, chances, right = sentences(text), [], []
    for line in map(json.loads, decoded.read_text().splitlines()):
        edits = Levenshtein.editops(said[line["id"]], [plain(word["word"]) for word in line["words"]])
        wrong = {edit.dest_pos for edit in edits if edit.tag != "delete"}
        chances += [word["probability"] for word in line["words"]]
        right += [position not in wrong for position in range(len(line["words"]))]
    chance, is_right = np.array(chances), np.array(right)
    bins = np.minimum(chance * BINS, BINS - 1).astype(int)
    error = np.abs(np.bincount(bins, chance - is_right)).sum() / len(chance)
    area = (rankdata(chance)[is_right].mean() - (is_right.sum() + 1) / 2) / (~is_right).sum()
    yield f"Probabilities of {len(chance)} recognised words, unadapted"
    yield f"calibration error, in {BINS} bins  {error:.3f}\narea under the ROC curve       {area:.3f}"


def choose(text: Path, training: Path, others: Path) -> Iterable[str]:
    """The words of `text` that `training` lacks, and as many such words of `others` that it does not hold."""
    training_words, spoken = counted(training), counted(text)

    def rare(words: Iterable[str]) -> list[str]:
        return [
            word
            for word in words
            if word not in training_words and len(word) >= FEWEST_LETTERS and word.isalpha()
        ]

    return sorted(
        rare(spoken) + [word for word in rare(counted(others)) if word not in spoken][: len(rare(spoken))]
    )


def missed(text: Path, listed: Path, before: Path, after: Path) -> Iterable[str]:
    said, terms = sentences(text), set(listed.read_text().split())
    totals = Counter(word in terms for words in said.values() for word in words)
    yield f"--words with {len(terms)} rare words, of which half are never spoken"
    yield f"{'':16}{f'missed of {totals[True]}':>16}{f'errors in {totals[False]} others':>24}"
    for label, path in (("without", before), ("with", after)):
        heard = sentences(path)
        errors = Counter(
            edit.tag != "insert" and words[edit.src_pos] in terms
            for name, words in said.items()
            for edit in Levenshtein.editops(words, heard.get(name, []))
        )
        yield f"{label + ' the list':16}{errors[True]:16}{errors[False]:24}"


def texts(text: Path, without: Path, related: Path, unrelated: Path) -> Iterable[str]:
    said = sentences(text)
    yield f"{'--text':28}{f'errors in {sum(map(len, said.values()))} words':>20}"
    rows = {"none": without, "the transcripts of train": related, "an unrelated text": unrelated}
    for label, heard in zip(rows, map(sentences, rows.values()), strict=True):
        errors = sum(Levenshtein.distance(words, heard.get(name, [])) for name, words in said.items())
        yield f"{label:28}{errors:20}"


def apart(hyp: Path) -> Iterable[str]:
    """The hypotheses, with `ABC7` as `A B C 7`."""
    for name, _, text in (line.partition(" ") for line in hyp.read_text().splitlines()):
        text = re.sub(r"(?<=[A-Za-z])(?=\d)", " ", text)
        yield " ".join([name, *re.sub("[A-Z]{2,}", lambda run: f" {' '.join(run[0])} ", text).split()])


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (probabilities, choose, missed, texts, apart)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("files", type=Path, nargs="+")
    args = parser.parse_args()
    print(*jobs[args.job](*args.files), sep="\n")
