"""CTC as an HMM whose phones are letters, so that the same search and alignment serve it."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from asrtk.acoustic._scoring import MatrixScorer
from asrtk.acoustic.units import ContextMap, Units
from asrtk.language.alphabet import Alphabet
from asrtk.language.words import unit_texts
from asrtk.search.align import Segment

_LETTER, _BEFORE_ITSELF, _PAUSE = range(3)
# States: the letter, then the blank. The last row enters and the last column leaves. CTC weighs no move.
_TOPOLOGIES = np.array(
    [[[1, 1, 1], [0, 1, 1], [1, 0, 0]], [[1, 1, 0], [0, 1, 1], [1, 0, 0]], [[1, 0, 1], [0, 0, 0], [1, 0, 0]]],
    np.float64,
)
_IMPOSSIBLE_SCORE = -1e4
_SPOKEN = np.log(0.5)  # a frame whose blank and separator are less likely than this holds a letter


class GreedyWord(NamedTuple):
    label: str
    start: int
    stop: int
    log_probability: float  # of its frames' best tokens
    joined: bool = False  # no space stands before it


def letter_units(alphabet: Alphabet) -> Units:
    """Phone i and state i are token i; the blank is the pause. A doubled letter has a blank between."""
    count, blank = len(alphabet.tokens), alphabet.blank
    token_ids = np.arange(count, dtype=np.int32)
    contexts = ContextMap(
        np.tile(token_ids, (4, 1)),
        np.repeat(2 * token_ids[:, None], count, axis=1),
        np.eye(count, dtype=np.int32),
        np.arange(2 * count, dtype=np.int32),
    )
    states = np.column_stack([token_ids.repeat(2), np.full(2 * count, blank)]).astype(np.int32)
    topology = np.tile(np.array([_LETTER, _BEFORE_ITSELF], np.int32), count)
    states[2 * blank : 2 * blank + 2, 1], topology[2 * blank : 2 * blank + 2] = -1, _PAUSE
    return Units(list(alphabet.tokens), [blank], contexts, _TOPOLOGIES, topology, states)


def _gaps(alphabet: Alphabet) -> list[int]:
    return [token for token in (alphabet.blank, alphabet.separator) if token is not None]


def gap_frames(count: int, alphabet: Alphabet) -> np.ndarray:
    """Emissions in which a blank or a separator costs nothing, and no letter is possible."""
    frames = np.full((count, len(alphabet.tokens)), _IMPOSSIBLE_SCORE, np.float32)
    frames[:, _gaps(alphabet)] = 0
    return frames


def scorer_of(emissions: np.ndarray) -> MatrixScorer:
    return MatrixScorer(lambda start, stop: emissions[start:stop], *emissions.shape)


def timed_units(word: Segment, letters: Sequence[Segment], alphabet: Alphabet) -> list[Segment]:
    """Split a run of a script without spaces, by the times of those of the `letters` that lie within it."""
    if len(units := unit_texts([word.label])) == 1:
        return [word]
    first, stop = (bisect_left(letters, frame, key=lambda letter: letter.start) for frame in word[1:])
    # In proportion, since a token may hold the letters of two units.
    counts = list(accumulate((len(alphabet.spelling(unit)) or 1 for unit in units), initial=0))
    edges = [first + count * (stop - first) // counts[-1] for count in counts]
    return [
        Segment(unit, letters[start].start, letters[max(end - 1, start)].stop)
        for unit, (start, end) in zip(units, pairwise(edges), strict=True)
    ]


def greedy_words(emissions: np.ndarray, alphabet: Alphabet) -> list[GreedyWord]:
    """Each frame's best token, without repeats and blanks."""
    best, totals = emissions.argmax(axis=1), np.append(0, np.cumsum(emissions.max(axis=1), dtype=np.float64))
    starts = np.flatnonzero(np.diff(best, prepend=-1))
    runs = zip(best[starts].tolist(), starts.tolist(), [*starts[1:].tolist(), len(best)], strict=True)
    kept = (
        run for run in runs if run[0] == alphabet.separator or alphabet.tokens[run[0]] in alphabet.letters
    )
    words = []
    for is_gap, group in groupby(kept, lambda run: run[0] == alphabet.separator):
        if not is_gap:
            letters = [Segment(alphabet.tokens[token], start, stop) for token, start, stop in group]
            word = Segment("".join(letter.label for letter in letters), letters[0].start, letters[-1].stop)
            words += [
                GreedyWord(*unit, float(totals[unit.stop] - totals[unit.start]), place > 0)
                for place, unit in enumerate(timed_units(word, letters, alphabet))
            ]
    return words


def last_letter_stop(word: Segment, emissions: np.ndarray, alphabet: Alphabet) -> int:
    """A word's path runs on through blanks to its separator. This is where its letters end."""
    gaps = _gaps(alphabet)
    spoken = np.flatnonzero(np.logaddexp.reduce(emissions[word.start : word.stop, gaps], axis=1) < _SPOKEN)
    return word.start + int(spoken[-1]) + 1 if len(spoken) else word.stop


def spelling_score(emissions: np.ndarray, letters: Sequence[int], alphabet: Alphabet) -> float:
    """Of the best path through these letters, with any blanks and separators before and after them."""
    states = np.array([alphabet.blank, *(token for letter in letters for token in (letter, alphabet.blank))])
    scores = emissions[:, states]
    if alphabet.separator is not None:
        scores[:, [0, -1]] = np.maximum(scores[:, :1], emissions[:, [alphabet.separator]])
    skip = np.where(states[2:] != states[:-2], 0, -np.inf)
    best = np.where(np.arange(len(states)) == 0, 0, -np.inf)
    for frame in scores:
        entering = np.maximum(best[:-1], np.append(-np.inf, best[:-2] + skip))
        best = np.append(best[0], np.maximum(best[1:], entering)) + frame
    return float(best[-2:].max())
