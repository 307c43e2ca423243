"""asrtk score"""

import dataclasses
import json
from pathlib import Path
from typing import Any

import click

from asrtk.base.errors import AsrtkError
from asrtk.cli.common import PATH, command
from asrtk.corpus.references import read_hypotheses, read_reference
from asrtk.evaluate.errors import ErrorCounts, score_transcripts
from asrtk.evaluate.significance import bootstrap_interval, paired_test
from asrtk.evaluate.tables import NO_WORD, text_table

_CONFUSIONS_SHOWN = 10


@command(
    "score", "REF", "HYP", example="asrtk score data/test adapted.hyp --compare unadapted.hyp", writes=False
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON; rates are in percent.")
@click.option("--utt2spk", type=PATH, show_default="the one beside REF", help="Each utterance's speaker.")
@click.option("--compare", type=PATH, help="Test HYP against these other hypotheses, utterance by utterance.")
@click.option("--exact", is_flag=True, help="Count differences of case and punctuation too.")
def run(ref: Path, hyp: Path, as_json: bool, utt2spk: Path | None, compare: Path | None, exact: bool) -> None:
    """Count word errors, with a 95% bootstrap interval.

    REF is a transcript file or a data directory. An utterance that HYP lacks counts as deleted.
    """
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
    click.echo(json.dumps(result, indent=2) if as_json else _as_text(result))


def _figures(counts: ErrorCounts) -> dict[str, Any]:
    return {"wer": counts.wer, "errors": counts.errors, **dataclasses.asdict(counts)}


def _as_text(result: dict[str, Any]) -> str:
    interval = (
        "95% interval {:.2f} to {:.2f}".format(*ends) if (ends := result["interval"]) else "one utterance"
    )
    parts = [
        f"WER {result['wer']:.2f}% ({interval})\n"
        + "{errors} errors in {words} words: {substitutions} substitutions, {deletions} deletions, "
        "{insertions} insertions\n"
        "{utterances_with_errors} of {utterances} utterances have errors".format(**result)
    ]
    if test := result.get("comparison"):
        verdict = "no significant difference"
        if test["p_value"] < 0.05:
            verdict = "significantly " + ("better" if test["difference"] < 0 else "worse")
        parts.append(
            "Against {other} (WER {other_wer:.2f}%): {difference:+.2f} points "
            "(95% interval {interval[0]:+.2f} to {interval[1]:+.2f}), "
            "p = {p_value:.4f}: {verdict}".format(**test, verdict=verdict)
        )
    if result["speakers"]:
        columns = ["words", "substitutions", "deletions", "insertions"]
        rows = [
            [name, f"{s['wer']:.2f}", *(str(s[c]) for c in columns)] for name, s in result["speakers"].items()
        ]
        parts.append(text_table(["speaker", "WER %", *columns], rows))
    if result["confusions"]:
        rows = [
            [c["reference"] or NO_WORD, c["hypothesis"] or NO_WORD, str(c["count"])]
            for c in result["confusions"]
        ]
        parts.append(text_table(["said", "recognised", "count"], rows, labels=2))
    return "\n\n".join(parts)
