"""asrtk score"""

import json
from pathlib import Path
from typing import Any

import click

from asrtk.cli.common import PATH, command
from asrtk.cli.counting import counting_options
from asrtk.evaluate.errors import RATE_NAMES
from asrtk.evaluate.significance import SIGNIFICANT, Interval
from asrtk.evaluate.tables import NO_WORD, text_table
from asrtk.workflows.score import Counting, score


@command(
    "score", "REF", "HYP", example="asrtk score data/test adapted.hyp --compare unadapted.hyp", writes=False
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON; rates are in percent.")
@click.option("--utt2spk", type=PATH, show_default="the one beside REF", help="Each utterance's speaker.")
@click.option("--compare", type=PATH, help="Test HYP against these other hypotheses, utterance by utterance.")
@counting_options
def run(
    ref: Path,
    hyp: Path,
    as_json: bool,
    utt2spk: Path | None,
    compare: Path | None,
    counting: Counting,
) -> None:
    """Count word or character errors, with a 95% bootstrap interval.

    REF is a transcript file, or any DATA with transcripts, such as a folder of recordings.
    An utterance that HYP lacks counts as deleted.
    """
    result = score(ref, hyp, utt2spk, compare, counting)
    click.echo(json.dumps(result, indent=2) if as_json else _as_text(result))


def _interval_text(ends: Interval | None, sign: str = "") -> str:
    return f"95% interval {ends[0]:{sign}.2f} to {ends[1]:{sign}.2f}" if ends else "one utterance"


def _as_text(result: dict[str, Any]) -> str:
    interval = _interval_text(result["interval"])
    rate = RATE_NAMES[result["unit"]]
    parts = [
        f"{rate} {result['wer']:.2f}% ({interval})\n"
        + "{errors} errors in {words} {unit}s: {substitutions} substitutions, {deletions} deletions, "
        "{insertions} insertions\n"
        "{utterances_with_errors} of {utterances} utterances have errors".format(**result)
    ]
    if test := result.get("comparison"):
        verdict = "no significant difference"
        if test["p_value"] < SIGNIFICANT:
            verdict = "significantly " + ("better" if test["difference"] < 0 else "worse")
        parts.append(
            f"Against {test['other']} ({rate} {test['other_wer']:.2f}%): {test['difference']:+.2f} points "
            f"({_interval_text(test['interval'], '+')}), p = {test['p_value']:.4f}: {verdict}"
        )
    if result["speakers"]:
        columns = ["words", "substitutions", "deletions", "insertions"]
        rows = [
            [name, f"{s['wer']:.2f}", *(str(s[c]) for c in columns)] for name, s in result["speakers"].items()
        ]
        parts.append(text_table(["speaker", f"{rate} %", result["unit"] + "s", *columns[1:]], rows))
    if result["confusions"]:
        rows = [
            [c["reference"] or NO_WORD, c["hypothesis"] or NO_WORD, str(c["count"])]
            for c in result["confusions"]
        ]
        parts.append(text_table(["said", "recognised", "count"], rows, labels=2))
    return "\n\n".join(parts)
