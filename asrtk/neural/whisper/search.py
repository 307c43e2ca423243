"""Beam search over Whisper's tokens, with shallow fusion."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from asrtk.base.batch import check_cancelled
from asrtk.neural.whisper.runtime import Decode, Decoded, Network

_NEGLIGIBLE = 13.0  # nats below the likeliest token, from which a token adds nothing to the sum of all
_SCORED_EXACTLY = 12  # of the likeliest tokens, at least
_BEAM_WIDTH = 4.0  # nats behind the best hypothesis, from which another is dropped
_PLACES_ON_LOAN = 3
_LOOP_CHECK_STEPS = 16
_SPARE_CACHE = 64  # tokens of dropped hypotheses that the cache may hold before it is cleared of them
_LONGEST_REPEAT = 3  # tokens, where repeats are barred


class Fusion(Protocol):
    """Knowledge of words that is added to Whisper's log probabilities. It reads a text token by token."""

    start: Any
    respelling: float  # its weight when a word is put against its neighbours in spelling; 0 for never

    def advance(self, state: Any, token: int) -> tuple[Any, float]:
        """The next state, and what the token adds to the score. The end mark is a token too."""

    def proposals(self, state: Any, logits: np.ndarray) -> Sequence[int]:
        """Tokens worth trying here, however unlikely Whisper finds them."""

    def loan(self, state: Any) -> float:
        """The part of the score so far that is taken back if the text does not go on as hoped."""

    def identity(self, state: Any) -> Hashable:
        """Of hypotheses that are equal in this, only the best is kept."""


class Branch(NamedTuple):
    """A hypothesis, as its last token and the branch before it."""

    token: int
    score: float  # of the whole branch, with fusion
    log_probability: float  # of the token, by Whisper alone
    alignment: np.ndarray  # [heads, states]: where the decoder looked as it chose the token
    state: Any
    before: "Branch | None"

    def steps(self) -> "list[Branch]":
        """From the first token to this one."""
        branch, steps = self, []
        while branch.before is not None:
            steps.append(branch)
            branch = branch.before
        return steps[::-1]

    def tokens(self) -> list[int]:
        return [step.token for step in self.steps()]


class Rules(NamedTuple):
    prompt: Sequence[int]
    end: int
    suppressed: np.ndarray  # tokens
    suppressed_at_start: np.ndarray
    most_tokens: int
    is_loop: Callable[[Sequence[int]], bool]
    bar_repeats: bool = False


def causal_mask(rows: int) -> np.ndarray:
    return np.triu(np.full((rows, rows), -np.inf, np.float32), 1)


def _repeating(tokens: Sequence[int]) -> list[int]:
    """The tokens that would repeat a run of more than `_LONGEST_REPEAT`."""
    tail = tokens[-_LONGEST_REPEAT:]
    return [
        tokens[at] for at in range(_LONGEST_REPEAT, len(tokens)) if tokens[at - _LONGEST_REPEAT : at] == tail
    ]


def scored_tokens(
    network: Network,
    state: np.ndarray,
    logits: np.ndarray,
    proposals: Sequence[int],
    count: int = _SCORED_EXACTLY,
) -> dict[int, float]:
    """The likeliest tokens and those proposed, with their log probabilities. `logits` are made exact."""
    plausible = np.flatnonzero(logits > logits.max() - _NEGLIGIBLE)
    tokens = (
        plausible[np.argpartition(logits[plausible], -count)[-count:]]
        if len(plausible) > count
        else plausible
    )
    if proposals:
        tokens = np.union1d(tokens, [token for token in proposals if logits[token] > -np.inf]).astype(int)
    logits[tokens] = network.logits(state, tokens)
    peak = logits[tokens].max()
    normaliser = peak + np.log(np.exp(logits[plausible] - peak).sum())
    return dict(zip(tokens.tolist(), (logits[tokens] - normaliser).tolist(), strict=True))


