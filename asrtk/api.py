"""The public Python interface: adapt, decode and export with a model that is loaded once."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.adapt.automatic import SpeakerReport
from asrtk.adapt.job import AdaptationJob, learner_for
from asrtk.adapt.learners import Learner
from asrtk.adapt.steps import Chain, apply_chain
from asrtk.base.batch import granted_cores, parallel_map
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.confidence.recognition import recognise
from asrtk.engines.language import Language, adaptation_data, model_with_lexicon
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder, SearchOptions
from asrtk.store.features import open_corpus
from asrtk.store.speaker_files import AdaptationFile, SpeakerChains, SpeakerRecords

__all__ = ["Adaptation", "Recogniser", "SpeakerReport"]

StrPath = str | PathLike[str]


def _optional(path: StrPath | None) -> Path | None:
    return None if path is None else Path(path)


class Adaptation:
    """One or more speakers' adaptations. Get one from `Recogniser.adapt` or `Recogniser.load_adaptation`."""

    def __init__(
        self, _chains: SpeakerRecords[Chain], _fingerprint: str, _reports: Sequence[SpeakerReport] = ()
    ) -> None:
        self._chains, self._fingerprint = _chains, _fingerprint
        self.speakers: list[str] = list(_chains.speakers)
        self.reports: list[SpeakerReport] = list(_reports)  # empty if it came from a file

    def save(self, path: StrPath) -> None:
        """Write the file that `--adaptation` takes."""
        chains = self._chains
        records = ((speaker, chains[speaker]) for speaker in chains.speakers)
        AdaptationFile.save(
            Path(path),
            records,
            self._fingerprint,
            {"command": "adapt"},
            None,
            chains.names_speakers,
            chains.for_anyone,
        )


class Recogniser:
    """A model file, or "en-us", with the words and the language model to use. Bad input raises AsrtkError."""

    def __init__(
        self,
        model: StrPath,
        *,
        lexicon: StrPath | None = None,
        lm: StrPath | None = None,
        grammar: StrPath | None = None,
        isolated: bool = False,
        jobs: int | None = None,
    ) -> None:
        self._language = Language(_optional(lm), _optional(grammar), isolated)
        self._model = model_with_lexicon(Path(model), _optional(lexicon))
        self._pronouncer = Pronouncer(self._model.units, self._model.lexicon.value)
        self._jobs = jobs or granted_cores()

    @cached_property
    def _decoder(self) -> Decoder:
        return self._language.decoder(self._model, self._pronouncer, SearchOptions())

    @cached_property
    def _learner(self) -> Learner:
        return learner_for(self._model)

    def _chains_of(self, adaptation: Adaptation) -> SpeakerRecords[Chain]:
        if adaptation._fingerprint != self._model.fingerprint:
            raise AsrtkError(f"{adaptation._chains.name} belongs to another model, not to {self._model.name}")
        return adaptation._chains

    def adapt(
        self,
        data: StrPath,
        *,
        transcripts: StrPath | None = None,
        unsupervised: bool = False,
        speaker: str | None = None,
        group: bool = False,
    ) -> Adaptation:
        """Do what `asrtk adapt` does."""
        corpus, words = adaptation_data(
            Path(data), self._model, _optional(transcripts), unsupervised, speaker
        )
        job = AdaptationJob(
            self._learner,
            self._pronouncer,
            corpus,
            words,
            self._decoder if unsupervised else None,
            jobs=self._jobs,
        )
        if group:
            job.start_from_group()
        results = list(job.run(list(job.speakers)))
        job.finish([report for report, _ in results])
        chains = SpeakerRecords[Chain](
            f"the adaptation to {data}",
            {report.speaker: chain for report, chain in results},
            corpus.names_speakers,
        )
        return Adaptation(chains, self._model.fingerprint, [report for report, _ in results])

    def load_adaptation(self, path: StrPath) -> Adaptation:
        return Adaptation(AdaptationFile(Path(path), self._model), self._model.fingerprint)

    def decode(
        self, audio: StrPath, adaptation: Adaptation | None = None, *, speaker: str | None = None
    ) -> dict[str, str]:
        """Recognise an audio file, a folder, a data directory or features. Returns text by id."""
        corpus = open_corpus(Path(audio), self._model)
        chains = SpeakerChains(
            self._chains_of(adaptation) if adaptation else None,
            self._model,
            corpus.speakers,
            corpus.name,
            corpus.names_speakers,
            speaker,
        )
        decoder = self._decoder
        texts: dict[str, str] = {}
        for name, indices in corpus.by_speaker.items():
            model = apply_chain(self._model, chains[name])

            def one(index: int, model: Model = model) -> str | None:
                try:
                    return " ".join(recognise(decoder, model, corpus.speech(index)).text)
                except UtteranceError as error:
                    corpus.skips.add(corpus.ids[index], error)
                    return None

            found = zip(indices, parallel_map(one, indices, self._jobs), strict=True)
            texts |= {corpus.ids[index]: text for index, text in found if text is not None}
        corpus.finish()
        corpus.skips.require_some(len(texts), audio)
        return texts

    def export_sphinx(
        self, folder: StrPath, adaptation: Adaptation | None = None, *, speaker: str | None = None
    ) -> None:
        """Write a model folder that PocketSphinx loads."""
        from asrtk.toolkits.sphinx.exporting import export_sphinx

        chains = adaptation and self._chains_of(adaptation)
        export_sphinx(
            apply_chain(self._model, chains[chains.chosen(speaker)] if chains else []), Path(folder)
        )
