"""The demo's split of spoken digits, named DIGIT_SPEAKER_TAKE.wav."""

import os
from dataclasses import dataclass
from pathlib import Path

from asrtk.base.batch import log
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.datadir import DataDir, Utterance

WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
ADAPTATION_TOKENS = 10


@dataclass(frozen=True)
class Digits:
    folder: Path
    description: str
    training_speakers: tuple[str, ...]
    new_speakers: tuple[str, ...]
    takes: int  # of each digit; a new speaker's first half are the test, and the next one adapts

    def path(self, digit: int, speaker: str, take: int) -> Path:
        return self.folder / f"{digit}_{speaker}_{take}.wav"

    def parts(self) -> dict[str, list[tuple[int, str, int]]]:
        half = self.takes // 2
        splits = {
            "train": (self.training_speakers, range(self.takes)),
            "adapt": (self.new_speakers, range(half, half + 1)),
            "test": (self.new_speakers, range(half)),
        }
        return {
            name: [(digit, speaker, take) for speaker in speakers for digit in range(10) for take in takes]
            for name, (speakers, takes) in splits.items()
        }

    def is_complete(self) -> bool:
        return all(self.path(*token).is_file() for tokens in self.parts().values() for token in tokens)

    def data(self, part: str) -> DataDir:
        tokens = {
            f"{speaker}_{digit}_{take}": (digit, speaker, take) for digit, speaker, take in self.parts()[part]
        }
        utterances = [
            Utterance(name, token[1], Recording(self.path(*token).absolute()))
            for name, token in sorted(tokens.items())
        ]
        return DataDir(self.folder, utterances, {name: [WORDS[token[0]]] for name, token in tokens.items()})


def real_digits(folder: Path) -> Digits:
    description = (
        "real recordings from the Free Spoken Digit Dataset (Zohar Jackson and contributors, CC BY-SA 4.0)"
    )
    return Digits(folder, description, ("jackson", "theo"), ("george", "lucas", "nicolas", "yweweler"), 50)


def find_real_digits() -> Digits | None:
    named = os.environ.get("ASRTK_CORPORA")
    for corpora in filter(None, [named, "../shared/corpora"]):
        for name in ("fsdd", "free-spoken-digit-dataset"):
            if (digits := real_digits(Path(corpora, name, "recordings"))).is_complete():
                return digits
        if corpora == named:
            log.warning("$ASRTK_CORPORA is %s, which has no complete fsdd/recordings", named)
    return None
