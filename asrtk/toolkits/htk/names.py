"""HTK's logical names, such as l-p+r, as a map of contexts."""

import re
from pathlib import Path

import numpy as np

from asrtk.acoustic.units import BEGIN, END, SINGLE, ContextMap
from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.notation import htk_name

_IN_CONTEXT = re.compile(r"(?:([^-+]+)-)?([^-+]+)(?:\+([^-+]+))?")
_MAX_PHONES_IN_CONTEXT = 500


def read_hmm_list(path: Path, physical: dict[str, int]) -> dict[str, int]:
    """Each logical name's number among the `physical` HMMs."""
    listed = {}
    for number, line in read_lines(path):
        if len(names := [htk_name(field) for field in line.split()]) > 2:
            raise AsrtkError(f"{path}, line {number}: expected `logical [physical]`, found {line[:80]!r}")
        listed[names[0]] = names[-1]
    if undefined := [name for name in dict.fromkeys(listed.values()) if name not in physical]:
        raise AsrtkError(
            f"{path}: lists HMMs that are not defined: {sample_of(undefined)}. Is the MMF cut off?"
        )
    if not listed:
        raise AsrtkError(f"{path}: lists no HMM")
    return {name: physical[target] for name, target in listed.items()}


class LogicalNames:
    def __init__(self, units: dict[str, int], source: Path) -> None:
        parts = {
            name: match.groups() if (match := _IN_CONTEXT.fullmatch(name)) else (None, name, None)
            for name in units
        }
        # A name such as x-ray, whose context is no phone, is a whole word.
        centres = {None, *(centre for _, centre, _ in parts.values())}
        parts = {
            name: context if centres.issuperset(context) else (None, name, None)
            for name, context in parts.items()
        }
        self.phones: list[str] = sorted({centre for _, centre, _ in parts.values()})
        self._listed: dict[str, list[tuple[int, int, int]]] = {phone: [] for phone in self.phones}
        numbers = {None: -1} | {phone: number for number, phone in enumerate(self.phones)}
        for name, (left, centre, right) in parts.items():
            self._listed[centre].append((numbers[left], numbers[right], units[name]))
        self.neighbours = {side for context in parts.values() for side in context[::2] if side}
        if self.neighbours and len(self.phones) > _MAX_PHONES_IN_CONTEXT:
            raise AsrtkError(
                f"{source}: has {len(self.phones)} phones; the limit is {_MAX_PHONES_IN_CONTEXT}"
            )

    def contexts(self, crosses_words: bool) -> ContextMap:
        """An unlisted name takes a shorter one, or else any with the same right or left neighbour."""

        def units_of(position: int, phone: int) -> np.ndarray:
            lefts, rights, units = np.array(self._listed[self.phones[phone]]).T
            if len(set(units.tolist())) == 1:
                return units[:1]
            listed = np.full((len(self.phones) + 1,) * 2, -1)  # the last row and column are no context
            listed[lefts, rights] = units
            filled = listed
            shorter = (listed[-1:], listed[:, -1:], listed[-1, -1])
            for other in (*shorter, listed.max(axis=0), listed.max(axis=1, keepdims=True), units[0]):
                filled = np.where(filled < 0, other, filled)
            sees_left, sees_right = (crosses_words or position not in (edge, SINGLE) for edge in (BEGIN, END))
            return filled[
                slice(-1) if sees_left else slice(-1, None), slice(-1) if sees_right else slice(-1, None)
            ]

        return ContextMap.from_function(len(self.phones), units_of)
