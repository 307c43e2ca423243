"""How often `asrtk enrol` doubts a good take, a half-read one, and one with four wrong words in a row.

The takes are real recordings. A half-read one is cut at the quietest moment near the middle of its speech,
and keeps the silence at its end. For wrong words, four in the prompt are replaced by another sentence's.
"""

import argparse
import random
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.datadir import read_data
from asrtk.engines.opening import open_engine
from asrtk.evaluate.tables import text_table
from asrtk.language.words import spoken_length
from asrtk.workflows.enrol.faults import sound_fault
from asrtk.workflows.enrol.reading import ReadingCheck

RATE, FRAME = 16000, 320
WRONG_WORDS = 4
KINDS = ("good", "half-read", "wrong words")


class Take(NamedTuple):
    kind: str
    prompt: list[str]
    samples: np.ndarray


def first_half(samples: np.ndarray) -> np.ndarray:
    levels = np.log(samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME).std(axis=1) + 1)
    loud = np.flatnonzero(levels > np.percentile(levels, 95) - 2)
    first, last = loud[round(0.42 * len(loud))], loud[round(0.58 * len(loud))]
    cut = first + levels[first : last + 1].argmin()
    return np.concatenate([samples[: cut * FRAME], samples[min(loud[-1] + 10, len(levels) - 3) * FRAME :]])


def takes_from(folder: Path, count: int) -> Iterator[Take]:
    data, chance = read_data(folder), random.Random(0)
    assert data.transcripts is not None
    long_sentences = [words for words in data.transcripts.values() if len(words) >= WRONG_WORDS]
    for utterance in chance.sample(data.utterances, min(count, len(data.utterances))):
        words = list(data.transcripts[utterance.id])
        samples = read_audio(utterance.recording, RATE).clip(-32768, 32767).astype(np.int16)
        words = [word.lower() for word in words] if " ".join(words).isupper() else words
        yield Take("good", words, samples)
        if spoken_length(words) >= WRONG_WORDS:
            yield Take("half-read", words, first_half(samples))
        if len(words) >= WRONG_WORDS:
            other = chance.choice([sentence for sentence in long_sentences if list(sentence) != words])
            start = chance.randint(0, len(words) - WRONG_WORDS)
            yield Take(
                "wrong words",
                [*words[:start], *map(str.lower, other[:WRONG_WORDS]), *words[start + WRONG_WORDS :]],
                samples,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", nargs="+", help="LANGUAGE=DATA, such as fa=data/fa-1/test")
    parser.add_argument("--takes", type=int, default=40, help="recordings from each DATA")
    given = parser.parse_args()
    engine, rows = open_engine(given.model), []
    in_all: dict[str, list[bool]] = {kind: [] for kind in KINDS}
    for source in given.data:
        language, _, folder = source.partition("=")
        check = ReadingCheck(engine, engine.spoken_language(language))
        doubted: dict[str, list[bool]] = {kind: [] for kind in KINDS}
        for kind, prompt, samples in takes_from(Path(folder), given.takes):
            fault = sound_fault(samples, RATE) or check.fault(samples, RATE, prompt)
            for table in (doubted, in_all):
                table[kind].append(fault is not None)
        rows.append((folder, doubted))
    cells = [
        [name, *(f"{sum(flags)} of {len(flags)}" for flags in table.values())]
        for name, table in [*rows, ("all", in_all)]
    ]
    print(text_table(["takes doubted", *KINDS], cells))


if __name__ == "__main__":
    main()
