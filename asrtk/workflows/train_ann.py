"""Training a hybrid model's network: in one process, or a pass at a time over shards."""

from dataclasses import dataclass
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.base.atomic import remove_checkpoint
from asrtk.base.batch import Shard, Skips
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import content_digest, run_digest
from asrtk.engines.capabilities import require_hmm
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Vocabulary
from asrtk.frontend.corpus import Corpus
from asrtk.search.graph import TranscriptGraph
from asrtk.store.checkpoint import read_checkpoint, save_checkpoint
from asrtk.store.features import StoredCorpus
from asrtk.store.model_file import save_model
from asrtk.store.network_progress import NetworkProgressFile, save_network_progress, trains_network
from asrtk.store.training_files import read_sums, save_sums
from asrtk.train.ann import AnnOptions, AnnTrainer
from asrtk.train.ann_passes import NetworkPlan, NetworkProgress, advanced, pass_sums
from asrtk.workflows.inputs import open_corpus, transcripts_for
from asrtk.workflows.run import Run


@dataclass
class NetworkInputs:
    model: Model
    corpus: Corpus
    graphs: dict[int, TranscriptGraph]
    options: AnnOptions
    identity: str

    @classmethod
    def of(
        cls,
        model: Path,
        feats: Path,
        text: Path,
        options: AnnOptions,
        vocabulary: Vocabulary,
        allow_commands: bool = False,
    ) -> "NetworkInputs":
        engine = open_engine(model, vocabulary)
        hmm = require_hmm(engine)
        corpus = open_corpus(feats, hmm.model, allow_commands)
        words = transcripts_for(corpus, text)
        graphs = dict(corpus.attempt(words, lambda at: (at, hmm.graph(corpus.ids[at], words[at]))))
        engine.report_words()
        lexicon = vocabulary.unknown_words, content_digest(vocabulary.lexicon)
        identity = run_digest(hmm.model.fingerprint, corpus.identity, words, options, *lexicon)
        return cls(hmm.model, corpus, graphs, options, identity)

    def train(self, out: Path, run: Run) -> int:
        """Returns how many utterances were used."""
        trainer = AnnTrainer(self.model, self.corpus, self.graphs, self.options, run.jobs)
        path = out.with_name(out.name + ".checkpoint")
        state = read_checkpoint(path, self.identity) or trainer.start()
        hybrid = trainer.train(state, lambda reached: save_checkpoint(path, reached, self.identity))
        self.corpus.finish()
        save_model(out, hybrid, run.settings)
        remove_checkpoint(path)
        return len(state.utterances)

    def save_plan(self, out: Path, round_frames: int | None, run: Run) -> int:
        """Returns the number of passes."""
        if not isinstance(corpus := self.corpus, StoredCorpus):
            raise AsrtkError(
                f"{corpus.name}: shards train on stored features; run `asrtk extract-mfcc` first"
            )
        start = NetworkProgress(
            NetworkPlan.of(self.model, corpus, list(self.graphs), self.options, round_frames)
        )
        training, skipped = run_digest(self.identity, start.plan.rounds), corpus.skips.reasons
        save_network_progress(
            out, training, corpus.identity, self.model, start, skipped, run.settings, self.graphs
        )
        return start.left


def accumulate_network_pass(plan: Path, state: Path, feats: Path, out: Path, run: Run) -> str:
    """Returns the pass."""
    file = NetworkProgressFile(state)
    if not trains_network(plan) or (first := NetworkProgressFile(plan)).run != file.run:
        raise AsrtkError(f"{state} belongs to another training than {plan}")
    model, progress = file.model(), file.progress
    if (corpus := open_corpus(feats, model, False)).identity != file.features:
        raise AsrtkError(f"{feats}: these are not the features that {plan} was made for")
    graphs = first.graphs() if progress.needs_graphs else {}
    sums = pass_sums(model, progress, corpus, graphs, run.shard or Shard(), run.jobs)
    save_sums(out, file.step, sums, run.mark(file.run, progress.done))
    return file.step


def advance_network(state: Path, sums: Path, out: Path) -> tuple[int, Skips]:
    """Returns the number of passes left. With none, `out` is the model."""
    file, skips = NetworkProgressFile(state), Skips()
    model, settings = file.model(), file.reader.settings
    skips.reasons.update(file.skipped)
    result = advanced(model, file.progress, read_sums(sums, file.step), skips)
    if isinstance(result, Model):
        save_model(out, result, settings)
        return 0, skips
    save_network_progress(out, file.run, file.features, model, result, skips.reasons, settings)
    return result.left, skips
