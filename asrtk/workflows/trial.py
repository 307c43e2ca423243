"""Trying an adaptation on speech that was kept for testing."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from asrtk.adaptation.steps import Chain
from asrtk.adaptation.verdict import Count
from asrtk.base.batch import progress_span
from asrtk.base.errors import UsageError
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding
from asrtk.evaluate.errors import score_transcripts
from asrtk.evaluate.significance import SIGNIFICANT, paired_test
from asrtk.language.comparing import Normaliser
from asrtk.store.speaker_files import SpeakerChains, SpeakerRecords
from asrtk.workflows.batch import Batch
from asrtk.workflows.decode import decode_to_text
from asrtk.workflows.inputs import adaptation_data
from asrtk.workflows.run import Run

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir


@dataclass(frozen=True)
class TrialResult:
    """How an adaptation did on the speech that `Recogniser.adapt` was given as `test`.

    Attributes:
        words: In the test's transcripts.
        errors_before: Words substituted, dropped or added by the model as it was.
        errors_after: The same with the adaptation.
        p_value: The chance of so large a difference if the adaptation changed nothing.
        unit: What these counts are of: "word", or "character" for Chinese, Japanese and Thai.

    Example:
        >>> me = recogniser.adapt("my-recordings/", test="other-recordings/")
        >>> me.test.errors_after / me.test.words  # the word error rate
    """

    words: int
    errors_before: int
    errors_after: int
    p_value: float
    unit: str = "word"

    @property
    def is_clear(self) -> bool:
        """Whether the difference is more than chance."""
        return self.p_value < SIGNIFICANT

    def __str__(self) -> str:
        doubt = f" (p = {self.p_value:.3f})" if self.is_clear else ", too few to tell"
        errors = f"{self.errors_before} wrong before and {self.errors_after} after"
        return f"of {self.words} {self.unit}s, {errors}{doubt}"


def as_count(result: TrialResult) -> Count:
    """For the verdict."""
    direction = (1 if result.errors_after < result.errors_before else -1) if result.is_clear else 0
    return Count(result.words, result.errors_before, result.errors_after, direction, f"test {result.unit}s")


class Trial:
    """Opened before adapting, so that a fault in its data shows at once."""

    def __init__(
        self,
        engine: Engine,
        data: "Path | DataDir",
        request: Decoding,
        run: Run,
        speaker: str | None,
        allow_commands: bool,
    ) -> None:
        if run.shard:
            raise UsageError("`test=` and `shard=` exclude each other; merge, then decode and score")
        corpus, words = adaptation_data(
            data, engine, None, False, speaker, allow_commands, engine.workers(run.jobs)
        )
        self._batch = Batch(
            engine, corpus, SpeakerChains(None, engine, corpus.speakers, corpus.name), run, words
        )
        self._name, self._request = data if isinstance(data, Path) else corpus.name, request

    def result(
        self, adaptation: Path | SpeakerRecords[Chain], earlier: SpeakerRecords[Chain] | None
    ) -> TrialResult:
        """Against the `earlier` adaptation, or else the model as it is."""
        batch, corpus = self._batch, self._batch.corpus
        said = {corpus.ids[index]: words for index, words in (batch.transcripts or {}).items()}
        language = batch.engine.spoken_language(self._request.language)
        normaliser, scores = Normaliser.suiting(said.values(), language, numerals=True), []
        for first_share, records in (0.0, earlier), (0.5, adaptation):
            chains = SpeakerChains(records, batch.engine, corpus.speakers, self._name, corpus.names_speakers)
            decoded = replace(batch, chains=chains)
            with progress_span(first_share, first_share + 0.5):
                heard = {name: text.split() for name, text in decode_to_text(decoded, self._request).items()}
            scores.append(score_transcripts(said, heard, normaliser))
        before, after = scores
        p_value = float(paired_test(after.utterances, before.utterances).p_value)
        return TrialResult(
            before.total.words, before.total.errors, after.total.errors, p_value, normaliser.unit
        )
