"""Counting a hypothesis file's errors."""

import dataclasses
from pathlib import Path
from typing import Any

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.corpus.references import read_hypotheses, read_reference
from asrtk.evaluate.errors import ErrorCounts, Transcripts, score_transcripts
from asrtk.evaluate.significance import bootstrap_interval, paired_test
from asrtk.language.codes import language_code
from asrtk.language.comparing import Normaliser
from asrtk.language.numerals import reads_numerals
from asrtk.language.words import lacks_spaces

_CONFUSIONS_SHOWN = 10


@dataclasses.dataclass(frozen=True)
class Counting:
    """How errors are to be counted. The references decide what is None."""

    language: str | None = None  # as typed
    unit: str | None = None
    normalise: bool = False
    exact: bool = False

    def __post_init__(self) -> None:
        if self.exact and self.normalise:
            raise UsageError("`exact=` and `normalise=` exclude each other")
        language_code(self.language)

    def normaliser(self, references: Transcripts, hypotheses: Transcripts) -> Normaliser:
        normaliser = Normaliser.suiting(
            references.values(), self.language, self.unit, self.normalise, self.exact, hypotheses.values()
        )
        if self.normalise and normaliser.language and not reads_numerals(normaliser.language):
            log.warning("numerals cannot be spelt out in %s, so they count as written", normaliser.language)
        return normaliser


def score(
    ref: Path,
    hyp: Path,
    utt2spk: Path | None,
    compare: Path | None,
    counting: Counting,
) -> dict[str, Any]:
    reference = read_reference(ref, utt2spk)
    hypotheses = read_hypotheses(hyp, reference)
    normaliser = counting.normaliser(reference.transcripts, hypotheses)
    scores = score_transcripts(reference.transcripts, hypotheses, normaliser)
    if not scores.total.words:
        raise AsrtkError(f"{reference.path}: the reference holds only punctuation; `exact=` scores it")
    if normaliser.unit == "word" and lacks_spaces(
        [word for text in reference.transcripts.values() for word in text]
    ):
        log.warning("%s has no spaces between its words; `unit=character` suits it", reference.path)
    result = {
        "unit": normaliser.unit,
        **_figures(scores.total),
        "interval": bootstrap_interval(scores.utterances, reference.speakers),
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
        other = score_transcripts(reference.transcripts, read_hypotheses(compare, reference), normaliser)
        test = paired_test(scores.utterances, other.utterances, reference.speakers)
        result["comparison"] = {
            "other": str(compare),
            "other_wer": other.total.wer,
            **dataclasses.asdict(test),
        }
    return result


def _figures(counts: ErrorCounts) -> dict[str, Any]:
    return {"wer": counts.wer, "errors": counts.errors, **dataclasses.asdict(counts)}
