"""Finding the utterances of a data directory that later steps could not use."""

from collections import Counter

from asrtk.base.batch import counted, log, parallel_map, progress, sample_of
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.corpus.audio.samples import audio_blocks, duration, sample_rate
from asrtk.corpus.datadir import DataDir, Utterance
from asrtk.language.lexicon import Lexicon, Spellings

_SHORTEST_SECONDS = 0.025  # one frame
_SHORTEST_WORD_SECONDS = 0.03  # one phone of three states


def check_audio(data: DataDir, jobs: int, *, read_samples: bool) -> dict[str, float]:
    """The seconds of each usable utterance. The others are added to `data.skips`."""

    def measure(utterance: Utterance) -> float | UtteranceError:
        try:
            if read_samples:
                rate = sample_rate(utterance.recording)
                seconds = sum(map(len, audio_blocks(utterance.recording, rate))) / rate
            else:
                seconds = duration(utterance.recording)
        except UtteranceError as error:
            return error
        except AsrtkError as error:
            raise AsrtkError(f"{utterance.id}: {error}") from error
        word_count = len(data.transcripts[utterance.id]) if data.transcripts else 0
        if seconds < max(_SHORTEST_SECONDS, word_count * _SHORTEST_WORD_SECONDS):
            return UtteranceError(
                "too short", f"{seconds:.3f} s" + (f" for {word_count} words" if word_count else "")
            )
        return seconds

    usable = {}
    results = progress(parallel_map(measure, data.utterances, jobs), len(data.utterances), "checking audio")
    for utterance, result in zip(data.utterances, results, strict=True):
        if isinstance(result, UtteranceError):
            data.skips.add(utterance.id, result)
        else:
            usable[utterance.id] = result
    return usable


def check_words(data: DataDir, lexicon: Lexicon) -> set[str]:
    """The utterances whose words the lexicon has. The others are added to `data.skips`."""
    if data.transcripts is None:
        raise AsrtkError(f"{data.path}: has no transcripts to check against {lexicon.source}")
    spellings, usable = Spellings(lexicon.entries), set()
    unknown_counts: Counter[str] = Counter()
    for utterance_id, words in data.transcripts.items():
        if unknown := spellings.lacking(spellings.spoken(words)):
            unknown_counts.update(unknown)
            data.skips.add(
                utterance_id, UtteranceError("with unknown words", sample_of(dict.fromkeys(unknown)))
            )
        else:
            usable.add(utterance_id)
    if unknown_counts:
        commonest = sample_of((f"{word} ({count})" for word, count in unknown_counts.most_common()), 50)
        log.warning("words that %s lacks, by count: %s", lexicon.source, commonest)
    return usable


def describe(data: DataDir, seconds: dict[str, float]) -> str:
    speakers = list(dict.fromkeys(utterance.speaker for utterance in data.utterances))
    total_seconds = sum(seconds[utterance.id] for utterance in data.utterances)
    length = f"{total_seconds:.1f} s" if total_seconds < 120 else f"{total_seconds / 60:.1f} minutes"
    words = (
        "no transcripts" if data.transcripts is None else f"{sum(map(len, data.transcripts.values()))} words"
    )
    return (
        f"{counted(len(data.utterances), 'utterance')}, {counted(len(speakers), 'speaker')} "
        f"({sample_of(speakers, 3)}), "
        f"{length}, {words}; {data.skips}"
    )
