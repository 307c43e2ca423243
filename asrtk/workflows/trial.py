"""Trying an adaptation on speech that was kept for testing."""

from dataclasses import replace
from pathlib import Path

from asrtk.base.errors import UsageError
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding
from asrtk.evaluate.errors import score_transcripts
from asrtk.evaluate.significance import paired_test
from asrtk.store.speaker_files import SpeakerChains
from asrtk.workflows.batch import Batch
from asrtk.workflows.decode import decode_to_text
from asrtk.workflows.inputs import adaptation_data
from asrtk.workflows.run import Run

_SIGNIFICANT = 0.05


class Trial:
    """Opened before adapting, so that a fault in its data shows at once."""

    def __init__(
        self,
        engine: Engine,
        data: Path,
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
        self._batch = Batch(engine, corpus, SpeakerChains(None, engine, corpus.speakers, data), run, words)
        self._data, self._request = data, request

    def verdict(self, adaptation: Path) -> str:
        batch, corpus = self._batch, self._batch.corpus
        said = {corpus.ids[index]: words for index, words in (batch.transcripts or {}).items()}
        chains = SpeakerChains(adaptation, batch.engine, corpus.speakers, self._data, corpus.names_speakers)
        heard = (decode_to_text(own, self._request) for own in (batch, replace(batch, chains=chains)))
        before, after = (
            score_transcripts(said, {name: text.split() for name, text in own.items()}, numbers="en")
            for own in heard
        )
        chance = paired_test(after.utterances, before.utterances).p_value
        return (
            f"{self._data}: of {before.total.words} words, {before.total.errors} wrong before and "
            f"{after.total.errors} after"
            + (f" (p = {chance:.3f})" if chance < _SIGNIFICANT else ", too few to tell")
        )
