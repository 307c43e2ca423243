"""CONF: a tab-separated table of confidence scores and weights."""

import math
from pathlib import Path

from asrtk.confidence.measures import LEVELS, Score
from asrtk.confidence.weights import WeightedSpan
from asrtk.errors import AsrtkError
from asrtk.formats.text import read_lines
from asrtk.frontend.speech import Speech

HEADER = "utterance\tlevel\tlabel\tstart\tend\tscore\ttotal\tweight\n"


def confidence_row(speech: Speech, score: Score) -> str:
    """All but the weight. `total` is the score times its frames: for log-odds, the sum that Plötz and Fink threshold."""
    label, first, last = score.segment
    start, end = speech.times(first, last)
    return f"{speech.id}\t{score.level}\t{label}\t{start:.3f}\t{end:.3f}\t{score.value:.5f}\t{score.value * (last - first):.3f}"


def read_weights(path: Path) -> dict[str, list[WeightedSpan]]:
    """Only the columns `utterance` and `weight` are needed; rows below that level need times too."""
    lines = read_lines(path)
    names = next(lines, (0, ""))[1].lower().split()
    if not {"utterance", "weight"} <= set(names):
        raise AsrtkError(
            f"{path}: the first line must name tab-separated columns, among them `utterance` and `weight`"
        )
    spans: dict[str, list[WeightedSpan]] = {}
    for number, line in lines:
        cells = line.split()
        if len(cells) != len(names):
            raise AsrtkError(f"{path}, line {number}: {len(cells)} cells under a header of {len(names)}")
        row = dict(zip(names, cells, strict=True))
        level = row.get("level", "utterance")
        if level not in LEVELS:
            raise AsrtkError(f"{path}, line {number}: the level is {level}, not one of {', '.join(LEVELS)}")
        start, end = (
            0.0 if level == "utterance" else _number(row, name, path, number) for name in ("start", "end")
        )
        spans.setdefault(row["utterance"], []).append(
            WeightedSpan(level, start, end, _number(row, "weight", path, number))
        )
    return spans


def _number(row: dict[str, str], name: str, path: Path, line: int) -> float:
    try:
        value = float(row.get(name, ""))
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1e9:
        raise AsrtkError(
            f"{path}, line {line}: the {name} is {row.get(name, 'missing')}; it must be a number from 0 up, with a decimal point"
        )
    return value
