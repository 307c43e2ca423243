"""How sure an error rate is: bootstrap intervals over utterances (Bisani and Ney, 2004) and a paired test."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.evaluate.errors import ErrorCounts

Interval = tuple[float, float]

RESAMPLES = 2000
_SIGN_FLIPS = 10_000
_RESAMPLES_AT_ONCE = 200


@dataclass(frozen=True)
class Comparison:
    """A system against a baseline on the same utterances. Negative figures favour the system."""

    difference: float  # of the error rates, in points
    interval: Interval
    relative: float | None  # in percent of the baseline's rate; None if that is zero
    relative_interval: Interval | None
    p_value: float  # two-sided


def _resampled_totals(rows: Iterable[tuple[int, ...]], seed: int) -> np.ndarray:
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


def _central_95(values: np.ndarray) -> Interval:
    ordered, tail = np.sort(values), int(0.025 * len(values))
    return float(ordered[tail]), float(ordered[-1 - tail])


def _percent(errors: np.ndarray, words: np.ndarray) -> np.ndarray:
    return 100 * errors / np.maximum(words, 1)


def bootstrap_interval(utterances: Iterable[ErrorCounts], seed: int = 0) -> Interval:
    """The 95% interval of the error rate, in percent."""
    errors, words = _resampled_totals(((counts.errors, counts.words) for counts in utterances), seed)
    return _central_95(_percent(errors, words))


def paired_test(
    system: Mapping[str, ErrorCounts], baseline: Mapping[str, ErrorCounts], seed: int = 0
) -> Comparison:
    """Compare on the utterances that both have. Either side may pool several runs of each."""
    rows = [
        (counts.errors, counts.words, baseline[name].errors, baseline[name].words)
        for name, counts in system.items()
        if name in baseline
    ]
    if not rows:
        raise AsrtkError("the two systems have no utterance in common")
    errors, words, baseline_errors, baseline_words = np.sum(rows, axis=0)
    rate, baseline_rate = float(_percent(errors, words)), float(_percent(baseline_errors, baseline_words))
    totals = _resampled_totals(rows, seed)
    rates, baseline_rates = _percent(totals[0], totals[1]), _percent(totals[2], totals[3])
    relative = relative_interval = None
    if baseline_rate:
        defined = baseline_rates > 0
        relative = 100 * (rate / baseline_rate - 1)
        relative_interval = _central_95(100 * (rates[defined] / baseline_rates[defined] - 1))
    # Each utterance's share of the difference in rates, scaled to stay a whole number.
    shares = [row[0] * max(int(baseline_words), 1) - row[2] * max(int(words), 1) for row in rows]
    return Comparison(
        rate - baseline_rate,
        _central_95(rates - baseline_rates),
        relative,
        relative_interval,
        _sign_flip_p_value(shares, seed),
    )


def _sign_flip_p_value(differences: list[int], seed: int) -> float:
    """How often swapping the systems at random, per utterance, gives a total this far from zero."""
    random = np.random.default_rng(seed)
    totals = np.zeros(_SIGN_FLIPS, np.int64)
    for size, count in sorted(Counter(map(abs, differences)).items()):
        totals += size * (2 * random.binomial(count, 0.5, _SIGN_FLIPS) - count)
    return (int((np.abs(totals) >= abs(sum(differences))).sum()) + 1) / (_SIGN_FLIPS + 1)
