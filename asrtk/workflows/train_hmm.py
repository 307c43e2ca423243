"""Training a Gaussian model: in one process, or a pass at a time over shards."""

import time
from dataclasses import dataclass
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.base.atomic import remove_checkpoint
from asrtk.base.batch import Skips, log, part_of, ticking
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import run_digest
from asrtk.base.spill import Spill
from asrtk.base.temporary import scratch_folder
from asrtk.engines.opening import open_model
from asrtk.frontend.corpus import Corpus
from asrtk.language.lexicon_file import read_lexicon
from asrtk.store.features import StoredCorpus
from asrtk.store.model_file import save_model
from asrtk.store.training_files import ProgressFile, read_sums, save_progress, save_sums
from asrtk.train.batch import TrainingBatch
from asrtk.train.hmm import Training
from asrtk.train.options import TrainOptions
from asrtk.train.planning import plan_training
from asrtk.train.progress import Part, Progress
from asrtk.workflows.inputs import open_corpus, transcripts_for
from asrtk.workflows.run import Run

_SECONDS_BETWEEN_CHECKPOINTS = 10  # shorter passes are quicker to repeat than to store


@dataclass
class Planned:
    corpus: Corpus
    parts: list[Part]
    training: Training
    start: Progress
    identity: str

    @classmethod
    def of(
        cls,
        feats: Path,
        text: Path,
        options: TrainOptions,
        lexicon: Path | None = None,
        init: Path | None = None,
        allow_commands: bool = False,
    ) -> "Planned":
        initial = None if init is None else open_model(init, lexicon)
        words = read_lexicon(lexicon) if lexicon and not init else None
        corpus = open_corpus(feats, initial, allow_commands)
        plan, parts, first = plan_training(corpus, transcripts_for(corpus, text), options, words, initial)
        model, training = first.model, Training(plan)
        said = [run_digest(part.words) for part in parts]
        identity = run_digest(corpus.identity, said, options, model.fingerprint, model.lexicon.value.entries)
        return cls(corpus, parts, training, training.start(first), identity)

    def _resumed(self, checkpoint: Path) -> Progress:
        try:
            if checkpoint.exists() and (file := ProgressFile(checkpoint)).run == self.identity:
                log.info("resuming after pass %d from %s", file.done, checkpoint)
                return file.progress()
        except AsrtkError as error:
            log.warning("%s; starting afresh", error)
        return self.start

    def train(self, out: Path, run: Run) -> tuple[Model, Progress]:
        checkpoint, training = out.with_name(out.name + ".checkpoint"), self.training
        progress, saved = self._resumed(checkpoint), time.monotonic()
        with scratch_folder() as folder, ticking(len(training.passes) - progress.done, "training") as tick:
            cache = Spill(folder)
            batches = [TrainingBatch(self.corpus, part, cache) for part in self.parts]
            while not training.is_finished(progress):
                if time.monotonic() - saved > _SECONDS_BETWEEN_CHECKPOINTS:
                    save_progress(checkpoint, self.identity, training.plan, progress, {})
                    saved = time.monotonic()
                progress = training.advanced(progress, training.sums(progress, batches, run.jobs))
                tick()
        model = training.result(progress, self.corpus.skips)
        self.corpus.finish()
        save_model(out, model, run.settings)
        remove_checkpoint(checkpoint)
        return model, progress

    def save(self, out: Path, run: Run) -> None:
        if not isinstance(corpus := self.corpus, StoredCorpus):
            raise AsrtkError(
                f"{corpus.name}: shards train on stored features; run `asrtk extract-mfcc` first"
            )
        save_progress(out, self.identity, self.training.plan, self.start, run.settings, corpus, self.parts)


def accumulate_pass(plan: Path, state: Path, feats: Path, out: Path, run: Run) -> tuple[str, int]:
    """Returns the pass, and how many parts this shard has."""
    lists, file = ProgressFile(plan), ProgressFile(state)
    if lists.run != file.run:
        raise AsrtkError(f"{state} belongs to another training than {plan}")
    numbers = part_of(range(file.plan.parts), run.shard)
    batches = (TrainingBatch(*lists.part(number, feats), Spill(None)) for number in numbers)
    sums = Training(file.plan).sums(file.progress(), batches, run.jobs)
    save_sums(out, file.step, sums, run.mark(file.run, file.done) if run.shard else None)
    return file.step, len(numbers)


def advance(state: Path, sums: Path, out: Path, run: Run) -> tuple[int, Skips]:
    """Returns the number of passes left. With none, `out` is the model."""
    file, skips = ProgressFile(state), Skips()
    training = Training(file.plan)
    progress = training.advanced(file.progress(), read_sums(sums, file.step))
    if training.is_finished(progress):
        save_model(out, training.result(progress, skips), file.reader.settings)
    else:
        save_progress(out, file.run, file.plan, progress, file.reader.settings)
    return len(training.passes) - progress.done, skips
