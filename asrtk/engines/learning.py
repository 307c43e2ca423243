"""What every model's learner does alike: prepare a speaker's utterances, and leave out the unusable ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Generic, TypeVar

from asrtk.adapt.learners import OverSpeakers
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, Terms
from asrtk.base.batch import check_cancelled, parallel_map, progress
from asrtk.base.errors import UtteranceError
from asrtk.base.utterances import Utterances
from asrtk.engines.interface import Transcripts, Words

Prepared = TypeVar("Prepared")
Result = TypeVar("Result")


class PreparingLearner(ABC, Generic[Prepared]):
    """`Prepared` is one utterance, in the form that the model learns from."""

    is_slow: bool

    def __init__(self, utterances: Utterances) -> None:
        self._ids = utterances.ids

    @abstractmethod
    def prepare(self, index: int, words: Words | None) -> Prepared:
        """Raises UtteranceError if the utterance is unusable."""

    @abstractmethod
    def adapt(self, report: SpeakerReport, material: Sequence[Prepared], earlier: Chain | None) -> Chain: ...

    @abstractmethod
    def adapt_to_group(self, over_speakers: OverSpeakers) -> None: ...

    @abstractmethod
    def learnt_terms(self, chain: Chain, material: Sequence[Prepared]) -> Terms | None:
        """The user's terms, with what the material shows of how this speaker says them."""

    def _material(self, report: SpeakerReport, transcripts: Transcripts) -> list[Prepared]:
        material = []
        indices: Iterable[int] = transcripts
        if self.is_slow:
            indices = progress(indices, len(transcripts), f"preparing {report.speaker}", is_preparation=True)
        for index in indices:
            check_cancelled()
            try:
                material.append(self.prepare(index, transcripts[index]))
            except UtteranceError as error:
                report.left_out[self._ids[index]] = str(error)
        return material

    def start_from_group(self, speakers: Mapping[str, Transcripts], workers: int) -> None:
        def over_speakers(work: Callable[[Sequence[Prepared]], Result]) -> Iterator[Result]:
            done = parallel_map(
                lambda name: work(self._material(SpeakerReport(name), speakers[name])), speakers, workers
            )
            return progress(done, len(speakers), "the group", is_preparation=True)

        self.adapt_to_group(over_speakers)

    def learn(self, report: SpeakerReport, transcripts: Transcripts, earlier: Chain | None = None) -> Chain:
        material = self._material(report, transcripts)
        chain = self.adapt(report, material, earlier)
        terms = self.learnt_terms(chain, material)
        return [*chain, terms] if terms else chain
