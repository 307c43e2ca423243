"""A Whisper network that computes nothing twice, so that more searches of a clip cost little more."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from asrtk.neural.whisper.runtime import Decode, Decoded, Network
from asrtk.neural.whisper.window import Window


class _Decoder:
    """The cache that it hands to the search holds only numbers of nodes in a tree of all tokens tried."""

    def __init__(self, decode: Decode) -> None:
        self._decode, self._nodes, self._results = decode, dict[tuple[int, int], int](), list[Any]()

    def __call__(
        self, tokens: Sequence[int], positions: Sequence[int], mask: np.ndarray, cache: Sequence[Any] | None
    ) -> Decoded:
        nodes, new_rows = list(cache[0]) if cache else [], []
        earlier = len(nodes)
        for row, token in enumerate(tokens):
            past = np.flatnonzero(mask[row] == 0)[:-1]
            known = len(self._nodes)
            nodes.append(self._nodes.setdefault((nodes[past[-1]] if len(past) else -1, token), known))
            if nodes[-1] == known:
                new_rows.append(row)
        if new_rows:
            new_columns = [earlier + row for row in new_rows]
            old_columns = [
                column for column in np.flatnonzero(mask[new_rows].max(0) == 0) if column not in new_columns
            ]
            past = (
                np.array([self._results[nodes[column]][2] for column in old_columns]).swapaxes(0, 1)
                if old_columns
                else []
            )
            states, alignment, grown = self._decode(
                [tokens[row] for row in new_rows],
                [positions[row] for row in new_rows],
                mask[new_rows][:, old_columns + new_columns],
                list(map(np.ascontiguousarray, past)),
            )
            added = np.array([array[len(old_columns) :] for array in grown]).swapaxes(0, 1)
            self._results += zip(states, alignment.swapaxes(0, 1), added, strict=True)
        states, alignment, _ = zip(*(self._results[node] for node in nodes[earlier:]), strict=True)
        return Decoded(np.array(states), np.stack(alignment, axis=1), [np.array(nodes)])


class Remembering:
    def __init__(self, network: Network) -> None:
        self._network, self.logits = network, network.logits
        self._decoders, self._logits = dict[bytes, Decode](), dict[bytes, np.ndarray]()

    def encode(self, window: Window) -> Decode:
        key = window.spectrogram.tobytes() + window.positions.tobytes()
        if key not in self._decoders:
            self._decoders[key] = _Decoder(self._network.encode(window))
        return self._decoders[key]

    def rough_logits(self, states: np.ndarray) -> np.ndarray:
        if new := [state for state in states if state.tobytes() not in self._logits]:
            self._logits |= zip(
                map(np.ndarray.tobytes, new), self._network.rough_logits(np.array(new)), strict=True
            )
        return np.array([self._logits[state.tobytes()] for state in states])
