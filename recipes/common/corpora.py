"""Read the public corpora, as their makers publish them or with the audio compressed."""

import csv
import re
from pathlib import Path

from datadir import Utterance

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
DIGIT_WORDS = frozenset({*DIGITS, "oh"})
AUDIO_SUFFIXES = (".wav", ".WAV", ".flac", ".opus", ".sph")


class CorpusError(Exception):
    """A corpus is missing, incomplete or malformed."""


def find_corpus(corpora: Path, names: tuple[str, ...], landmark: str) -> Path:
    """Find the corpus that holds `landmark`: under one of its usual names, or `corpora` itself."""
    for folder in (*(corpora / name for name in names), corpora):
        if (folder / landmark).exists():
            return folder
    raise CorpusError(f"{names[0]} is not in {corpora}: expected {corpora / names[0] / landmark}")


def find_audio(stem: Path) -> Path:
    for suffix in AUDIO_SUFFIXES:
        if (path := stem.with_name(stem.name + suffix)).is_file():
            return path
    raise CorpusError(f"no audio file {stem} with any of the endings {' '.join(AUDIO_SUFFIXES)}")


def read_lines(path: Path) -> list[str]:
    try:
        lines = [line.strip() for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
    except UnicodeDecodeError:
        raise CorpusError(f"{path} is not UTF-8 text") from None
    if not lines:
        raise CorpusError(f"{path} is empty")
    return lines


def read_pairs(path: Path) -> list[tuple[str, str]]:
    pairs = []
    for line in read_lines(path):
        key, *rest = line.split(None, 1)
        if not rest:
            raise CorpusError(f"{path}: nothing follows {key!r}")
        pairs.append((key, rest[0]))
    return pairs


def read_lexicon(path: Path) -> list[str]:
    """Return `word phones` lines without variant numbers, stress digits or duplicates."""
    entries = (
        " ".join([re.sub(r"\(\d+\)$", "", word), *re.sub(r"\d", "", phones).split()])
        for word, phones in read_pairs(path)
    )
    return list(dict.fromkeys(entries))


class Fsdd:
    """The Free Spoken Digit Dataset."""

    SPEAKERS = ("george", "jackson", "lucas", "nicolas", "theo", "yweweler")

    def __init__(self, corpora: Path) -> None:
        self.root = find_corpus(corpora, ("fsdd", "free-spoken-digit-dataset"), "recordings")

    def token(self, speaker: str, digit: int, take: int) -> Utterance:
        audio = find_audio(self.root / "recordings" / f"{digit}_{speaker}_{take}")
        return Utterance(f"{speaker}_{digit}_{take}", speaker, audio, DIGITS[digit])


class An4:
    """Carnegie Mellon University's census database."""

    def __init__(self, corpora: Path) -> None:
        self.root = find_corpus(corpora, ("an4",), "etc/an4_train.fileids")
        self.lexicon = self.root / "etc/an4.dic"
        self.language_model = self.root / "etc/an4.lm"

    def utterances(self, part: str) -> list[Utterance]:
        transcription = self.root / f"etc/an4_{part}.transcription"
        texts = {}
        for line in read_lines(transcription):
            *words, label = line.split()
            texts[label.strip("()")] = " ".join(w for w in words if w not in ("<s>", "</s>"))
        utterances = []
        for name in read_lines(self.root / f"etc/an4_{part}.fileids"):
            stem = self.root / "wav" / name
            if stem.name not in texts:
                raise CorpusError(f"{transcription} lacks {stem.name}")
            utterances.append(Utterance(stem.name, stem.parent.name, find_audio(stem), texts[stem.name]))
        return utterances


class Speechocean:
    """speechocean762."""

    def __init__(self, corpora: Path) -> None:
        self.root = find_corpus(corpora, ("speechocean762",), "resource/lexicon.txt")
        self.lexicon = self.root / "resource/lexicon.txt"
        self.language_model = self.root / "resource/prompts.arpa"

    def utterances(self, part: str) -> list[Utterance]:
        folder = self.root / part
        speakers, texts = dict(read_pairs(folder / "utt2spk")), dict(read_pairs(folder / "text"))
        utterances = []
        for name, path in read_pairs(folder / "wav.scp"):
            if name not in speakers or name not in texts:
                raise CorpusError(f"{folder}: {name} is in wav.scp but not in both text and utt2spk")
            if not re.fullmatch(r"\w+", name):  # The simulated line names its files after the ids.
                raise CorpusError(f"{folder / 'wav.scp'}: {name!r} is not a speechocean762 id")
            audio = find_audio((self.root / path).with_suffix(""))
            utterances.append(Utterance(name, speakers[name], audio, " ".join(texts[name].split())))
        return utterances


class Voices:
    """Single speakers of many languages. Each name starts with its language."""

    def __init__(self, corpora: Path) -> None:
        self.root = find_corpus(corpora, ("voices",), "de-kerstin")

    def names(self) -> list[str]:
        return sorted(listing.parents[1].name for listing in self.root.glob("*/test/metadata.csv"))

    def utterances(self, name: str, part: str) -> list[Utterance]:
        folder = self.root / name / part
        with (folder / "metadata.csv").open(encoding="utf-8") as listing:
            rows = [(folder / row["file_name"], row["transcription"]) for row in csv.DictReader(listing)]
        return [Utterance(audio.stem, name, audio, " ".join(text.split())) for audio, text in rows]