class _Search:
    def __init__(
        self, network: Network, decode: Decode, rules: Rules, fusion: Fusion, beam_size: int
    ) -> None:
        self._network, self._decode, self._rules, self._fusion = network, decode, rules, fusion
        self._beam_size, self._length = beam_size, 0
        mask = causal_mask(len(rules.prompt))
        states, alignment, cache = decode(rules.prompt, range(len(rules.prompt)), mask, None)
        self._decoded, self._mask = Decoded(states[-1:], alignment[:, -1:], cache), mask[-1:]
        self.live = [Branch(rules.prompt[-1], 0.0, 0.0, alignment[:, -1], fusion.start, None)]
        self.finished: list[Branch] = []
        self._parents: list[int] = []

    def _extensions(self) -> Iterator[tuple[Branch, int]]:
        """Each with the row of the hypothesis that it extends."""
        rules, fusion, (states, alignment, _) = self._rules, self._fusion, self._decoded
        logits = self._network.rough_logits(states)
        logits[:, rules.suppressed if self._length else rules.suppressed_at_start] = -np.inf
        count = max(_SCORED_EXACTLY, self._beam_size + 1)
        for row, branch in enumerate(self.live):
            if rules.bar_repeats:
                logits[row, _repeating(branch.tokens())] = -np.inf
            proposals = fusion.proposals(branch.state, logits[row])
            scored = scored_tokens(self._network, states[row], logits[row], proposals, count)
            attention = alignment[:, row]
            for token, log_probability in scored.items():
                state, gain = fusion.advance(branch.state, token)
                yield (
                    Branch(
                        token,
                        branch.score + log_probability + gain,
                        log_probability,
                        attention,
                        state,
                        branch,
                    ),
                    row,
                )

    def _run_decoder(self) -> None:
        mask, cache = self._mask[self._parents], self._decoded.cache
        if len(in_use := np.flatnonzero(mask.max(axis=0) == 0)) + _SPARE_CACHE < mask.shape[1]:
            mask, cache = mask[:, in_use], [array[in_use] for array in cache]
        rows = len(self.live)
        self._mask = np.hstack([mask, np.where(np.eye(rows), 0, -np.inf)], dtype=np.float32)
        positions = [len(self._rules.prompt) + self._length - 1] * rows
        self._decoded = self._decode([branch.token for branch in self.live], positions, self._mask, cache)

    def step(self, width: float) -> None:
        check_cancelled()
        if self._length:
            self._run_decoder()
        extensions, loan = list(self._extensions()), self._fusion.loan
        by_earned = sorted(extensions, key=lambda extension: loan(extension[0].state) - extension[0].score)
        hopeful = sorted(
            (pair for pair in extensions if loan(pair[0].state)), key=lambda pair: -pair[0].score
        )
        self.live, self._parents, self._length = [], [], self._length + 1
        floor, seen = by_earned[0][0].score - loan(by_earned[0][0].state) - width, set()
        # Loans get places of their own, or a long term's false start would push every rival out of the beam.
        for ranked, places in (by_earned, self._beam_size), (hopeful, _PLACES_ON_LOAN):
            most = len(self.live) + places
            for branch, row in ranked:
                score = branch.score - (loan(branch.state) if ranked is by_earned else 0)
                if score < floor or len(self.live) == most:
                    break
                if branch.token == self._rules.end:
                    self.finished.append(branch)
                elif (identity := self._fusion.identity(branch.state)) not in seen:
                    seen.add(identity)
                    self.live.append(branch)
                    self._parents.append(row)
        self.finished.sort(key=lambda branch: -branch.score)

    def is_settled(self, count: int) -> bool:
        """Whether the best `count` have ended. Scores mostly fall, so the others will not catch up."""
        return not self.live or (
            len(self.finished) >= count
            and self.finished[count - 1].score >= max(branch.score for branch in self.live)
        )

    def has_run_on(self) -> bool:
        is_due = self._length > _LOOP_CHECK_STEPS and self._length % _LOOP_CHECK_STEPS == 0
        return self._length >= self._rules.most_tokens or (
            is_due and self._rules.is_loop(self.live[0].tokens())
        )


def beam_search(
    network: Network, decode: Decode, rules: Rules, fusion: Fusion, beam_size: int, count: int = 1
) -> list[Branch]:
    """The best hypothesis first, and then those behind it, of which `count` in all are sought.

    If the best one loops or runs out of tokens, it alone is returned, and its last token is not the end mark.
    """
    search = _Search(network, decode, rules, fusion, beam_size)
    while not search.is_settled(1):
        if search.has_run_on():
            return search.live[:1]
        search.step(_BEAM_WIDTH)
    best = search.finished[0]
    while not (search.is_settled(count) or search.has_run_on()):
        search.step(np.inf)
    return [best, *(branch for branch in search.finished if branch is not best)]
