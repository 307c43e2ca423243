"""Cutting a lexicon into graphones: each letter with the phones that it stands for, which may be none."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

Entry = tuple[str, tuple[str, ...]]  # letters and phones
_ROUNDS = 6
_ENTRIES_LEARNT_FROM = 12000  # more do not change the cuts of English
_MOST_PHONES = 5  # of one letter, as in scripts of syllables
_UNSEEN = 1e-9


class _Shape:
    """The entries with one number of letters and one of phones."""

    def __init__(self, entries: list[Entry], numbers: dict[str, int], widest: int) -> None:
        self.entries, self.widest = entries, widest
        self.letters = np.array([list(map(ord, word)) for word, _ in entries], np.uint64)
        self.phones = np.array([[numbers[phone] for phone in own] for _, own in entries], np.uint64)

    def keys(self) -> list[np.ndarray]:
        """By the number of phones taken, [entry, letter, first phone]: a hash of that graphone."""
        count = self.phones.shape[1]
        run, keys = np.zeros((len(self.entries), count + 1), np.uint64), []
        for taken in range(min(self.widest, count) + 1):
            if taken:
                run = run[:, :-1] * np.uint64(1009) + self.phones[:, taken - 1 :]
            keys.append(run[:, None, :] * np.uint64(0x110001) + self.letters[:, :, None])
        return keys


def _shapes(entries: Sequence[Entry], numbers: dict[str, int], widest: int) -> list[_Shape]:
    groups = defaultdict(list)
    for word, phones in entries:
        if len(phones) <= widest * len(word):
            groups[len(word), len(phones)].append((word, phones))
    return [_Shape(own, numbers, widest) for own in groups.values()]


def _rows(known: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """-1 for a key that is not known."""
    at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[at] == keys, at, -1)


def _expected_uses(chances: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Forward-backward over all cuts."""
    entries, letters, places = chances[0].shape
    forward, backward = np.zeros((2, entries, letters + 1, places))
    forward[:, 0, 0] = backward[:, -1, -1] = 1
    for step in range(letters):
        for taken, chance in enumerate(chances):
            forward[:, step + 1, taken:] += forward[:, step, : places - taken] * chance[:, step]
            backward[:, -2 - step, : places - taken] += backward[:, -1 - step, taken:] * chance[:, -1 - step]
    total = forward[:, -1:, -1:] + 1e-300
    for taken, chance in enumerate(chances):
        yield forward[:, :-1, : places - taken] * chance * backward[:, 1:, taken:] / total


def _best_cuts(scores: list[np.ndarray]) -> np.ndarray:
    """[entry, letter + 1]: where each letter's phones start."""
    entries, letters, places = scores[0].shape
    best, choices = np.full((entries, places), -np.inf), []
    best[:, 0] = 0
    for step in range(letters):
        rivals = np.full((len(scores), entries, places), -np.inf)
        for taken, score in enumerate(scores):
            rivals[taken, :, taken:] = best[:, : places - taken] + score[:, step]
        # Rounding settles ties, as between the letters of `ll`, the same way in every word.
        choices.append(rivals.round(6).argmax(axis=0))
        best = rivals.max(axis=0)
    cuts = [np.full(entries, places - 1)]
    for choice in reversed(choices):
        cuts.append(cuts[-1] - choice[np.arange(entries), cuts[-1]])
    return np.stack(cuts[::-1], axis=1)


def graphones(entries: Sequence[Entry]) -> Iterator[list[str]]:
    """Each entry as its graphones: a letter, then its phones with spaces between. EM finds the cuts."""
    numbers = {phone: at for at, phone in enumerate(sorted({p for _, own in entries for p in own}), 1)}
    usual = np.quantile([len(phones) / len(word) for word, phones in entries], 0.95)
    widest = int(np.clip(np.ceil(usual), 2, _MOST_PHONES))
    sample = entries[:: 1 + len(entries) // _ENTRIES_LEARNT_FROM]
    keys = [shape.keys() for shape in _shapes(sample, numbers, widest)]
    known = np.unique(np.concatenate([own.ravel() for shape in keys for own in shape]))
    rows = [[_rows(known, own) for own in shape] for shape in keys]
    chance = np.ones(len(known))
    for _ in range(_ROUNDS):
        counts = np.zeros(len(known))
        for shape in rows:
            # At first, one phone to a letter is held likeliest.
            chances = [chance[own] * (1 if taken == 1 else 0.3) for taken, own in enumerate(shape)]
            for own, uses in zip(shape, _expected_uses(chances), strict=True):
                counts += np.bincount(own.ravel(), uses.ravel(), len(known))
        chance = np.maximum(counts / counts.sum(), _UNSEEN)
    scores = np.log(np.append(chance, _UNSEEN))
    for group in _shapes(entries, numbers, widest):
        cuts = _best_cuts([scores[_rows(known, own)] for own in group.keys()])  # noqa: SIM118
        for (word, phones), cut in zip(group.entries, cuts.tolist(), strict=True):
            yield [letter + " ".join(phones[a:b]) for letter, a, b in zip(word, cut, cut[1:], strict=False)]
