"""The settings of Gaussian training, and how the automatic ones follow from the data."""

from dataclasses import dataclass

from asrtk.base.settings import setting
from asrtk.frontend.settings import NORMALISATIONS
from asrtk.language.pronounce import UNKNOWN_WORDS, UNKNOWN_WORDS_HELP


@dataclass(frozen=True)
class TrainOptions:
    context: str | None = setting(
        None, "Automatic: tied triphones with a lexicon, else whole words.", choices=("mono", "tri")
    )
    emission: str | None = setting(
        None,
        "`semi` shares one codebook among all states. Automatic: continuous.",
        choices=("continuous", "semi"),
    )
    sat: bool = setting(False, "Speaker-adaptive training, for `decode --self-adapt speaker`.")
    lda: bool | None = setting(
        None,
        "Splice frames and project them by LDA and MLLT. Automatic: for triphones from 15 minutes of speech.",
    )
    eigenspace: bool | None = setting(
        None,
        "Keep the speakers' eigenspace in the model, for `adapt` and `self_adapt=`. Automatic: from "
        "20 speakers.",
    )
    states: int | None = setting(None, "States of a word, or tied states of all triphones.", minimum=1)
    gaussians: int | None = setting(None, "Gaussians in all.", minimum=1)
    passes: int = setting(5, "Baum-Welch passes of the last stage.", minimum=1)
    variance_floor: float | None = setting(
        None,
        "As a share of the global variance. Automatic: higher with few speakers.",
        minimum=1e-6,
        maximum=1,
    )
    normalisation: str | None = setting(
        None,
        "Whose cepstral mean is removed. Automatic: none for single words, else the speaker's.",
        choices=NORMALISATIONS,
    )
    unknown_words: str = setting("guess", UNKNOWN_WORDS_HELP, choices=UNKNOWN_WORDS)


@dataclass(frozen=True)
class Amount:
    frames: int
    speakers: int
    frames_per_word: float

    @property
    def variance_floor(self) -> float:
        """Variances learnt from a few voices are far too tight for the next one."""
        return max(0.15, min(0.5, 1 / self.speakers))

    @property
    def word_states(self) -> int:
        return max(3, min(10, round(self.frames_per_word / 5)))

    @property
    def tied_states(self) -> int:
        return round(0.7 * self.frames**0.5)

    @property
    def gaussians(self) -> int:
        """With few voices, more Gaussians only learn those voices."""
        return round(min(self.frames / 100, 16 * self.frames**0.5) * min(1, max(0.5, self.speakers / 8)))

    @property
    def codebook(self) -> int:
        return max(8, min(1024, self.gaussians))

    @property
    def wants_eigenspace(self) -> bool:
        return self.speakers >= 20

    @property
    def wants_lda(self) -> bool:
        return self.frames >= 90_000
