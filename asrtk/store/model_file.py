"""Model files."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.acoustic.model import Lazy, Model, SearchDefaults
from asrtk.acoustic.network import Network
from asrtk.acoustic.units import ContextMap, Units
from asrtk.base.errors import AsrtkError
from asrtk.frontend.dynamics import Projection
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.language.automaton import WordAutomaton
from asrtk.language.lexicon import Lexicon
from asrtk.store.hdf5 import Reader, Types, Writer, writing

TYPES: Types = {
    "front_end": FrontEnd,
    "cepstra": Cepstra,
    "projection": Projection,
    "units": Units,
    "contexts": ContextMap,
    "mixtures": Mixtures,
    "pool": GaussianPool,
    "network": Network,
    "search": SearchDefaults,
    "automaton": WordAutomaton,
    "eigenspace": Eigenspace,
}
_OPTIONAL_PARTS = ("language_model", "eigenspace", "origin")
_STORED_APART = ("lexicon", *_OPTIONAL_PARTS, "name")


def parameters_of(model: Model) -> dict[str, Any]:
    return {
        field.name: getattr(model, field.name) for field in fields(model) if field.name not in _STORED_APART
    }


def put_model(out: Writer, model: Model) -> None:
    out.put("model", parameters_of(model))
    out.put("lexicon", np.frombuffer(model.lexicon.value.as_text().encode(), np.uint8))
    for part in _OPTIONAL_PARTS:
        if (lazy := getattr(model, part)) is not None:
            out.put(part, lazy.value)


def save_model(path: Path, model: Model, settings: dict[str, Any]) -> None:
    if fault := model.faults():
        raise AsrtkError(f"{path}: not written, because the model has {fault}")
    with writing(path, "model", TYPES, settings, model.fingerprint) as out:
        put_model(out, model)


def read_model(path: Path, name: str | None = None) -> Model:
    reader = Reader(path, "model", TYPES)
    with reader.guarded():
        if fault := (model := model_in(reader, name or str(path))).faults():
            raise reader.damaged(fault)
    vars(model)["fingerprint"] = reader.model  # the checksums have vouched for it
    return model


def model_in(reader: Reader, name: str) -> Model:
    def lexicon() -> Lexicon:
        with reader.guarded():
            return Lexicon.from_text(reader.get("lexicon").tobytes().decode(), f"the lexicon of {name}")

    def language_model() -> WordAutomaton:
        automaton = reader.get("language_model")
        if not automaton.is_valid():
            raise reader.damaged("a broken language model")
        return automaton

    with reader.guarded():
        return Model(
            **reader.get("model"),
            lexicon=Lazy(lexicon),
            language_model=Lazy(language_model) if reader.has("language_model") else None,
            eigenspace=Lazy(lambda: reader.get("eigenspace")) if reader.has("eigenspace") else None,
            origin=Lazy(lambda: reader.get("origin")) if reader.has("origin") else None,
            name=name,
        )
