"""The data and models that the benchmarks share. Making them is not timed."""

from dataclasses import dataclass, field
from pathlib import Path

from measure import Command, Cost, asrtk, measure, scored, script

ONE_JOB = ("--jobs", 1)


@dataclass
class Workspace:
    corpora: Path
    folder: Path
    _made: set[Path] = field(default_factory=set)

    def __truediv__(self, name: str) -> Path:
        return self.folder / name

    def run(self, *commands: Command, threads: bool = False) -> Cost:
        return measure(self / "log", *commands, threads=threads)

    def scored(self, cost: Cost, reference: Path, hypotheses: Path) -> Cost:
        return scored(self / "log", cost, reference, hypotheses)

    def _once(self, out: Path, *commands: Command) -> Path:
        if out not in self._made:
            self.run(*commands)
            self._made.add(out)
        return out

    def given(self, task: str) -> Path:
        given = self / f"given/{task}"
        return self._once(given, script("../recipes/common/prepare.py", task, self.corpora, given))

    def data(self, task: str) -> Path:
        """Both sides read WAV files, so that neither is timed on undoing a corpus's compression."""
        return self._once(self / f"data/{task}", script("stage.py", self.given(task), self / f"data/{task}"))

    def language_model(self, task: str) -> Path:
        data = self.data(task)
        if (data / "lm.arpa").is_file():
            return data / "lm.arpa"
        return self._once(
            data / "lm.arpa", asrtk("build-lm", data / "prompts.txt", data / "lm.arpa", "--order", 2)
        )

    def training(self, task: str, out: Path | None = None, *options: object) -> list[Command]:
        """From audio to `out`, or TASK.h5."""
        data, feats = self.data(task), self / f"{task}_train.h5"
        lexicon = () if task == "digits" else ("--lexicon", data / "lexicon.txt")
        self._made.add(out := out or self / f"{task}.h5")
        return [
            asrtk("extract-mfcc", data / "train", feats, *ONE_JOB),
            asrtk("train-hmm", feats, data / "train/text", out, *lexicon, *options, *ONE_JOB),
        ]

    def model(self, task: str) -> Path:
        if self / f"{task}.h5" not in self._made:
            self.run(*self.training(task))
        return self / f"{task}.h5"

    def decoding(self, task: str, model: object, *options: object, jobs: int = 1) -> Cost:
        """From the test set's audio to scored hypotheses."""
        test, hyp = self.data(task) / "test", self / "ours.hyp"
        search = ("--isolated",) if task == "digits" else ("--lm", self.language_model(task))
        return self.scored(
            self.run(asrtk("decode", model, test, hyp, *search, *options, "--jobs", jobs)), test, hyp
        )
