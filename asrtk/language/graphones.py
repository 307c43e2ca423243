"""Cutting a lexicon into graphones: each letter with the phones that it stands for, which may be none."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

Entry = tuple[str, tuple[str, ...]]  # letters and phones
_EM_ROUNDS = 6
_MAX_TRAINING_ENTRIES = 12000  # more do not change the cuts of English
_MAX_PHONES_PER_LETTER = 5  # of one letter, as in scripts of syllables
_UNSEEN_PROBABILITY = 1e-9


class _SameLengthEntries:
    """The entries with one number of letters and one of phones."""

    def __init__(self, entries: list[Entry], phone_ids: dict[str, int], max_phones: int) -> None:
        self.entries, self.max_phones = entries, max_phones
        self.letters = np.array([list(map(ord, word)) for word, _ in entries], np.uint64)
        self.phones = np.array([[phone_ids[phone] for phone in phones] for _, phones in entries], np.uint64)

    def keys(self) -> list[np.ndarray]:
        """By the number of phones taken, [entry, letter, first phone]: a hash of that graphone."""
        count = self.phones.shape[1]
        run, keys = np.zeros((len(self.entries), count + 1), np.uint64), []
        for taken in range(min(self.max_phones, count) + 1):
            if taken:
                run = run[:, :-1] * np.uint64(1009) + self.phones[:, taken - 1 :]
            keys.append(run[:, None, :] * np.uint64(0x110001) + self.letters[:, :, None])
        return keys


def _group_by_length(
    entries: Sequence[Entry], phone_ids: dict[str, int], max_phones: int
) -> list[_SameLengthEntries]:
    groups = defaultdict(list)
    for word, phones in entries:
        if len(phones) <= max_phones * len(word):
            groups[len(word), len(phones)].append((word, phones))
    return [_SameLengthEntries(group, phone_ids, max_phones) for group in groups.values()]


def _rows(graphone_keys: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The index of each key among the sorted `graphone_keys`, or -1."""
    positions = np.minimum(np.searchsorted(graphone_keys, keys), len(graphone_keys) - 1)
    return np.where(graphone_keys[positions] == keys, positions, -1)


def _expected_counts(probabilities: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Forward-backward over all cuts."""
    entries, letters, places = probabilities[0].shape
    forward, backward = np.zeros((2, entries, letters + 1, places))
    forward[:, 0, 0] = backward[:, -1, -1] = 1
    for step in range(letters):
        for taken, probability in enumerate(probabilities):
            forward[:, step + 1, taken:] += forward[:, step, : places - taken] * probability[:, step]
            backward[:, -2 - step, : places - taken] += (
                backward[:, -1 - step, taken:] * probability[:, -1 - step]
            )
    total = forward[:, -1:, -1:] + 1e-300
    for taken, probability in enumerate(probabilities):
        yield forward[:, :-1, : places - taken] * probability * backward[:, 1:, taken:] / total


def _best_cuts(scores: list[np.ndarray]) -> np.ndarray:
    """[entry, letter + 1]: where each letter's phones start."""
    entries, letters, places = scores[0].shape
    best, choices = np.full((entries, places), -np.inf), []
    best[:, 0] = 0
    for step in range(letters):
        candidates = np.full((len(scores), entries, places), -np.inf)
        for taken, score in enumerate(scores):
            candidates[taken, :, taken:] = best[:, : places - taken] + score[:, step]
        # Rounding settles ties, as between the letters of `ll`, the same way in every word.
        choices.append(candidates.round(6).argmax(axis=0))
        best = candidates.max(axis=0)
    cuts = [np.full(entries, places - 1)]
    for choice in reversed(choices):
        cuts.append(cuts[-1] - choice[np.arange(entries), cuts[-1]])
    return np.stack(cuts[::-1], axis=1)


def graphones(entries: Sequence[Entry]) -> Iterator[list[str]]:
    """Each entry as its graphones: a letter, then its phones with spaces between. EM finds the cuts."""
    phone_ids = {
        phone: phone_id
        for phone_id, phone in enumerate(sorted({phone for _, phones in entries for phone in phones}), 1)
    }
    phones_per_letter = np.quantile([len(phones) / len(word) for word, phones in entries], 0.95)
    max_phones = int(np.clip(np.ceil(phones_per_letter), 2, _MAX_PHONES_PER_LETTER))
    sample = entries[:: 1 + len(entries) // _MAX_TRAINING_ENTRIES]
    keys = [shape.keys() for shape in _group_by_length(sample, phone_ids, max_phones)]
    graphone_keys = np.unique(np.concatenate([width_keys.ravel() for shape in keys for width_keys in shape]))
    rows = [[_rows(graphone_keys, width_keys) for width_keys in shape] for shape in keys]
    probability = np.ones(len(graphone_keys))
    for _ in range(_EM_ROUNDS):
        counts = np.zeros(len(graphone_keys))
        for shape in rows:
            # Favour one phone per letter, which decides the first round.
            probabilities = [
                probability[width_rows] * (1 if taken == 1 else 0.3) for taken, width_rows in enumerate(shape)
            ]
            for width_rows, uses in zip(shape, _expected_counts(probabilities), strict=True):
                counts += np.bincount(width_rows.ravel(), uses.ravel(), len(graphone_keys))
        probability = np.maximum(counts / counts.sum(), _UNSEEN_PROBABILITY)
    scores = np.log(np.append(probability, _UNSEEN_PROBABILITY))
    for group in _group_by_length(entries, phone_ids, max_phones):
        cuts = _best_cuts([scores[_rows(graphone_keys, width_keys)] for width_keys in group.keys()])  # noqa: SIM118
        for (word, phones), cut in zip(group.entries, cuts.tolist(), strict=True):
            yield [
                letter + " ".join(phones[start:stop])
                for letter, start, stop in zip(word, cut, cut[1:], strict=False)
            ]
