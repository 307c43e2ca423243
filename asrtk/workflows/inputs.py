"""Opening the speech and the transcripts that a job works on."""

from pathlib import Path
from typing import TYPE_CHECKING

from asrtk.acoustic.model import Model
from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.utterances import Utterances
from asrtk.corpus.extraction import AudioCorpus, commonest_rate
from asrtk.engines.interface import Engine
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.settings import MfccOptions
from asrtk.store.features import stored_corpus
from asrtk.store.hdf5 import is_hdf5

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir


def speech_source(path: Path, *more: Path, allow_commands: bool = False) -> "DataDir | Path":
    """FEATS is a features file, whose path is returned, or audio in any arrangement."""
    if is_hdf5(path) and not more:
        return path
    from asrtk.corpus.datadir import read_data

    return read_data(path, *more, allow_commands=allow_commands, with_text=False)


def open_corpus(path: Path, model: Model | None, allow_commands: bool = False) -> Corpus:
    """FEATS as cepstra, for training. Without a model, audio gets the default front end."""
    source = speech_source(path, allow_commands=allow_commands)
    if isinstance(source, Path):
        return stored_corpus(source, model)
    return AudioCorpus(source, model.front_end if model else MfccOptions().front_end(commonest_rate(source)))


def transcripts_for(corpus: Utterances, path: Path) -> dict[int, list[str]]:
    """By the corpus's numbers. An utterance without a transcript is skipped."""
    from asrtk.corpus.labels.transcripts import read_transcripts

    path = path / "text" if path.is_dir() else path
    given = read_transcripts(path)
    found = {index: given[name] for index, name in enumerate(corpus.ids) if name in given}
    if not found:
        theirs = f"one has {sample_of(given, 3)}" if given else "the first is empty"
        raise AsrtkError(
            f"{path} and {corpus.name} share no utterance id: {theirs}; "
            f"the other has {sample_of(corpus.ids, 3)}"
        )
    corpus.skips.add_all(
        [name for name in corpus.ids if name not in given], "no transcript", f"not in {path}"
    )
    known = {*corpus.ids, *corpus.skips.reasons}
    corpus.skips.add_all([name for name in given if name not in known], "no audio", f"not in {corpus.name}")
    return found


def _numbered(data: "DataDir", corpus: Utterances) -> dict[int, list[str]]:
    words = data.transcripts or {}
    return {index: words[name] for index, name in enumerate(corpus.ids) if name in words}


def transcribed_speech(
    engine: Engine, feats: Path, text: Path, allow_commands: bool
) -> tuple[Utterances, dict[int, list[str]]]:
    """Features and data directories go by id. Loose audio takes its words in any form, also with times."""
    if is_hdf5(feats) or (feats / "wav.scp").exists():
        corpus = engine.utterances(speech_source(feats, allow_commands=allow_commands))
        return corpus, transcripts_for(corpus, text)
    from asrtk.corpus.datadir import read_data

    is_beside = text.is_dir() and text.resolve() == feats.resolve()
    data = read_data(feats, transcripts=None if is_beside else text / "text" if text.is_dir() else text)
    if data.transcripts is None:
        raise AsrtkError(f"{text}: found no transcripts")
    corpus = engine.utterances(data)
    return corpus, _numbered(data, corpus)


def adaptation_data(
    path: "Path | DataDir",
    engine: Engine,
    transcripts: Path | None,
    unsupervised: bool,
    speaker: str | None,
    allow_commands: bool,
    jobs: int,
) -> tuple[Utterances, dict[int, list[str]] | None]:
    """Open the DATA of `asrtk adapt`, with its transcripts unless it is `unsupervised`."""
    from asrtk.corpus.datadir import read_data
    from asrtk.workflows.retime import retimed

    if not isinstance(path, Path):
        corpus = engine.utterances(retimed(path, engine, jobs))
        return corpus, None if unsupervised else _numbered(path, corpus)
    if is_hdf5(path):
        if speaker is not None:
            raise UsageError(f"`speaker=` cannot rename the speakers of the features file {path}")
        corpus = engine.utterances(path)
        words = transcripts_for(corpus, transcripts) if transcripts else None
    else:
        data = read_data(
            path,
            allow_commands=allow_commands,
            transcripts=transcripts,
            speaker=speaker,
            with_text=not unsupervised,
        )
        corpus = engine.utterances(retimed(data, engine, jobs))
        words = _numbered(data, corpus) or None
    if words is None and not unsupervised:
        raise AsrtkError(
            f"{path}: found no transcripts. Put a .txt file beside each recording, name one file with "
            "`transcripts=`, or adapt without them with `unsupervised=`"
        )
    return corpus, words
