"""Cross-word triphones, tied by decision trees whose questions come from the data."""

import heapq
import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from asrtk.acoustic._loops import sum_by
from asrtk.acoustic.units import ContextMap, Units
from asrtk.search.align import Alignment

_MIN_STATE_FRAMES = 40  # of a tied state
# Questions that part the contexts seen alike gain the same but for rounding, which follows the order of the
# shards. Within this many nats a frame, the first one wins.
_TIE = 1e-8
_PHONE, _PLACE, _POSITION, _LEFT, _RIGHT = range(5)  # the columns of a context
_POSITION_SETS = np.array(
    [bits for bits in itertools.product([False, True], repeat=4) if bits[0] and not all(bits)]
)


def _log_likelihood(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Of each row's frames under one Gaussian of their own, less a constant per frame."""
    count = np.maximum(moments[..., :1], 1e-9)
    size = len(floor)
    variances = moments[..., 1 + size :] / count - (moments[..., 1 : 1 + size] / count) ** 2
    floored = np.maximum(variances, floor)
    return -0.5 * moments[..., 0] * (np.log(floored) + variances / floored).sum(axis=-1)


def phone_questions(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Every set that arises when phones are merged pairwise, most alike first, as [sets, phones]."""
    sets, sums = list(np.eye(len(moments), dtype=bool)), moments.copy()
    members = np.eye(len(moments), dtype=bool)
    likelihoods = _log_likelihood(sums, floor)
    loss = likelihoods[:, None] + likelihoods - _log_likelihood(sums[:, None] + sums, floor)
    np.fill_diagonal(loss, np.inf)
    alive = np.ones(len(moments), bool)
    for _ in range(len(moments) - 2):
        keep, drop = np.argwhere(loss <= loss.min() + _TIE * moments[:, 0].sum())[0]
        sums[keep] += sums[drop]
        members[keep] |= members[drop]
        alive[drop] = False
        sets.append(members[keep].copy())
        likelihoods[keep] = _log_likelihood(sums[keep], floor)
        loss[keep] = loss[:, keep] = np.where(
            alive, likelihoods[keep] + likelihoods - _log_likelihood(sums[keep] + sums, floor), np.inf
        )
        loss[drop] = loss[:, drop] = loss[keep, keep] = np.inf
    return np.array(sets)


@dataclass(order=True)
class _Leaf:
    loss: float  # minus the gain of its best question
    number: int
    rows: np.ndarray = field(compare=False)  # the contexts seen
    covers: dict[int, np.ndarray] = field(compare=False)  # by column, the values that reach this leaf
    question: tuple[int, np.ndarray] | None = field(compare=False, default=None)


def grow_leaves(
    contexts: np.ndarray,
    moments: np.ndarray,
    roots: list[tuple[int, int, bool]],
    phones: int,
    target: int,
    floor: np.ndarray,
) -> list[tuple[int, int, _Leaf]]:
    """Split the (phone, place, may split) roots, always where the likelihood gains most."""
    by_place = [
        sum_by(contexts[at_place, _PHONE], moments[at_place], phones)
        for at_place in (contexts[:, _PLACE] == place for place in range(3))
    ]
    sets = np.unique(np.vstack([phone_questions(sums, floor) for sums in by_place]), axis=0)
    questions = {_POSITION: _POSITION_SETS, _LEFT: sets, _RIGHT: sets}
    numbers = itertools.count()

    def leaf(rows: np.ndarray, covers: dict[int, np.ndarray], may_split: bool = True) -> _Leaf:
        new_leaf = _Leaf(0.0, next(numbers), rows, covers)
        total = moments[rows].sum(axis=0)
        if not may_split or total[0] < 2 * _MIN_STATE_FRAMES:
            return new_leaf
        for column, asked in questions.items():
            yes = asked @ sum_by(contexts[rows, column], moments[rows], asked.shape[1])
            possible = np.flatnonzero(
                (yes[:, 0] >= _MIN_STATE_FRAMES) & (total[0] - yes[:, 0] >= _MIN_STATE_FRAMES)
            )
            if len(possible):
                yes = yes[possible]
                gains = (
                    _log_likelihood(yes, floor)
                    + _log_likelihood(total - yes, floor)
                    - _log_likelihood(total, floor)
                )
                near_best_gain = gains.max() - _TIE * total[0]
                if near_best_gain > -new_leaf.loss:
                    first = possible[np.argmax(gains >= near_best_gain)]
                    new_leaf.loss, new_leaf.question = -gains.max(), (column, asked[first])
        return new_leaf

    everything = {column: np.ones(asked.shape[1], bool) for column, asked in questions.items()}
    heap = [
        (
            leaf(
                np.flatnonzero((contexts[:, _PHONE] == phone) & (contexts[:, _PLACE] == place)),
                everything,
                may_split,
            ),
            phone,
            place,
        )
        for phone, place, may_split in roots
    ]
    heapq.heapify(heap)
    while len(heap) < target and heap[0][0].question is not None:
        column, asked = heap[0][0].question
        best, phone, place = heapq.heappop(heap)
        for side in (asked, ~asked):
            child = leaf(
                best.rows[side[contexts[best.rows, column]]],
                best.covers | {column: best.covers[column] & side},
            )
            heapq.heappush(heap, (child, phone, place))
    return sorted((phone, place, grown) for grown, phone, place in heap)


def _context_shape(units: Units) -> tuple[int, ...]:
    phones = len(units.phones)
    return phones, units.states.shape[1], 4, phones, phones


def frame_contexts(alignment: Alignment, units: Units) -> np.ndarray:
    """Each frame's context, as one number."""
    entered = np.diff(alignment.places, prepend=-1) != 0
    unit, phone, position, _ = alignment.graph.places[:, alignment.places[entered]]
    padded = np.concatenate([units.silences[:1], phone, units.silences[:1]])
    unit_of_frame = np.cumsum(entered) - 1
    place = (units.states[unit[unit_of_frame]] == alignment.states[:, None]).argmax(axis=1)
    columns = (
        phone[unit_of_frame],
        place,
        position[unit_of_frame],
        padded[:-2][unit_of_frame],
        padded[2:][unit_of_frame],
    )
    return np.ravel_multi_index(columns, _context_shape(units))


def tie_states(
    units: Units, seen: np.ndarray, moments: np.ndarray, target: int, floor_share: float
) -> tuple[Units, np.ndarray, np.ndarray]:
    """Returns the new units, their states' moments, and the state of each context `seen`."""
    phones = len(units.phones)
    mean, square = np.split(moments.sum(axis=0)[1:] / moments[:, 0].sum(), 2)
    pause = units.silences[0]
    phone_units = [units.contexts.unit(0, pause, phone, pause) for phone in range(phones)]
    roots = [
        (phone, place, phone not in (*units.silences, *units.noises))
        for phone, unit in enumerate(phone_units)
        for place in range(np.count_nonzero(units.states[unit] >= 0))
    ]
    contexts = np.array(np.unravel_index(seen, _context_shape(units))).T
    leaves = grow_leaves(
        contexts, moments, roots, phones, target, np.maximum(floor_share * (square - mean**2), 1e-6)
    )

    state_of = np.zeros(len(seen), np.int32)
    for state, (_, _, leaf) in enumerate(leaves):
        state_of[leaf.rows] = state
    return (
        _tied_units(units, leaves, units.topology[phone_units]),
        sum_by(state_of, moments, len(leaves)),
        state_of,
    )


def _tied_units(units: Units, leaves: list[tuple[int, int, _Leaf]], topology_of: np.ndarray) -> Units:
    """Write the trees out as a table, so that the model needs them no longer."""
    phones, max_states = len(units.phones), units.states.shape[1]
    tables: list[np.ndarray] = []
    states: list[np.ndarray] = []
    for phone in range(phones):
        grid = np.full((4, phones, phones, max_states), -1, np.int32)
        for state, (leaf_phone, place, leaf) in enumerate(leaves):
            if leaf_phone == phone:
                grid[..., place][np.ix_(*(leaf.covers[column] for column in (_POSITION, _LEFT, _RIGHT)))] = (
                    state
                )
        rows = grid.reshape(-1, max_states)
        _, first, inverse = np.unique(
            rows.view(f"V{4 * max_states}").ravel(), return_index=True, return_inverse=True
        )
        tables.append(inverse.reshape(grid.shape[:3]) + sum(map(len, states)))
        states.append(rows[first])
    return replace(
        units,
        contexts=ContextMap.from_function(phones, lambda position, phone: tables[phone][position]),
        states=np.vstack(states),
        topology=np.repeat(topology_of, [len(phone_states) for phone_states in states]).astype(np.int32),
    )
