"""`asrtk adapt` over all the speakers of a corpus."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network
from asrtk.adapt.automatic import AutoAdapter, AutoOptions, SpeakerReport
from asrtk.adapt.chain import Adapter
from asrtk.adapt.gather import Example
from asrtk.adapt.learners import GaussianLearner, Learner, NetworkLearner
from asrtk.adapt.self_adapt import Listener
from asrtk.adapt.steps import Chain
from asrtk.adapt.tree import GaussianTree, build_trees
from asrtk.base.batch import Shard, parallel_map, progress
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.confidence.rejection import Rejection
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder
from asrtk.search.graph import transcript_graph


def learner_for(
    model: Model, trees: Sequence[GaussianTree] | None = None, eigenspace: Eigenspace | None = None
) -> Learner:
    if isinstance(model.emission, Network):
        return NetworkLearner(model)
    return GaussianLearner(Adapter(model, trees or build_trees(model), eigenspace))


@dataclass
class AdaptationJob:
    """Give `transcripts`, or else a `decoder` to make them."""

    learner: Learner
    pronouncer: Pronouncer
    corpus: Corpus
    transcripts: Mapping[int, Sequence[str]] | None
    decoder: Decoder | None = None
    options: AutoOptions = AutoOptions()
    jobs: int = 1

    def __post_init__(self) -> None:
        self.listener = None
        if self.decoder is not None:
            self.learner = self.learner.for_hypotheses()
            self.listener = Listener(self.decoder, True, Rejection(self.learner.model))
        self.speakers = self.corpus.grouped(
            range(len(self.corpus)) if self.transcripts is None else list(self.transcripts)
        )

    def _material(self, report: SpeakerReport) -> tuple[list[Example], list[Speech]]:
        examples, speeches = [], []
        for index in self.speakers[report.speaker]:
            name = self.corpus.ids[index]
            try:
                if self.transcripts is None:
                    speeches.append(self.corpus.speech(index))
                else:
                    graph = transcript_graph(
                        self.pronouncer.resolve(name, self.transcripts[index]), self.pronouncer
                    )
                    examples.append(Example(self.corpus.speech(index), graph))
            except UtteranceError as error:
                report.left_out[name] = str(error)
        return examples, speeches

    def start_from_group(self) -> None:
        """Make the adaptation to all speakers together each speaker's prior."""

        def over_speakers(work: Callable[[Sequence[Example]], Any]) -> Iterator[Any]:
            def one(speaker: str) -> Any:
                examples, speeches = self._material(SpeakerReport(speaker))
                return work(
                    self.listener.examples(self.learner.model, speeches) if self.listener else examples
                )

            return progress(parallel_map(one, self.speakers, self.jobs), len(self.speakers), "the group")

        self.learner = self.learner.for_group(over_speakers)

    def run(self, speakers: Sequence[str]) -> Iterator[tuple[SpeakerReport, Chain]]:
        scorer = ConfidenceScorer(self.learner.model, self.pronouncer)
        adapter = AutoAdapter(self.learner, scorer, self.options, self.listener)

        def one(speaker: str) -> tuple[SpeakerReport, Chain]:
            report = SpeakerReport(speaker)
            return report, adapter.adapt(report, *self._material(report))

        return progress(parallel_map(one, speakers, self.jobs), len(speakers), "speakers")

    def finish(self, reports: Sequence[SpeakerReport], shard: Shard | None = None) -> None:
        self.corpus.finish()
        self.pronouncer.report_unknown_words()
        if not any(report.utterances for report in reports) and (shard is None or shard.count == 1):
            raise AsrtkError(f"{self.corpus.name}: everything was left out, so the model stays as it was")
