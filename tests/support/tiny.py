"""A tiny corpus of synthetic digits from eSpeak NG, and each kind of file, made by the real commands."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile

from asrtk.workflows.demo.digits import WORDS
from asrtk.workflows.demo.synthesis import synthesiser, with_noise

RATE = 8000
TRAINING_VOICES = {"m1": "en-us+m1", "m2": "en-us+m2", "m3": "en-us+m3", "m6": "en-us+m6"}
NEW_VOICES = {"carib": "en-029+f2", "lancs": "en-gb-x-gbclan+f4", "scot": "en-gb-scotland"}
SMALL_NETWORK = ("--hidden-layers", 1, "--width", 32, "--epochs", 2, "--window", 1)
LEXICON = """\
zero Z IH R OW
one W AH N
two T UW
three TH R IY
four F AO R
five F AY V
six S IH K S
seven S EH V AH N
eight EY T
nine N AY N
"""


@dataclass(frozen=True)
class Part:
    """Each speaker says every digit alone (`m1-word07`), then strings of three (`m1-string02`)."""

    data: Path
    text: Path
    feats: Path
    times: dict[str, list[tuple[str, float, float]]]  # each word's true start and end, by utterance

    def audio(self, utterance):
        return self.data.with_name(f"{self.data.name}-audio") / utterance.split("-")[0] / f"{utterance}.wav"

    def words(self, utterance):
        return [word for word, _, _ in self.times[utterance]]


def spoken(espeak, words, voice, random):
    """Words are made one by one and joined by short pauses, so that their times are known."""
    pieces, times = [np.zeros(RATE // 10)], []
    for word in words:
        samples = espeak.say(word, voice, RATE, random)
        loud = np.flatnonzero(np.abs(samples) > 100)
        samples, start = samples[loud[0] : loud[-1] + 1], sum(map(len, pieces))
        times.append((word, start / RATE, (start + len(samples)) / RATE))
        pieces += [samples, np.zeros(random.integers(RATE // 20, RATE // 6))]
    return with_noise(np.concatenate(pieces), random), times


def _made(name, command):
    """A file that is made when a test first asks for it. `command` gives all arguments but the output."""

    def path(tiny):
        if not (tiny.folder / name).exists():
            tiny.asrtk(*command(tiny), tiny.folder / name)
        return tiny.folder / name

    return property(path)


class Tiny:
    """`train` has four voices; `adapt` and `test` have three others."""

    def __init__(self, folder, asrtk):
        self.folder, self.asrtk, self.lexicon = folder, asrtk, folder / "lexicon.txt"
        self.lexicon.write_text(LEXICON)
        self.word_list = folder / "words.txt"
        self.word_list.write_text("\n".join(WORDS))
        random = np.random.default_rng(0)
        with synthesiser() as espeak:
            self.train = self._part("train", TRAINING_VOICES, 2, espeak, random)
            self.adapt = self._part("adapt", NEW_VOICES, 1, espeak, random)
            self.test = self._part("test", NEW_VOICES, 1, espeak, random)

    def _part(self, name, voices, takes, espeak, random):
        data = self.folder / name
        part = Part(data, data / "text", self.folder / f"{name}.h5", {})
        for speaker, voice in voices.items():
            texts = {f"word{n:02}": [word] for n, word in enumerate(WORDS * takes)}
            texts |= {f"string{n:02}": random.choice(WORDS, 3).tolist() for n in range(4 * takes)}
            for label, words in texts.items():
                utterance = f"{speaker}-{label}"
                samples, part.times[utterance] = spoken(espeak, words, voice, random)
                path = part.audio(utterance)
                path.parent.mkdir(parents=True, exist_ok=True)
                soundfile.write(path, samples, RATE)
                path.with_suffix(".txt").write_text(" ".join(words))
        self.asrtk("prepare-data", self.folder / f"{name}-audio", data)
        self.asrtk("extract-mfcc", data, part.feats)
        return part

    word_model = _made("words.h5", lambda t: ["train-hmm", t.train.feats, t.train.text])
    phone_model = _made(
        "phones.h5", lambda t: ["train-hmm", "--lexicon", t.lexicon, t.train.feats, t.train.text]
    )
    lm = _made("lm.arpa", lambda t: ["build-lm", "--order", 2, t.train.text])

    # The rest belongs to the phone model. Statistics, confidences and adaptations are of `adapt`.
    tree = _made("tree.h5", lambda t: ["build-tree", t.phone_model])
    stats = _made("stats.h5", lambda t: ["accumulate-stats", t.phone_model, t.adapt.feats, t.adapt.text])
    conf = _made("conf.tsv", lambda t: ["score-confidence", t.phone_model, t.adapt.feats, t.adapt.text])
    adaptation = _made("smap.h5", lambda t: ["adapt-smap", t.phone_model, t.stats])
    train_stats = _made(
        "train-stats.h5", lambda t: ["accumulate-stats", t.phone_model, t.train.feats, t.train.text]
    )
    eigenspace = _made("eigenspace.h5", lambda t: ["build-eigenspace", t.phone_model, t.train_stats])
    hybrid = _made(
        "hybrid.h5", lambda t: ["train-ann", *SMALL_NETWORK, t.phone_model, t.train.feats, t.train.text]
    )
    layers = _made("layers.h5", lambda t: ["adapt-ann", t.hybrid, t.adapt.feats, t.adapt.text])
    plan = _made("plan.h5", lambda t: ["plan-hmm", t.train.feats, t.train.text])
    first_sums = _made("first-sums.h5", lambda t: ["accumulate-hmm", t.plan, t.plan, t.train.feats])
    state = _made("state.h5", lambda t: ["advance-hmm", t.plan, t.first_sums])
    sums = _made("sums.h5", lambda t: ["accumulate-hmm", t.plan, t.state, t.train.feats])
    kaldi_model = _made("kaldi", lambda t: ["export", "kaldi", t.phone_model])

    @cached_property
    def experiment(self):
        folder = self.folder / "experiment"
        self.asrtk("decode", self.phone_model, self.test.feats, folder / "hyp")
        (folder / "systems.tsv").write_text(
            "table\tmethod\tamount\tunit\treference\thypothesis\ndigits\tunadapted\t-\t-\t../test/text\thyp\n"
        )
        return folder
