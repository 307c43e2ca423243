"""A second look at the words that are none.

In a language that Whisper knows poorly, it spells by ear, and the beam has dropped the right spelling before
the word's end shows the fault. So the listed words nearby are put to the decoder in its place.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrtk.base.batch import check_cancelled
from asrtk.language.near_words import is_one_word, near_words
from asrtk.neural.whisper.runtime import Decode, Decoded, Network
from asrtk.neural.whisper.search import Branch, Fusion, causal_mask, scored_tokens
from asrtk.neural.whisper.spelling import Speller

_SENTENCE_ENDS = (".", "?", "!")


class _Edit(NamedTuple):
    stop: int  # of the steps that it replaces
    tokens: list[int]


class Respeller:
    """Of one hypothesis that has ended. Each edit is judged after the words that the search found."""

    def __init__(
        self,
        network: Network,
        decode: Decode,
        prompt: Sequence[int],
        fusion: Fusion,
        speller: Speller,
        best: Branch,
    ) -> None:
        self._network, self._decode, self._prompt = network, decode, prompt
        self._fusion, self._speller, self._best = fusion, speller, best
        self._steps, self._tokens = best.steps(), best.tokens()
        self._as_found: Decoded | None = None

    def _found(self) -> Decoded:
        if self._as_found is None:
            given = [*self._prompt, *self._tokens[:-1]]
            self._as_found = self._decode(given, range(len(given)), causal_mask(len(given)), None)
        return self._as_found

    def _forced(self, first: int, rivals: Sequence[Sequence[int]]) -> Iterator[list[Branch]]:
        """Each rival's steps in place of those from `first` on, scored from there. One pass serves all."""
        found, past = self._found(), len(self._prompt) + first
        beginnings = dict.fromkeys(tuple(tokens[:stop]) for tokens in rivals for stop in range(len(tokens)))
        rows = {beginning: row for row, beginning in enumerate(beginnings)}
        given = list(beginnings)[1:]  # the empty one has been heard already
        mask = np.full((len(given), past + len(given)), -np.inf, np.float32)
        mask[:, :past] = 0
        for seen, beginning in zip(mask, given, strict=True):
            seen[[past - 1 + rows[beginning[: at + 1]] for at in range(len(beginning))]] = 0
        added = self._decode(
            [beginning[-1] for beginning in given],
            [past - 1 + len(beginning) for beginning in given],
            mask,
            [array[:past] for array in found.cache],
        )
        states = np.vstack([found.states[past - 1], added.states])
        alignment = np.hstack([found.alignment[:, past - 1 : past], added.alignment])
        logits = self._network.rough_logits(states)
        for tokens in rivals:
            steps, score, state = [], 0.0, self._steps[first - 1].state if first else self._fusion.start
            for at, token in enumerate(tokens):
                row = rows[tuple(tokens[:at])]
                log_probability = scored_tokens(self._network, states[row], logits[row].copy(), [token])[
                    token
                ]
                state, gain = self._fusion.advance(state, token)
                score += log_probability + self._fusion.respelling * gain
                steps.append(Branch(token, score, log_probability, alignment[:, row], state, None))
            yield steps

    def _best_edit(self, first: int, edits: Sequence[_Edit], horizon: int) -> tuple[int, list[Branch], float]:
        """Its stop, steps and lead over the first, which changes nothing. All are heard up to `horizon`."""
        rivals = [[*edit.tokens, *self._tokens[edit.stop : horizon + 1]] for edit in edits]
        heard = list(self._forced(first, rivals))
        edit, steps = max(zip(edits, heard, strict=True), key=lambda pair: pair[1][-1].score)
        return edit.stop, steps[: len(edit.tokens)], steps[-1].score - heard[0][-1].score

    def respelt(self, language: str) -> Branch:
        """The hypothesis itself, if no edit is better."""
        tokens, speller, last = self._tokens, self._speller, len(self._tokens) - 1
        starts = [at for at in range(last) if not at or speller.bytes_of(tokens[at]).startswith(b" ")]
        bounds = [*starts, last, last]
        words = [speller.text(tokens[first:stop]).strip() for first, stop in itertools.pairwise(bounds)]
        steps, done, score = list[Branch](), 0, self._best.score
        for number, first in enumerate(starts):
            word, following = words[number : number + 2]
            stop, horizon = bounds[number + 1 : number + 3]
            is_name = number and word[:1].isupper() and not words[number - 1].endswith(_SENTENCE_ENDS)
            if first < done or is_name or not word:
                continue
            edits = [_Edit(stop, speller.encode(f" {near}")) for near in near_words(word, language)]
            if is_one_word(word, following, language):
                edits.append(_Edit(horizon, speller.encode(f" {word}{following}")))
            if edits:
                check_cancelled()
                stop, new, lead = self._best_edit(first, [_Edit(stop, tokens[first:stop]), *edits], horizon)
                if lead > 0:
                    steps, done, score = [*steps, *self._steps[done:first], *new], stop, score + lead
        if not done:
            return self._best
        branch = self._steps[0].before
        for step in (*steps, *self._steps[done:]):
            branch = step._replace(before=branch)
        assert branch is not None
        return branch._replace(score=score)
