"""Models for HTK: hmmdefs, macros, tiedlist and dict."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.units import Units
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.toolkits.continuous import require_continuous, states_of
from asrtk.toolkits.folders import Files, origin_of, write_folder
from asrtk.toolkits.htk.kinds import Kind
from asrtk.toolkits.htk.mmf import Hmm, HmmSet, definitions_text, escaped, macros_text

_SILENCE_WORDS = ("SENT-START", "SENT-END")


def _logical_names(model: Model) -> dict[str, int]:
    """Monophones, or every cross-word triphone."""
    units, logical = model.units, {}
    if units.suffixed or (units.contexts.rule != units.contexts.rule[0]).any():
        raise AsrtkError(
            f"{model.name} cannot be exported to HTK: its states depend on a phone's position in the word, "
            "which HTK's triphone names cannot say. Kaldi's can; a monophone or whole-word model suits both"
        )
    for phone, name in enumerate(units.phones):
        table = units.contexts.units_of(0, phone)
        if (table == table[0, 0]).all():
            logical[name] = int(table[0, 0])
        elif clashing := [other for other in units.phones if "-" in other or "+" in other]:
            raise AsrtkError(
                f"{model.name} cannot be exported to HTK: the phone {clashing[0]} reads as a context"
            )
        else:
            pairs = np.ndenumerate(table)
            logical |= {
                f"{units.phones[left]}-{name}+{units.phones[right]}": int(unit)
                for (left, right), unit in pairs
            }
    return logical


def _htk_matrix(transitions: np.ndarray, states: int) -> np.ndarray:
    places = [*range(states), -1]
    return np.pad(np.roll(transitions[np.ix_(places, places)], 1, axis=0), ((0, 1), (1, 0)))


def _structure(units: Units, physical: dict[int, str]) -> HmmSet:
    hmms = {
        name: Hmm([state for state in units.states[unit].tolist() if state >= 0], int(units.topology[unit]))
        for unit, name in physical.items()
    }
    sizes = {hmm.transitions: len(hmm.states) for hmm in hmms.values()}
    reached = units.transitions[:, :, :-1].any(axis=1).sum(axis=1).tolist()  # for matrices that no HMM uses
    matrices = [
        _htk_matrix(matrix, sizes.get(number, reached[number]))
        for number, matrix in enumerate(units.transitions)
    ]
    return HmmSet(hmms=hmms, matrices=matrices)


def _dictionary(model: Model, outputs: dict[str, str] | None) -> bytes:
    """Every line has a probability, or none has: a phone's name can be a number too.

    `outputs` are the symbols of a model from HTK. Any other gets the words by which HTK knows silence.
    """
    entries = model.lexicon.value.entries
    if entries and outputs is None:
        pause = model.units.phones[model.units.silences[0]]
        outputs = {word: "" for word in (*_SILENCE_WORDS, pause) if word not in entries}
        entries = {**entries, **{word: {(pause,): 1.0} for word in outputs}}
    shown = {word: [f"[{symbol}]"] for word, symbol in (outputs or {}).items()}
    is_weighted = any(value != 1 for variants in entries.values() for value in variants.values())
    lines = (
        " ".join(
            [
                escaped(word),
                *shown.get(word, []),
                *([repr(probability)] if is_weighted else []),
                *map(escaped, phones),
            ]
        )
        + "\n"
        for word, variants in sorted(entries.items())
        for phones, probability in variants.items()
    )
    return "".join(lines).encode()


def _with_pass_through(matrix: np.ndarray, column: int) -> np.ndarray:
    """With a row and a column that pass one more value through."""
    wider = np.insert(np.insert(matrix, column, 0, axis=0), column, 0, axis=1)
    wider[column, column] = 1
    return wider


class HtkExporter:
    file_names = frozenset({"hmmdefs", "macros", "tiedlist", "dict"})

    def __init__(self, model: Model) -> None:
        origin = origin_of(model, "htk")
        require_continuous(model.mixtures, model.name, "HTK")
        self._fixed = (
            {"dict": dictionary}
            if (dictionary := _dictionary(model, origin and origin.get("outputs", {})))
            else {}
        )
        if origin:
            self._hmms = replace(
                _structure(model.units, dict(enumerate(origin["hmms"]))),
                kind=Kind.from_name(origin["kind"]),
                **{name: origin[name] for name in ("state_names", "matrix_names", "input_transform")},
            )
            self._fixed |= {Path(name).name: data.tobytes() for name, data in origin["configs"].items()}
            plain = "".join(f"{escaped(name)}\n" for name in origin["hmms"]).encode()
            self._fixed["tiedlist"] = plain if origin["list"] is None else origin["list"].tobytes()
        else:
            self._describe(model)
        self.file_names |= frozenset(self._fixed)

    def _describe(self, model: Model) -> None:
        logical, physical = _logical_names(model), {}  # type: ignore[var-annotated]
        lines = (dict.fromkeys([name, physical.setdefault(unit, name)]) for name, unit in logical.items())
        self._fixed["tiedlist"] = "".join(" ".join(map(escaped, line)) + "\n" for line in lines).encode()
        hmms = _structure(model.units, physical)
        self._hmms = replace(
            hmms,
            kind=Kind("USER"),
            state_names={f"S{state}": state for state in range(model.mixtures.state_count)},
            matrix_names={
                f"T{number}": number for number in sorted({hmm.transitions for hmm in hmms.hmms.values()})
            },
        )
        log.info("HTK needs this model's own features: `asrtk export htk FEATS OUT --like %s`", model.name)

    def files(self, model: Model, speaker: str = "") -> Files:
        mixtures, matrix, states = model.mixtures, self._hmms.input_transform, list(states_of(model.mixtures))
        # HTK drops the energy of an _N kind only after its input transform.
        drops_energy, energy = (
            "N" in self._hmms.kind.flags if self._hmms.kind else False,
            model.front_end.cepstra.coefficients - 1,
        )
        if drops_energy and matrix is not None and len(matrix) == mixtures.dimension:
            matrix = _with_pass_through(matrix, energy)
        if model.transform is not None:
            linear = (
                _with_pass_through(model.transform[:, :-1], energy)
                if drops_energy
                else model.transform[:, :-1]
            )
            # HTK's input transform has no bias, so the means move the other way instead.
            matrix = linear if matrix is None else linear @ matrix
            states = [state._replace(means=state.means - model.transform[:, -1]) for state in states]
        hmms = replace(
            self._hmms,
            dimension=mixtures.dimension,
            states=states,
            variance_floor=mixtures.pools[0].variance_floor,
            input_transform=matrix,
        )
        return self._fixed | {
            "macros": macros_text(hmms).encode(),
            "hmmdefs": definitions_text(hmms).encode(),
        }


def export_htk(model: Model, folder: Path | str) -> None:
    exporter = HtkExporter(model)
    write_folder(Path(folder), exporter.files(model), exporter.file_names)
