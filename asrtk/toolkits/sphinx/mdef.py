"""Sphinx's model definition, binary or text: which senones each phone has in each context."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asrtk.acoustic.units import BEGIN, END, SINGLE, ContextMap
from asrtk.base.arrays import within
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.toolkits.binary import Cursor, damaged

SILENCE = "SIL"
_POSITIONS = {"i": 0, "b": 1, "e": 2, "s": 3}
_MAX_PHONES = 255  # the binary form, which PocketSphinx converts to, has a byte for each
_COUNTS = ("n_base", "n_tri", "n_state_map", "n_tied_state", "n_tied_ci_state", "n_tied_tmat")


@dataclass(frozen=True, eq=False)
class Definition:
    """The base phones are the first rows, and the triphones follow."""

    phones: list[str]
    is_filler: np.ndarray  # [phones]
    triphones: np.ndarray  # [triphones, 4]: position, base, left, right
    matrices: np.ndarray  # [rows]
    senones: np.ndarray  # [rows, states]
    senone_count: int

    @property
    def senone_phones(self) -> np.ndarray:
        bases = np.concatenate([np.arange(len(self.phones)), self.triphones[:, 1]])
        owner = np.zeros(self.senone_count, np.int32)
        owner[self.senones[::-1]] = bases[::-1, None]
        return owner

    def contexts(self, unit_of_row: np.ndarray) -> ContextMap:
        """A missing triphone tries the other positions, then silence outside the word, then its base."""
        count, silence = len(self.phones), self.phones.index(SILENCE)
        as_context = np.where(self.is_filler, silence, np.arange(count))
        silent = np.full(count, silence)

        def units_of(position: int, phone: int) -> np.ndarray:
            phone_rows = np.flatnonzero(self.triphones[:, 1] == phone)
            listed = np.full((4, count, count), -1)
            listed[tuple(self.triphones[phone_rows][:, [0, 2, 3]].T)] = count + phone_rows
            outer = (
                silent if position in (BEGIN, SINGLE) else as_context,
                silent if position in (END, SINGLE) else as_context,
            )
            rows = np.full((count, count), -1)
            for lefts, rights in ((as_context, as_context), outer):
                for tried in (position, *range(4)):
                    rows = np.where(rows < 0, listed[tried][np.ix_(lefts, rights)], rows)
            return unit_of_row[np.where(rows < 0, phone, rows)]

        return ContextMap.from_function(count, units_of)


def read_definition(path: Path, data: bytes) -> Definition:
    definition = _parse_binary(path, data) if data[:4] in (b"BMDF", b"FDMB") else _read_text(path)
    if len(definition.phones) > _MAX_PHONES:
        raise AsrtkError(f"{path}: has {len(definition.phones)} base phones; the limit is {_MAX_PHONES}")
    if not (
        within(definition.triphones[:, 0], 4)
        and within(definition.triphones[:, 1:], len(definition.phones))
        and within(definition.senones, definition.senone_count)
    ):
        raise damaged(path, "it refers to a phone or senone that it lacks")
    if SILENCE not in definition.phones:
        raise AsrtkError(f"{path}: has no phone {SILENCE}")
    return definition


def _parse_binary(path: Path, data: bytes) -> Definition:
    file = Cursor(path, data, "<" if data.startswith(b"BMDF") else ">")
    _, version, description = file.integers(3)
    if version != 1:
        raise AsrtkError(f"{path}: version {version} of the binary form is not supported")
    file.take(description)
    bases, rows, states, _, senone_count, _, sequence_count, _, nodes, _ = file.integers(10)
    if states == 0:
        raise AsrtkError(f"{path}: phones with different numbers of states are not supported")
    if not 0 < bases <= rows or min(states, sequence_count) < 1:
        raise file.damaged("impossible counts")
    start = file.offset
    phones = [file.until(b"\0").decode(errors="replace") for _ in range(bases)]
    if "" in phones or len(set(phones)) < bases:
        raise file.damaged("a phone without a name of its own")
    file.take((start - file.offset) % 4)
    file.take(8 * nodes)
    entries = file.array([("sequence", "i4"), ("matrix", "i4"), ("context", "u1", 4)], rows)
    sequences = file.array("u2", file.integers(1)[0])
    if len(sequences) != sequence_count * states or not within(entries["sequence"], sequence_count):
        raise file.damaged("broken senone sequences")
    senones = sequences.reshape(-1, states)[entries["sequence"]].astype(np.int32)
    context = entries["context"].astype(np.int32)
    matrices = entries["matrix"].astype(np.int32)
    return Definition(phones, context[:bases, 0] > 0, context[bases:], matrices, senones, senone_count)


def _read_text(path: Path) -> Definition:
    lines = ((number, line.split()) for number, line in read_lines(path) if line[0] != "#")
    if next(lines, (0, []))[1] != ["0.3"]:
        raise AsrtkError(f"{path}: not a Sphinx model definition, which starts with `0.3` or `BMDF`")
    counts: dict[str, int] = {}
    phones: dict[str, int] = {}
    fillers, triphones, rows = [], [], []
    for number, fields in lines:
        try:
            if len(counts) < len(_COUNTS):
                counts[_COUNTS[_COUNTS.index(fields[1])]] = int(fields[0])
                continue
            base, left, right, position, attribute, *numbers, end = fields
            rows.append([int(text) for text in numbers])
            if end != "N" or len(rows[-1]) != max(len(rows[0]), 2) or max(map(abs, rows[-1])) >= 2**31:
                raise ValueError(end)
            if len(rows) <= counts["n_base"]:
                phones.setdefault(base, len(phones))
                fillers.append(attribute == "filler")
            else:
                triphones.append((_POSITIONS[position], phones[base], phones[left], phones[right]))
        except (ValueError, KeyError, IndexError):
            raise damaged(
                f"{path}, line {number}", f"cut off or unreadable: {' '.join(fields)[:80]}"
            ) from None
    if not rows or (len(phones), len(triphones)) != (counts["n_base"], counts["n_tri"]):
        raise damaged(path, f"cut off: {len(rows)} phones and triphones are not what its header counts")
    table, contexts = np.array(rows, np.int32), np.array(triphones, np.int32).reshape(-1, 4)
    return Definition(
        list(phones), np.array(fillers), contexts, table[:, 0], table[:, 1:], counts["n_tied_state"]
    )
