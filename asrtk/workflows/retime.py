"""Moving subtitles' times to where their words are said."""

from collections.abc import Iterator
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import groupby

from asrtk.base.batch import counted, log, parallel_map, progress
from asrtk.base.errors import UtteranceError
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.datadir import DataDir, Utterance
from asrtk.engines.capabilities import Aligns, require_aligning
from asrtk.engines.interface import Engine
from asrtk.language.spelling import fold_units, fold_words, without_annotations
from asrtk.search.align import BEAM

_SLACK_SECONDS = 1.0  # twice the half second by which subtitles are often off
_MARGIN_SECONDS = 0.15  # of silence, kept around the words
_BLOCK_SECONDS = 20  # of the cues that one alignment retimes


def _end(cue: Utterance) -> float:
    return cue.recording.end or cue.recording.start


def _blocks(cues: list[Utterance]) -> Iterator[tuple[list[Utterance], int]]:
    """Runs of cues, and how many of them to retime. One more takes up the speech that follows closely."""
    first = 0
    for stop in range(1, len(cues) + 1):
        touches = stop < len(cues) and cues[stop].recording.start - _end(cues[stop - 1]) < 2 * _SLACK_SECONDS
        if not touches or _end(cues[stop]) - cues[first].recording.start > _BLOCK_SECONDS:
            yield cues[first : stop + touches], stop - first
            first = stop


def _owners(typed: list[list[str]], aligned: list[str]) -> list[int]:
    """The cue of each aligned word. Those differ from the typed ones where numerals are spelt out."""
    said = [
        (word, cue)
        for cue, cue_words in enumerate(typed)
        for word in fold_units(without_annotations(cue_words))
    ]
    heard = ["".join(fold_words([word])) for word in aligned]
    owners = []
    for _, a, b, c, d in SequenceMatcher(None, [word for word, _ in said], heard, False).get_opcodes():
        owners += [said[min(a + (b - a) * at // (d - c), len(said) - 1)][1] for at in range(d - c)]
    return owners


def _moved(data: DataDir, engine: Engine, cues: list[Utterance]) -> dict[str, Recording]:
    """One recording's cues. Each block starts where the last one's words ended, so it hears no others."""
    align, reached, moved = require_aligning(engine).aligner(BEAM)([]), 0.0, {}
    for block, count in _blocks(cues):
        first, typed = block[0].recording, [(data.transcripts or {})[cue.id] for cue in block]
        offset = max(first.start - _SLACK_SECONDS, reached)
        stretch = replace(first, start=offset, end=max(map(_end, block)) + _SLACK_SECONDS)
        try:
            speech = engine.utterances(DataDir(data.path, [replace(block[0], recording=stretch)])).speech(0)
            words = align(speech, [word for text in typed for word in text])["word"]
        except UtteranceError:
            reached = _end(block[count - 1])
            continue
        owners = _owners(typed, [word.label for word in words])
        times = [speech.times(word.start, word.stop) for word in words]
        for number in sorted(set(owners).intersection(range(count))):
            a, b, cue = owners.index(number), len(owners) - 1 - owners[::-1].index(number), block[number]
            start = offset + max(times[a][0] - _MARGIN_SECONDS, times[a - 1][1] if a else 0)
            end = offset + min([times[b][1] + _MARGIN_SECONDS, *(after for after, _ in times[b + 1 : b + 2])])
            if start < _end(cue) + _SLACK_SECONDS and end > cue.recording.start - _SLACK_SECONDS:
                moved[cue.id], reached = replace(cue.recording, start=start, end=end), offset + times[b][1]
    return moved


def retimed(data: DataDir, engine: Engine, jobs: int) -> DataDir:
    """A cue that does not align with its neighbours keeps its times."""
    loose = [utterance for utterance in data.utterances if utterance.recording.loose]
    if not loose or data.transcripts is None or not isinstance(engine, Aligns):
        return data
    loose.sort(key=lambda cue: (str(cue.recording), cue.recording.start))
    recordings = [list(group) for _, group in groupby(loose, lambda cue: str(cue.recording))]
    done = parallel_map(lambda cues: _moved(data, engine, cues), recordings, jobs)
    moved = {
        name: span for found in progress(done, len(recordings), "subtitles") for name, span in found.items()
    }
    log.info("moved %d of %s to where their words are said", len(moved), counted(len(loose), "cue"))
    return replace(
        data, utterances=[replace(u, recording=moved.get(u.id, u.recording)) for u in data.utterances]
    )
