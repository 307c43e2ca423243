"""HMM units, and the map from a phone in context to its unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from asrtk.base.arrays import within

INTERNAL, BEGIN, END, SINGLE = range(4)  # a phone's position in its word
POSITION_SUFFIXES = ("_I", "_B", "_E", "_S")


def word_positions(length: int) -> list[int]:
    return [SINGLE] if length == 1 else [BEGIN, *[INTERNAL] * (length - 2), END]


@dataclass(frozen=True, eq=False)
class ContextMap:
    """Gives every (position, left, phone, right) a unit, whichever tree or list once tied them.

    A rule sorts the neighbours into classes that it treats alike, and has a table over those classes.
    """

    rule: np.ndarray  # [4, phones] int32
    left_offset: np.ndarray  # [rules, phones] int32: where the left neighbour's row starts in `table`
    right_class: np.ndarray  # [rules, phones] int32
    table: np.ndarray  # int32 units

    @classmethod
    def from_function(cls, phones: int, units_of: Callable[[int, int], np.ndarray]) -> "ContextMap":
        """`units_of(position, phone)` gives the units by [left, right], or anything that broadcasts to it."""
        rule = np.zeros((4, phones), np.int32)
        rule_of_key: dict[bytes, int] = {}
        lefts, rights, tables, filled = [], [], [], 0
        for position, phone in np.ndindex(4, phones):
            units = np.atleast_2d(units_of(position, phone)).astype(np.int32)
            rows, left = np.unique(units, axis=0, return_inverse=True)
            table, right = np.unique(rows, axis=1, return_inverse=True)
            left, right = (np.broadcast_to(classes.ravel(), phones) for classes in (left, right))
            key = left.tobytes() + right.tobytes() + table.tobytes()
            if key not in rule_of_key:
                rule_of_key[key] = len(rule_of_key)
                lefts.append(filled + left * table.shape[1])
                rights.append(right)
                tables.append(table.ravel())
                filled += table.size
            rule[position, phone] = rule_of_key[key]
        return cls(rule, np.array(lefts, np.int32), np.array(rights, np.int32), np.concatenate(tables))

    @classmethod
    def independent(cls, phones: int) -> "ContextMap":
        """Phone i is unit i in every context."""
        phone_ids = np.arange(phones, dtype=np.int32)
        zeros = np.zeros((phones, phones), np.int32)
        return cls(np.tile(phone_ids, (4, 1)), zeros + phone_ids[:, None], zeros, phone_ids)

    def unit(self, position: int, left: int, phone: int, right: int) -> int:
        rule = self.rule.item(position, phone)
        return self.table.item(self.left_offset.item(rule, left) + self.right_class.item(rule, right))

    def units_of(self, position: int, phone: int) -> np.ndarray:
        """[left, right]"""
        rule = self.rule[position, phone]
        return self.table[self.left_offset[rule][:, None] + self.right_class[rule]]

    def units_in_any_context(self, phone: int) -> np.ndarray:
        """Some may come twice."""
        places = [
            np.unique(self.left_offset[rule])[:, None] + np.arange(self.right_class[rule].max() + 1)
            for rule in set(self.rule[:, phone].tolist())
        ]
        return self.table[np.concatenate(places, axis=None)]


def pad_topologies(topologies: Sequence[np.ndarray]) -> np.ndarray:
    """Stack matrices of shape [n + 1, n + 1], whose last row is the entry and last column the exit."""
    max_states = max(len(matrix) for matrix in topologies) - 1
    padded = np.zeros((len(topologies), max_states + 1, max_states + 1))
    for target, matrix in zip(padded, topologies, strict=True):
        places = [*range(len(matrix) - 1), max_states]
        target[np.ix_(places, places)] = matrix
    return padded


@dataclass(frozen=True, eq=False)
class Units:
    """A unit is a topology with a tied state for each of its places. Whole words count as phones."""

    phones: list[str]
    silences: list[int]  # phones that may stand between words; the first is the context at a pause
    contexts: ContextMap
    # [topologies, M + 1, M + 1] probabilities from row to column. Row M enters and column M leaves;
    # a unit with mass at [M, M] (a tee) can be left out of a word.
    transitions: np.ndarray
    topology: np.ndarray  # [units] int32
    states: np.ndarray  # [units, M] int32, padded with -1
    noises: list[int] = field(default_factory=list)  # other phones that are not speech
    unknown: int | None = None  # the phone that covers unknown words
    suffixed: bool = False  # phone names carry their word position, as in ah_B; the lexicon's do not

    def cover(self, state_count: int) -> None:
        """Let the tables by state reach states that no unit uses, which imported models can have."""
        if (unused := state_count - 1 - int(self.states.max())) > 0:
            used_phones = self.state_phones[: state_count - unused]
            vars(self)["state_phones"] = np.pad(used_phones, (0, unused), constant_values=self.silences[0])
            vars(self).pop("state_is_speech", None)

    def with_transitions(self, transitions: np.ndarray) -> "Units":
        changed = replace(self, transitions=transitions)
        vars(changed).update(state_phones=self.state_phones)  # slow to find, and the same
        return changed

    @cached_property
    def log_transitions(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.transitions).astype(np.float32)

    @cached_property
    def lexicon_phones(self) -> list[str]:
        """Each phone's name as a lexicon spells it."""
        return [
            name[:-2] if self.suffixed and name.endswith(POSITION_SUFFIXES) else name for name in self.phones
        ]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.phones)}

    @cached_property
    def optional_phones(self) -> set[str]:
        """Those that a word may leave out."""
        tees, pause = self.transitions[self.topology, -1, -1] > 0, self.silences[0]
        return {
            name for name, phone in self._numbers.items() if tees[self.contexts.unit(0, pause, phone, pause)]
        }

    def numbered(self, phones: tuple[str, ...]) -> tuple[int, ...]:
        """A word's phones, from their names in a lexicon."""
        numbers = self._numbers
        if not self.suffixed:
            return tuple(map(numbers.__getitem__, phones))
        suffixed = (
            name + POSITION_SUFFIXES[position]
            for name, position in zip(phones, word_positions(len(phones)), strict=True)
        )
        return tuple(numbers[name if name in numbers else name[:-2]] for name in suffixed)

    @cached_property
    def state_phones(self) -> np.ndarray:
        """For each tied state, the first phone that uses it."""
        owner = np.full(self.states.max() + 2, self.silences[0], np.int32)
        for phone in reversed(range(len(self.phones))):
            owner[self.states[self.contexts.units_in_any_context(phone)]] = phone
        return owner[:-1]

    @cached_property
    def state_is_speech(self) -> np.ndarray:
        others = {self.lexicon_phones[phone] for phone in (*self.silences, *self.noises)}
        return np.array([name not in others for name in self.lexicon_phones])[self.state_phones]

    def faults(self, state_count: int) -> str | None:
        """Say what would send the kernels, which check no bounds, astray."""
        phones, contexts, max_states = len(self.phones), self.contexts, self.states.shape[1]
        named = [*self.silences, *self.noises, *([] if self.unknown is None else [self.unknown])]
        if not self.silences or not all(0 <= phone < phones for phone in named):
            return "no valid silence phone"
        if (
            contexts.rule.shape != (4, phones)
            or contexts.left_offset.shape != contexts.right_class.shape
            or contexts.left_offset.shape[1] != phones
            or not within(contexts.rule, len(contexts.left_offset))
            or min(contexts.left_offset.min(), contexts.right_class.min()) < 0
            or not within(
                contexts.left_offset.max(axis=1) + contexts.right_class.max(axis=1), len(contexts.table)
            )
            or not within(contexts.table, len(self.states))
        ):
            return "a broken map of contexts"
        if (
            self.transitions.shape[1:] != (max_states + 1, max_states + 1)
            or not (self.transitions >= 0).all()
        ):
            return "broken transition matrices"
        if len(self.topology) != len(self.states) or not within(self.topology, len(self.transitions)):
            return "a unit without a topology"
        reached = self.transitions[:, :, :max_states].sum(axis=1)[self.topology] > 0
        used = self.states >= 0
        if (
            not within(self.states + 1, state_count + 1)
            or (reached & ~used).any()
            or (used[:, 1:] > used[:, :-1]).any()
        ):
            return "a unit with a state that does not exist"
        return None
