"""A data directory of recordings that a program hands over, with nothing written to disk."""

from collections.abc import Sequence
from pathlib import Path

from asrtk.base.errors import UsageError
from asrtk.base.text import tidy
from asrtk.corpus.audio.given import Audio, as_recording
from asrtk.corpus.datadir import DataDir, Utterance
from asrtk.corpus.labels.listings import as_id

_UNNAMED_SPEAKER = "speaker"


def data_in_memory(
    recordings: Sequence[Audio],
    texts: Sequence[str] | None = None,
    *,
    rate: int | None = None,
    speaker: str | None = None,
    name: str = "the audio",
) -> DataDir:
    """One speaker's utterances in the order given, with the ids recording-1, recording-2 and so on.

    Each recording is anything that `as_recording` takes, with `rate`. `texts` are their transcripts as a
    person types them. `name` stands for the whole in messages.
    """
    if not len(recordings):
        raise UsageError(f"{name}: there are no recordings")
    if texts is not None and len(texts) != len(recordings):
        raise UsageError(f"{name}: there are {len(recordings)} recordings but {len(texts)} transcripts")
    if speaker is not None and not (isinstance(speaker, str) and as_id(speaker)):
        raise UsageError(f"`speaker=` must be a name, not {speaker!r:.40}")
    width = len(str(len(recordings)))  # so that the ids sort as they were given
    ids = [f"recording-{number:0{width}}" for number in range(1, len(recordings) + 1)]
    utterances = [
        Utterance(
            utterance_id,
            as_id(speaker or _UNNAMED_SPEAKER),
            as_recording(audio, rate, name if len(ids) == 1 else utterance_id),
        )
        for utterance_id, audio in zip(ids, recordings, strict=True)
    ]
    transcripts = None if texts is None else dict(zip(ids, map(_words, texts, ids), strict=True))
    return DataDir(Path(name), utterances, transcripts, names_speakers=speaker is not None)


def _words(text: object, utterance_id: str) -> list[str]:
    if not isinstance(text, str):
        raise UsageError(f"{utterance_id}: its transcript must be a string, not {type(text).__name__}")
    return tidy(text).split()
