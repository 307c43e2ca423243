"""The first model: one unit per phone or word, and nothing known but where the quiet frames are."""

from collections.abc import Iterable

import numpy as np

from asrtk.acoustic._loops import moments_by
from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.units import ContextMap, Units, pad_topologies
from asrtk.base.errors import AsrtkError
from asrtk.train.reestimate import single_gaussians

SILENCE, UNKNOWN = "SIL", "SPN"
MAX_UNITS = 2000  # the map of contexts grows with the square of this
_SILENCE_NAMES = {"sil", "<sil>", "!sil"}
_NOISE_NAMES = {"spn", "nsn"}
_QUIET_SHARE = 0.1


def _chain(states: int) -> np.ndarray:
    matrix = np.zeros((states + 1, states + 1))
    places = np.arange(states)
    matrix[places, places], matrix[places, places + 1], matrix[states, 0] = 0.75, 0.25, 1
    return matrix


def _pause(states: int) -> np.ndarray:
    """A pause wanders: only its first and last states have a fixed place."""
    matrix = _chain(states)
    if states > 1:
        matrix[: states - 1] = 0
        matrix[0, : states - 1] = matrix[1 : states - 1, 1:states] = 1 / (states - 1)
    return matrix


def initial_units(names: Iterable[str], states: int, whole_words: bool) -> Units:
    spoken = sorted(set(names))
    if len(spoken) > MAX_UNITS:
        what = "words; give a `lexicon=` to train phones" if whole_words else "phones"
        raise AsrtkError(f"{len(spoken)} units are more than the limit of {MAX_UNITS} {what}")
    # Pauses around single words are short, and one state can be as short as a frame.
    pause_states = 1 if whole_words else 5
    silence = next((name for name in spoken if name.lower() in _SILENCE_NAMES), SILENCE)
    unknown = next((name for name in spoken if name.lower() == UNKNOWN.lower()), UNKNOWN)
    noises = [
        name
        for name in spoken
        if name != unknown
        and (name.lower() in _NOISE_NAMES or (len(name) > 2 and name[0] == name[-1] == "+"))
    ]
    others = [silence, unknown, *noises]
    phones = others + [name for name in spoken if name not in others]
    topologies = [
        _pause(pause_states),
        *(_chain(3) for _ in others[1:]),
        *(_chain(states) for _ in phones[len(others) :]),
    ]
    sizes = np.array([len(matrix) - 1 for matrix in topologies])
    places = np.arange(sizes.max())
    numbered = np.where(places < sizes[:, None], (np.cumsum(sizes) - sizes)[:, None] + places, -1)
    return Units(
        phones,
        [0],
        ContextMap.independent(len(phones)),
        pad_topologies(topologies),
        np.arange(len(phones), dtype=np.int32),
        numbered.astype(np.int32),
        noises=list(range(1, len(others))),
        unknown=1,
    )


def flat_mixtures(units: Units, frames: np.ndarray, energy_column: int, floor_share: float) -> Mixtures:
    """Silence starts from the quietest frames, or it would take on parts of words."""
    energy = frames[:, energy_column]
    quiet, loud = moments_by(energy > np.quantile(energy, _QUIET_SHARE), frames, np.arange(len(frames)), 2)
    rows = np.tile(quiet + loud, (units.states.max() + 1, 1))
    pause = units.states[units.silences[0]]
    rows[pause[pause >= 0]] = quiet
    return single_gaussians(rows, floor_share)
