"""How sure an error rate is: bootstrap intervals (Bisani and Ney, 2004) and paired tests."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.evaluate.errors import ErrorCounts

Interval = tuple[float, float]
Row = tuple[int, ...]  # one utterance's counts

SIGNIFICANT = 0.05
RESAMPLES = 2000
_SIGN_FLIPS = 10_000
_RESAMPLES_AT_ONCE = 200


@dataclass(frozen=True)
class Comparison:
    """A system against a baseline on the same utterances. Negative figures favour the system."""

    difference: float  # of the error rates, in points
    interval: Interval | None  # None for one utterance
    relative: float | None  # in percent of the baseline's rate; None if that is zero
    relative_interval: Interval | None
    p_value: float  # two-sided


def _resampled_totals(rows: Iterable[Row], seed: int) -> np.ndarray:
    """Column totals of each resample, as [columns, resamples].

    Equal rows are drawn together, so the cost follows the number of distinct rows, not of utterances.
    """
    distinct, counts = zip(*sorted(Counter(rows).items()), strict=True)
    table, size = np.array(distinct, np.float64), sum(counts)
    random = np.random.default_rng(seed)
    totals = [
        random.multinomial(size, np.array(counts) / size, _RESAMPLES_AT_ONCE) @ table
        for _ in range(RESAMPLES // _RESAMPLES_AT_ONCE)
    ]
    return np.concatenate(totals).T


def _resamplings(rows: Mapping[str, Row], speakers: Mapping[str, str] | None, seed: int) -> list[np.ndarray]:
    """Of the utterances, and of the speakers. One of either would claim certainty, and is left out."""
    levels = [list(rows.values())]
    if speakers:
        by_speaker = defaultdict(list)
        for name, row in rows.items():
            by_speaker[speakers.get(name, name)].append(row)
        levels.append([tuple(map(sum, zip(*spoken, strict=True))) for spoken in by_speaker.values()])
    return [_resampled_totals(level, seed) for level in levels if len(level) > 1]


def _central_95(resamplings: Iterable[np.ndarray]) -> Interval | None:
    """The outer ends, as a few speakers may agree by luck more closely than their utterances allow."""
    ends = []
    for values in filter(len, resamplings):
        ordered, tail = np.sort(values), int(0.025 * len(values))
        ends += [float(ordered[tail]), float(ordered[-1 - tail])]
    return (min(ends), max(ends)) if ends else None


def _percent(errors: np.ndarray, words: np.ndarray) -> np.ndarray:
    return 100 * errors / np.maximum(words, 1)


def bootstrap_interval(
    utterances: Mapping[str, ErrorCounts], speakers: Mapping[str, str] | None = None, seed: int = 0
) -> Interval | None:
    """The 95% interval of the error rate, in percent; None for one utterance. `speakers` is by utterance."""
    rows = {name: (counts.errors, counts.words) for name, counts in utterances.items()}
    return _central_95(_percent(*totals) for totals in _resamplings(rows, speakers, seed))


def paired_test(
    system: Mapping[str, ErrorCounts],
    baseline: Mapping[str, ErrorCounts],
    speakers: Mapping[str, str] | None = None,
    seed: int = 0,
) -> Comparison:
    """Compare on the utterances that both have. Either side may pool several runs of each.

    The intervals allow for other speakers. The p-value is about these ones.
    """
    rows = {
        name: (counts.errors, counts.words, baseline[name].errors, baseline[name].words)
        for name, counts in system.items()
        if name in baseline
    }
    if not rows:
        raise AsrtkError("the two systems have no utterance in common")
    errors, words, baseline_errors, baseline_words = np.sum(list(rows.values()), axis=0)
    rate, baseline_rate = float(_percent(errors, words)), float(_percent(baseline_errors, baseline_words))
    resampled = [
        (_percent(*totals[:2]), _percent(*totals[2:])) for totals in _resamplings(rows, speakers, seed)
    ]
    # Each utterance's share of the difference in rates, scaled to stay a whole number.
    shares = [row[0] * max(int(baseline_words), 1) - row[2] * max(int(words), 1) for row in rows.values()]
    flipped = _flipped_totals([(abs(share),) for share in shares], seed)[:, 0]
    return Comparison(
        rate - baseline_rate,
        _central_95(rates - before for rates, before in resampled),
        100 * (rate / baseline_rate - 1) if baseline_rate else None,
        _central_95(100 * (rates[before > 0] / before[before > 0] - 1) for rates, before in resampled),
        _share_of_flips(np.abs(flipped) >= abs(sum(shares))),
    )


def p_value_of_gain(gains: Sequence[Row], seed: int = 0) -> float:
    """One-sided, for a gain in any of several measures, of which each utterance has a row.

    The statistic is the largest of the measures' standardised sums, so that trying several costs no validity
    (Westfall and Young's max-T).
    """
    table = np.array(gains)
    spread = np.maximum(np.sqrt(np.square(table).sum(axis=0)), 1)
    observed = (table.sum(axis=0) / spread).max()
    return _share_of_flips((_flipped_totals(gains, seed) / spread).max(axis=1) >= observed)


def _flipped_totals(rows: Sequence[Row], seed: int) -> np.ndarray:
    """Column totals when the two systems are swapped at random for each utterance, as [flips, columns]."""
    random = np.random.default_rng(seed)
    totals = np.zeros((_SIGN_FLIPS, len(rows[0])), np.int64)
    for row, count in sorted(Counter(rows).items()):
        totals += np.outer(2 * random.binomial(count, 0.5, _SIGN_FLIPS) - count, row)
    return totals


def _share_of_flips(is_as_extreme: np.ndarray) -> float:
    return (int(is_as_extreme.sum()) + 1) / (_SIGN_FLIPS + 1)
