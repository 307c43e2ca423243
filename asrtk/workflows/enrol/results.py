"""An adaptation's report as the page shows it, kept for the next run."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rapidfuzz.distance import Levenshtein

from asrtk.adaptation.held_out import HeldOutSentence, normaliser_for
from asrtk.adaptation.reports import SpeakerReport
from asrtk.base.atomic import atomic_file
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import content_digest
from asrtk.base.version import __version__
from asrtk.language.comparing import Normaliser
from asrtk.workflows.enrol.adaptation import OfferedAdaptation
from asrtk.workflows.enrol.messages import without_options
from asrtk.workflows.enrol.prompts import direction_of

Result = dict[str, Any]


def _unmatched(words: Sequence[str], others: Sequence[str]) -> set[int]:
    return {edit.src_pos for edit in Levenshtein.editops(words, others) if edit.tag != "insert"}


def _compared(sentence: HeldOutSentence, normaliser: Normaliser) -> Result:
    """Each word that was heard, with a mark if the other model heard another: "right" or "wrong"."""
    pairs = [
        normaliser(sentence.said.split(), heard.split())
        for heard in (sentence.heard_before, sentence.heard_after)
    ]
    marked = []
    for (said, heard), (_, rival) in zip(pairs, reversed(pairs), strict=True):
        changed, wrong = _unmatched(heard, rival), _unmatched(heard, said)
        marks = {place: "wrong" if place in wrong else "right" for place in changed}
        marked.append([(word, marks.get(place)) for place, word in enumerate(heard)])
    return {
        "said": sentence.said,
        "direction": direction_of(sentence.said),
        "before": marked[0],
        "after": marked[1],
        "is_changed": pairs[0][1] != pairs[1][1],
    }


def result_of(report: SpeakerReport, transcripts: Mapping[str, Sequence[str]], earlier_stays: bool) -> Result:
    """`earlier_stays` if the folder's adaptation was kept in place of this one."""
    verdict = report.verdict
    result = vars(verdict) | {"next_step": without_options(verdict.next_step).rstrip(".") + "."}
    held_out = report.held_out
    if earlier_stays:
        held_out = []
        result["outcome"] = "no help"
        result["headline"] = (
            "It did not help, and nothing changed: your earlier adaptation is better, and stays."
        )
        if verdict.advice in ("use", "drop"):
            result |= {"advice": "use", "next_step": "go on using that one."}
    normaliser = normaliser_for([sentence.said.split() for sentence in held_out], report.language)
    left_out = [(" ".join(transcripts.get(name, [name])), why) for name, why in report.left_out.items()]
    return result | {
        "remark": without_options(report.remark),
        "has_spaces": normaliser.unit == "word",
        "held_out": [_compared(sentence, normaliser) for sentence in held_out],
        "left_out": [
            {"said": said, "direction": direction_of(said), "why": without_options(why)}
            for said, why in left_out
        ],
    }


class LastResult:
    """A file of its own, since a try that changed nothing leaves no adaptation to hold its report."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._path, self._fingerprint = folder / ".last-result.json", fingerprint

    def _about(self, offered: OfferedAdaptation) -> list[object]:
        return [__version__, self._fingerprint, offered.path.exists() and content_digest(offered.path)]

    def read(self, offered: OfferedAdaptation) -> Result | None:
        """If `asrtk adapt` has since replaced the adaptation, the report in that."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path.read_bytes())
            if stored["about"] == self._about(offered):
                return dict(stored["result"])
        return result_of(offered.report, {}, False) if offered.report else None

    def write(self, result: Result, offered: OfferedAdaptation) -> None:
        try:
            with atomic_file(self._path, None) as temporary:
                temporary.write_text(json.dumps({"about": self._about(offered), "result": result}), "ascii")
        except AsrtkError as error:
            log.warning("%s; the next run may not show this result", error)
