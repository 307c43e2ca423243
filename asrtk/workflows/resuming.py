"""The checkpoint of a slow adaptation, and the inputs that it is good for."""

from contextlib import AbstractContextManager
from pathlib import Path

from asrtk.base.utterances import Utterances
from asrtk.corpus.waveforms import Waveforms
from asrtk.engines.interface import Engine
from asrtk.store.journal import resumable
from asrtk.workflows.run import Run


def checkpointed(
    out: Path, engine: Engine, corpus: Utterances, run: Run, *other_inputs: object
) -> AbstractContextManager[None]:
    speech = corpus.identity, corpus.file_times if isinstance(corpus, Waveforms) else None
    model = engine.fingerprint, engine.given_terms
    return resumable(out, model, speech, sorted(run.settings.items()), run.shard, *other_inputs)
