"""Counting a hypothesis file's errors."""

import dataclasses
from pathlib import Path
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.corpus.references import read_hypotheses, read_reference
from asrtk.evaluate.errors import ErrorCounts, score_transcripts
from asrtk.evaluate.significance import bootstrap_interval, paired_test

_CONFUSIONS_SHOWN = 10


def score(ref: Path, hyp: Path, utt2spk: Path | None, compare: Path | None, exact: bool) -> dict[str, Any]:
    reference = read_reference(ref, utt2spk)
    scores = score_transcripts(reference.transcripts, read_hypotheses(hyp, reference), exact=exact)
    if not scores.total.words:
        raise AsrtkError(f"{reference.path}: the reference holds only punctuation; --exact scores it")
    result = {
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
        other = score_transcripts(reference.transcripts, read_hypotheses(compare, reference), exact=exact)
        test = paired_test(scores.utterances, other.utterances)
        result["comparison"] = {
            "other": str(compare),
            "other_wer": other.total.wer,
            **dataclasses.asdict(test),
        }
    return result


def _figures(counts: ErrorCounts) -> dict[str, Any]:
    return {"wer": counts.wer, "errors": counts.errors, **dataclasses.asdict(counts)}
