"""Counting a hypothesis file's errors."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.corpus.references import read_hypotheses, read_reference
from asrtk.evaluate.errors import ErrorCounts, Scores, Transcripts, score_transcripts
from asrtk.evaluate.significance import bootstrap_interval, paired_test

_CONFUSIONS_SHOWN = 10
_LONGEST_WORD = 20
# A run in Thai, Lao, Tibetan, Burmese, Khmer, Japanese or Chinese that is longer than most of their words.
_UNSPACED_SCRIPT = re.compile("[\u0e00-\u109f\u1780-\u17ff]{12}|[\u3040-\u30ff\u3400-\u9fff]{4}")


def score(
    ref: Path,
    hyp: Path,
    utt2spk: Path | None,
    compare: Path | None,
    exact: bool,
    unit: str,
    numbers: str | None = None,
) -> dict[str, Any]:
    """`numbers` is the language in which numerals are spelt out."""
    if exact and numbers:
        raise UsageError("`exact=` and `normalise=` exclude each other")
    reference = read_reference(ref, utt2spk)

    def scores_of(path: Path) -> Scores:
        heard = read_hypotheses(path, reference)
        return score_transcripts(reference.transcripts, heard, exact=exact, unit=unit, numbers=numbers)

    scores = scores_of(hyp)
    if not scores.total.words:
        raise AsrtkError(f"{reference.path}: the reference holds only punctuation; `exact=` scores it")
    if unit == "word" and _lacks_spaces(reference.transcripts):
        log.warning("%s has no spaces between its words; `unit=character` suits it", reference.path)
    result = {
        "unit": unit,
        **_figures(scores.total),
        # Resampling one utterance would claim certainty.
        "interval": bootstrap_interval(scores.utterances.values()) if len(scores.utterances) > 1 else None,
        "utterances": len(scores.utterances),
        "utterances_with_errors": sum(counts.errors > 0 for counts in scores.utterances.values()),
        "speakers": {
            name: _figures(counts) for name, counts in scores.by_speaker(reference.speakers).items()
        },
        "confusions": [
            {"reference": said, "hypothesis": heard, "count": count}
            for (said, heard), count in scores.commonest_confusions(_CONFUSIONS_SHOWN)
        ],
    }
    if compare is not None:
        other = scores_of(compare)
        test = paired_test(scores.utterances, other.utterances)
        result["comparison"] = {
            "other": str(compare),
            "other_wer": other.total.wer,
            **dataclasses.asdict(test),
        }
    return result


def _lacks_spaces(transcripts: Transcripts) -> bool:
    words = [word for transcript in transcripts.values() for word in transcript]
    unspaced = sum(len(word) for word in words if _UNSPACED_SCRIPT.search(word) or len(word) > _LONGEST_WORD)
    return 2 * unspaced > sum(map(len, words))


def _figures(counts: ErrorCounts) -> dict[str, Any]:
    return {"wer": counts.wer, "errors": counts.errors, **dataclasses.asdict(counts)}
