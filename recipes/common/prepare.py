#!/usr/bin/env python3
"""Write the Kaldi data directories of a task. A rerun touches only the files that change."""

import argparse
import hashlib
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from corpora import DIGIT_WORDS, DIGITS, An4, CorpusError, Fsdd, Speechocean, Voices, read_lexicon
from datadir import Utterance, by_speaker, write_data_dir, write_if_changed, write_lines

DRAWS = range(3)
DIGIT_AMOUNTS = (1, 5, 10, 20, 40, 100)
MISLABELLED_AMOUNTS = (10, 20, 40)
LEARNER_AMOUNTS = (1, 2, 3, 5, 10)
VOICE_AMOUNTS = (10, 50, 100, 200, 400)
LEARNER_TEST_SPEAKERS = 63
TOKENS_BESIDE_INTRUDERS = 30
INTRUDERS_PER_SPEAKER = 10

DataSets = dict[str, list[Utterance]]


def seeded(key: str) -> int:
    """A random number that depends on the key alone, in every Python version."""
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:8], "big")


def shuffled(utterances: Iterable[Utterance], seed: str) -> list[Utterance]:
    return sorted(utterances, key=lambda utterance: seeded(f"{seed} {utterance.id}"))


@dataclass(frozen=True)
class DigitSplit:
    """Who trains, and which half of the other speakers' takes is tested or adapted on."""

    corpus: Fsdd
    trainers: tuple[str, ...]
    first_test_take: int
    first_adapt_take: int

    @classmethod
    def choose(cls, corpora: Path, dev: tuple[str, ...] | None) -> "DigitSplit":
        return cls(Fsdd(corpora), dev, 25, 0) if dev else cls(Fsdd(corpora), ("jackson", "theo"), 0, 25)

    @property
    def targets(self) -> list[str]:
        return [speaker for speaker in Fsdd.SPEAKERS if speaker not in self.trainers]

    def train_and_test(self) -> DataSets:
        def tokens(speakers: Iterable[str], takes: range) -> list[Utterance]:
            return [
                self.corpus.token(speaker, digit, take)
                for speaker in speakers
                for digit in range(10)
                for take in takes
            ]

        test_takes = range(self.first_test_take, self.first_test_take + 25)
        return {"train": tokens(self.trainers, range(50)), "test": tokens(self.targets, test_takes)}

    def adaptation(self, amount: int, draw: int) -> list[Utterance]:
        return [
            self.corpus.token(speaker, (3 * k + draw) % 10, self.first_adapt_take + (8 * draw + k // 10) % 25)
            for speaker in self.targets
            for k in range(amount)
        ]


def mislabel_a_quarter(tokens: list[Utterance], seed: str) -> list[Utterance]:
    result = []
    for index, spoken in enumerate(by_speaker(tokens).values()):
        # Speakers round down and up in turn, so that 10 tokens each still give a quarter overall.
        count = (len(spoken) + 2 * (index % 2)) // 4
        order = shuffled(spoken, seed)
        for token in order[:count]:
            others = [digit for digit in DIGITS if digit != token.text]
            result.append(replace(token, text=others[seeded(f"{seed} label {token.id}") % len(others)]))
        result += order[count:]
    return result


def digits(corpora: Path, dev: tuple[str, ...] | None) -> DataSets:
    split = DigitSplit.choose(corpora, dev)
    sets = split.train_and_test()
    for draw in DRAWS:
        for amount in DIGIT_AMOUNTS:
            sets[f"adapt_{amount}_{draw}"] = split.adaptation(amount, draw)
        for amount in MISLABELLED_AMOUNTS:
            name = f"wrong_{amount}_{draw}"
            sets[name] = mislabel_a_quarter(split.adaptation(amount, draw), name)
    return sets


def intruders(corpora: Path, dev: tuple[str, ...] | None) -> DataSets:
    split = DigitSplit.choose(corpora, dev)
    pool = [
        utterance
        for utterance in An4(corpora).utterances("train")
        if DIGIT_WORDS.isdisjoint(utterance.text.lower().split())
    ]
    needed = len(DRAWS) * len(split.targets) * INTRUDERS_PER_SPEAKER
    if len(pool) < 2 * needed:
        raise CorpusError(f"an4 has {len(pool)} training utterances without a digit; {2 * needed} are needed")
    unused = iter(shuffled(pool, "intruders")[needed if dev else 0 :])
    sets = split.train_and_test()
    for draw in DRAWS:
        sets[f"clean_{draw}"] = split.adaptation(TOKENS_BESIDE_INTRUDERS, draw)
        mixed = sets[f"mixed_{draw}"] = list(sets[f"clean_{draw}"])
        for speaker in split.targets:
            for _ in range(INTRUDERS_PER_SPEAKER):
                intruder = next(unused)
                mixed.append(replace(intruder, id=f"{speaker}_intruder_{intruder.id}", speaker=speaker))
    return sets


def set_aside_every_fifth(train: list[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    aside = set(list(by_speaker(train))[4::5])
    return [utterance for utterance in train if utterance.speaker not in aside], [
        utterance for utterance in train if utterance.speaker in aside
    ]


def an4(corpora: Path, out: Path) -> DataSets:
    corpus = An4(corpora)
    train, test = corpus.utterances("train"), corpus.utterances("test")
    dev_train, dev = set_aside_every_fifth(train)
    write_lines(out / "lexicon.txt", read_lexicon(corpus.lexicon))
    write_if_changed(out / "lm.arpa", corpus.language_model.read_bytes())
    return {"train": train, "test": test, "dev_train": dev_train, "dev": dev}


def split_learners(train: list[Utterance], test: list[Utterance]) -> DataSets:
    dev_train, dev = set_aside_every_fifth(train)
    sets = {"train": train, "dev_train": dev_train}
    test_speakers = list(by_speaker(test).values())
    if len(test_speakers) > LEARNER_TEST_SPEAKERS:
        test_speakers = test_speakers[::2]
    for prefix, speakers in (("", test_speakers), ("dev_", list(by_speaker(dev).values()))):
        sets[f"{prefix}test"] = [utterance for spoken in speakers for utterance in spoken[1::2]]
        for amount in LEARNER_AMOUNTS:
            sets[f"{prefix}adapt_{amount}"] = [
                utterance for spoken in speakers for utterance in spoken[::2][:amount]
            ]
    return sets


def misread_every_other(sentences: list[Utterance]) -> list[Utterance]:
    """One word of the transcript becomes another sentence's."""
    vocabulary, result = (
        sorted({word for utterance in sentences for word in utterance.text.split()}),
        list(sentences),
    )
    for index in range(0, len(result), 2):
        words, draw = result[index].text.split(), seeded(f"misread {result[index].id}")
        others = [word for word in vocabulary if word not in words] or words
        words[draw % len(words)] = others[draw // len(words) % len(others)]
        result[index] = replace(result[index], text=" ".join(words))
    return result


def learners(corpora: Path, out: Path) -> DataSets:
    corpus = Speechocean(corpora)
    train, test = corpus.utterances("train"), corpus.utterances("test")
    write_lines(out / "lexicon.txt", read_lexicon(corpus.lexicon))
    if corpus.language_model.exists():
        write_if_changed(out / "lm.arpa", corpus.language_model.read_bytes())
        (out / "prompts.txt").unlink(missing_ok=True)
    else:
        write_lines(
            out / "prompts.txt", sorted(f"{utterance.id} {utterance.text}" for utterance in train + test)
        )
        print(
            f"{corpus.language_model} is missing: wrote all prompts, test prompts included, "
            f"to {out / 'prompts.txt'} to build the bigram from",
            file=sys.stderr,
        )
    sets = split_learners(train, test)
    return sets | {"misread_10": misread_every_other(sets["adapt_10"])}


def through_simulated_line(utterance: Utterance, folder: Path, noisy: bool = True) -> Utterance:
    # Imported here because scipy.signal takes a second to load, and few tasks need it.
    import soundfile
    from simulated_line import narrow, transmit

    try:
        samples, rate = soundfile.read(utterance.audio, always_2d=True)
    except soundfile.SoundFileError as error:
        raise CorpusError(f"cannot read {utterance.audio}: {error}") from None
    if not len(samples):
        raise CorpusError(f"{utterance.audio} holds no samples")
    path = folder / f"{utterance.id}.wav"
    mono = samples.mean(axis=1)
    write_if_changed(path, transmit(mono, rate, utterance.id) if noisy else narrow(mono, rate))
    return replace(utterance, audio=path)


def telephone(corpora: Path, out: Path) -> DataSets:
    corpus = Speechocean(corpora)
    clean = split_learners(corpus.utterances("train"), corpus.utterances("test"))
    return {
        name: [through_simulated_line(utterance, out / "wav") for utterance in clean[name]]
        for name in ("test", "dev_test")
    }


def channel(corpora: Path, out: Path) -> DataSets:
    """AN4: only the men train, and everyone is tested through a filter."""
    sets = an4(corpora, out)
    for name in ("train", "dev_train"):
        sets[name] = [utterance for utterance in sets[name] if utterance.speaker.startswith("m")]
    for name in ("test", "dev"):
        sets[name] = [through_simulated_line(utterance, out / "wav", noisy=False) for utterance in sets[name]]
    return sets


def numbers(corpora: Path, out: Path) -> DataSets:
    """For rejection under a grammar of digits: utterances of digits alone, and those without any."""
    natives, accented, sets = An4(corpora), Speechocean(corpora), DataSets()

    def having(utterances: list[Utterance], condition: Callable[[list[str]], bool]) -> list[Utterance]:
        return [utterance for utterance in utterances if condition(utterance.text.lower().split())]

    for name, part in ("dev", "train"), ("test", "test"):
        sets[f"{name}_numbers"] = having(natives.utterances(part), DIGIT_WORDS.issuperset)
        sets[f"{name}_intruders"] = having(natives.utterances(part), DIGIT_WORDS.isdisjoint)
        sets[f"{name}_accented"] = having(accented.utterances(part), DIGIT_WORDS.issuperset)
    return sets


def voices(corpora: Path, out: Path) -> DataSets:
    """For each voice: `test`, `adapt_N` with the first N of its other sentences, and `adapt` with all."""
    corpus, sets = Voices(corpora), DataSets()
    for name in corpus.names():
        sets[f"{name}/test"], sets[f"{name}/adapt"] = (
            corpus.utterances(name, "test"),
            corpus.utterances(name, "adapt"),
        )
        adapt = sets[f"{name}/adapt"]
        sets |= {f"{name}/adapt_{count}": adapt[:count] for count in VOICE_AMOUNTS if count <= len(adapt)}
        if (text := corpus.root / name / "text.txt").is_file():
            write_if_changed(out / name / "writing.txt", text.read_bytes())
    return sets


DIGIT_TASKS = {"digits": digits, "intruders": intruders}
SENTENCE_TASKS = {task.__name__: task for task in (an4, channel, learners, telephone, numbers, voices)}


def speaker_pair(text: str) -> tuple[str, ...]:
    names = tuple(text.split(","))
    if len(names) != 2 or len(set(names) & set(Fsdd.SPEAKERS)) != 2:
        raise argparse.ArgumentTypeError(f"give two of {', '.join(Fsdd.SPEAKERS)}, joined by a comma")
    return names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=[*DIGIT_TASKS, *SENTENCE_TASKS])
    parser.add_argument("corpora", type=Path, help="the folder that holds the corpora")
    parser.add_argument("out", type=Path, help="the folder to write the data directories in")
    parser.add_argument(
        "--dev",
        type=speaker_pair,
        metavar="A,B",
        help="for choosing settings on digits and intruders: train on speakers A and B, "
        "adapt on the others' takes 0-24 and test on their takes 25-49",
    )
    args = parser.parse_args()
    if args.dev and args.task not in DIGIT_TASKS:
        parser.error(f"--dev is for digits and intruders; {args.task} always writes its dev sets")
    corpora, out = args.corpora.resolve(), args.out.resolve()
    try:
        if args.task in DIGIT_TASKS:
            sets = DIGIT_TASKS[args.task](corpora, args.dev)
        else:
            sets = SENTENCE_TASKS[args.task](corpora, out)
        for name, utterances in sets.items():
            write_data_dir(out / name, utterances)
    except (CorpusError, OSError) as error:
        sys.exit(f"{parser.prog}: error: {error}")
    print(f"{args.task}: {len(sets)} data directories in {out}", file=sys.stderr)


if __name__ == "__main__":
    main()
