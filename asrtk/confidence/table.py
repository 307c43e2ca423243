"""CONF: a tab-separated table of confidence scores and weights."""

from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.tables import Row, read_table
from asrtk.base.utterances import Timeline
from asrtk.confidence.measures import LEVELS, Score
from asrtk.confidence.weights import WeightedSpan

HEADER = "utterance\tlevel\tlabel\tstart\tend\tscore\ttotal\tweight\n"
_LARGEST_VALUE = 1_000_000


def _as_text(cell: str) -> str:
    """A space keeps a spreadsheet from running a formula, and awk and our own reader pass over it."""
    return f" {cell}" if len(cell) > 1 and cell[0] in "=+-@" else cell


def confidence_row(speech: Timeline, score: Score) -> str:
    """All but the weight. For log-odds, `total` is the sum that Plötz and Fink threshold."""
    label, first, last = score.segment
    start, end = speech.times(first, last)
    total = score.value * (last - first)
    names = "\t".join(map(_as_text, (speech.id, score.level, label)))
    return f"{names}\t{start:.3f}\t{end:.3f}\t{score.value:.5f}\t{total:.3f}"


def read_weights(path: Path) -> dict[str, list[WeightedSpan]]:
    """Only the columns `utterance` and `weight` are needed; rows below that level need times too."""
    spans: dict[str, list[WeightedSpan]] = {}
    utterance_weights: dict[str, float] = {}
    for row in read_table(path, ("utterance", "weight")):
        name, level = row.cells["utterance"], row.cells.get("level", "utterance").lower()
        if level not in LEVELS:
            raise row.fault("level", f"one of {', '.join(LEVELS)}")
        weight = _bounded(row, "weight")
        start, end = (0.0 if level == "utterance" else _bounded(row, column) for column in ("start", "end"))
        if end < start:
            raise row.fault("end", f"after the start, {start:g}")
        if level == "utterance" and utterance_weights.setdefault(name, weight) != weight:
            raise AsrtkError(f"{row.place}: {name} already has the weight {utterance_weights[name]:g}")
        spans.setdefault(name, []).append(WeightedSpan(level, start, end, weight))
    return spans


def _bounded(row: Row, column: str) -> float:
    if not 0 <= (value := row.number(column)) <= _LARGEST_VALUE:
        raise row.fault(column, f"from 0 to {_LARGEST_VALUE:,}")
    return value
