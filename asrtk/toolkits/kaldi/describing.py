"""Units that did not come from Kaldi, as its phones, tree and transition model."""

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.units import BEGIN, END, INTERNAL, POSITION_SUFFIXES, SINGLE, Units
from asrtk.base.errors import AsrtkError
from asrtk.toolkits.kaldi.mdl import HmmState, Topologies, Triple, head_bytes
from asrtk.toolkits.kaldi.tree import PDF_CLASS, Node, Split, Table, Tree, tree_bytes

_LEFT, _CENTRE, _RIGHT = range(3)
_POSITIONS = (BEGIN, END, INTERNAL, SINGLE)  # in the order that prepare_lang.sh insists on


def _kaldi_phones(units: Units) -> list[tuple[str, int, int]]:
    """Name, position and our phone. Where the position matters, Kaldi needs a phone for each."""
    if units.suffixed or (units.contexts.rule == units.contexts.rule[0]).all():
        return [(name, SINGLE, phone) for phone, name in enumerate(units.phones)]
    listed = []
    for phone, name in enumerate(units.phones):
        if phone in (*units.silences, *units.noises):
            listed.append((name, SINGLE, phone))
        listed += [(name + POSITION_SUFFIXES[position], position, phone) for position in _POSITIONS]
    return listed


def _questions(pdfs: np.ndarray, lefts: np.ndarray, rights: np.ndarray) -> Node:
    """Halve the distinct rows, then the distinct columns, of a table of pdfs by [left, right]."""
    table = pdfs[np.ix_(lefts, rights)]
    for key, neighbours, lines in ((_LEFT, lefts, table), (_RIGHT, rights, table.T)):
        if (lines != lines[0]).any():
            seen: dict[bytes, int] = {}
            kinds = np.array([seen.setdefault(line.tobytes(), len(seen)) for line in lines])
            halves = neighbours[kinds % 2 == 0], neighbours[kinds % 2 == 1]
            yes, no = (
                _questions(pdfs, *((half, rights) if key == _LEFT else (lefts, half))) for half in halves
            )
            return Split(key, frozenset(halves[0].tolist()), yes, no)
    return int(table[0, 0])


def _topology(model: Model, name: str, used: np.ndarray) -> tuple[list[HmmState], np.ndarray]:
    """A phone's states, and their transitions as [states, states + 1]."""
    units = model.units
    matrices = units.transitions[np.unique(units.topology[used])]
    count = int((units.states[used[0]] >= 0).sum())
    if (matrices != matrices[0]).any() or matrices[0, -1, 1:].any():
        raise AsrtkError(
            f"{model.name} cannot be exported to Kaldi: the phone {name} can be skipped or entered midway, "
            "or its transitions depend on its context"
        )
    matrix = matrices[0, :count][:, [*range(count), -1]]
    arcs = [[(target, value) for target, value in enumerate(row) if value] for row in matrix.tolist()]
    return [*(HmmState(state, state_arcs) for state, state_arcs in enumerate(arcs)), HmmState(-1, [])], matrix


def describe_units(model: Model) -> tuple[bytes, dict[str, bytes]]:
    """The transition model, and the files `tree` and `phones.txt`."""
    units, phones = model.units, _kaldi_phones(model.units)
    # Kaldi's phone 0 is the edge of an utterance, where our context is silence.
    neighbours = [units.silences[0], *(phone for _, _, phone in phones)]
    all_neighbours = np.arange(len(neighbours))
    topologies: Topologies = {}
    transitions: dict[Triple, np.ndarray] = {}
    roots: list[Node] = [None]
    for number, (name, position, phone) in enumerate(phones, 1):
        table = units.contexts.units_of(position, phone)[np.ix_(neighbours, neighbours)]
        topologies[number], matrix = _topology(model, name, np.unique(table))
        by_state = [units.states[table, state] for state in range(len(matrix))]
        roots.append(
            Table(PDF_CLASS, [_questions(pdfs, all_neighbours, all_neighbours) for pdfs in by_state])
        )
        for state, (pdfs, row) in enumerate(zip(by_state, matrix, strict=True)):
            transitions |= {(number, state, pdf): row[row > 0] for pdf in np.unique(pdfs).tolist()}
    names = "".join(
        f"{name} {number}\n" for number, name in enumerate(["<eps>", *(name for name, _, _ in phones), "#0"])
    )
    files = {"tree": tree_bytes(Tree(3, _CENTRE, Table(_CENTRE, roots))), "phones.txt": names.encode()}
    return head_bytes(topologies, transitions), files
