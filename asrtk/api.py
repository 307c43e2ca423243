"""The public Python interface: adapt, decode and export with a model that is loaded once."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain
from asrtk.base.batch import granted_cores
from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Decoding, Export, Learning, Vocabulary
from asrtk.engines.searching import Language
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import AdaptationFile, SpeakerRecords
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.batch import Batch
from asrtk.workflows.decode import decode_to_text
from asrtk.workflows.run import Run

__all__ = ["Adaptation", "Recogniser", "SpeakerReport"]

StrPath = str | PathLike[str]


def _optional(path: StrPath | None) -> Path | None:
    return None if path is None else Path(path)


class Adaptation:
    """One or more speakers' adaptations. Get one from `Recogniser.adapt` or `Recogniser.load_adaptation`."""

    def __init__(
        self,
        _chains: SpeakerRecords[Chain],
        _fingerprint: str,
        _settings: dict[str, Any],
        _reports: Sequence[SpeakerReport] = (),
    ) -> None:
        self._chains, self._fingerprint, self._settings = _chains, _fingerprint, _settings
        self.speakers: list[str] = list(_chains.speakers)
        self.reports: list[SpeakerReport] = list(_reports)  # empty if its file holds none

    def save(self, path: StrPath) -> None:
        """Write the file that `adaptation=` takes. Another adaptation there is kept beside it."""
        chains = self._chains
        records = ((speaker, chains[speaker]) for speaker in chains.speakers)
        AdaptationFile.save(
            Path(path),
            PreviousAdaptation(Path(path), self._fingerprint).kept_after(records),
            self._fingerprint,
            self._settings,
            None,
            chains.names_speakers,
            chains.for_anyone,
            chains.common,
            self.reports,
        )


class Recogniser:
    """A model, as the commands name it, with the words and language to use. Bad input raises AsrtkError."""

    def __init__(
        self,
        model: StrPath,
        *,
        lexicon: StrPath | None = None,
        lm: StrPath | None = None,
        grammar: StrPath | None = None,
        isolated: bool = False,
        jobs: int | None = None,
        words: StrPath | None = None,
        language: str | None = None,
        device: str = "cpu",
    ) -> None:
        self._language = Language(_optional(lm), _optional(grammar), isolated)
        vocabulary = Vocabulary(_optional(lexicon), language=language, words=_optional(words))
        self._engine = open_engine(Path(model), vocabulary, device)
        self._run = Run(jobs or granted_cores())

    def _chains_of(self, adaptation: Adaptation | None) -> SpeakerRecords[Chain] | None:
        if adaptation is None:
            return None
        if adaptation._fingerprint != self._engine.fingerprint:
            raise AsrtkError(
                f"{adaptation._chains.name} belongs to another model, not to {self._engine.name}"
            )
        return adaptation._chains

    def adapt(
        self,
        data: StrPath,
        *,
        transcripts: StrPath | None = None,
        unsupervised: bool = False,
        speaker: str | None = None,
        group: bool = False,
        prior: Adaptation | None = None,
    ) -> Adaptation:
        """Do what `asrtk adapt` does."""
        job = Adapting(
            self._engine,
            Path(data),
            Learning(unsupervised, space=self._language),
            self._run,
            transcripts=None if unsupervised else _optional(transcripts),
            speaker=speaker,
            group=group,
            prior=self._chains_of(prior),
        )
        settings = {"command": "adapt", "data": Path(data).name, "unsupervised": unsupervised, "group": group}
        return Adaptation(job.in_memory(), self._engine.fingerprint, settings, job.reports)

    def load_adaptation(self, path: StrPath) -> Adaptation:
        file = AdaptationFile(Path(path), self._engine)
        return Adaptation(file, self._engine.fingerprint, file.reader.settings, file.reports)

    def decode(
        self, audio: StrPath, adaptation: Adaptation | None = None, *, speaker: str | None = None
    ) -> dict[str, str]:
        """Recognise an audio file, a folder, a data directory or features. Returns text by id."""
        batch = Batch.open(
            self._engine, [Path(audio)], self._run, adaptation=self._chains_of(adaptation), speaker=speaker
        )
        return decode_to_text(batch, Decoding(self._language))

    def export(
        self, toolkit: str, out: StrPath, adaptation: Adaptation | None = None, *, speaker: str | None = None
    ) -> None:
        """Do what `asrtk export` does with a model."""
        self._engine.export(Export(toolkit, Path(out), speaker), self._chains_of(adaptation))

    def export_sphinx(
        self, folder: StrPath, adaptation: Adaptation | None = None, *, speaker: str | None = None
    ) -> None:
        """Write a model folder that PocketSphinx loads."""
        self.export("sphinx", folder, adaptation, speaker=speaker)
