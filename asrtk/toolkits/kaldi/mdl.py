"""Kaldi's final.mdl: a transition model, then a diagonal GMM for each pdf."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.toolkits.continuous import State
from asrtk.toolkits.kaldi.stream import KaldiReader, KaldiWriter

_MAX_STATES = 100  # of one phone
_OTHER_MODELS = {
    "<Nnet": "a neural network",
    "<FullGMM": "a full-covariance model",
    "<SGMM": "a subspace GMM",
    "<DiagGMM": "a lone GMM, such as a universal background model",
}


class HmmState(NamedTuple):
    pdf_class: int  # -1 in the last state, which emits nothing
    arcs: list[tuple[int, float]]  # target state and initial probability


Topologies = dict[int, list[HmmState]]  # by phone
Triple = tuple[int, int, int]  # phone, state, pdf


@dataclass(frozen=True)
class KaldiModel:
    topologies: Topologies
    transitions: dict[Triple, np.ndarray]  # probabilities of each arc, in the order of the transition ids
    pdfs: list[State]
    head: bytes  # the file up to its GMMs

    def transition_pdfs(self) -> np.ndarray:
        """The pdf of each transition id. They count from 1."""
        return np.array(
            [-1, *(pdf for (_, _, pdf), arcs in self.transitions.items() for _ in arcs)], np.int32
        )


def _refuse_other_model(file: KaldiReader) -> None:
    for start, kind in _OTHER_MODELS.items():
        if file.peek().startswith(start) and file.left > 20:  # else a cut-off <DiagGMM> would pass for one
            raise _not_diagonal(file, kind)


def _not_diagonal(file: KaldiReader, kind: str) -> AsrtkError:
    return AsrtkError(
        f"{file.path}: holds {kind}. Only GMM systems with diagonal covariances can be imported"
    )


def _binary_topologies(file: KaldiReader) -> Topologies:
    phones, entry_of = file.integer_list(), file.integer_list()
    start = file.offset
    has_loop_classes = file.integer() == -1
    file.offset = file.offset if has_loop_classes else start
    entries: list[list[HmmState]] = []
    for _ in range(file.count()):
        entries.append([])
        for _ in range(file.count()):
            pdf_class, *_ = (file.integer() for _ in range(1 + has_loop_classes))
            entries[-1].append(
                HmmState(pdf_class, [(file.integer(), file.real()) for _ in range(file.count())])
            )
    file.expect("</Topology>")
    if not all(0 < phone < len(entry_of) and 0 <= entry_of[phone] < len(entries) for phone in phones):
        raise file.damaged("a phone without a topology")
    return {phone: entries[entry_of[phone]] for phone in phones}


def _text_topologies(file: KaldiReader) -> Topologies:
    topologies: Topologies = {}
    while file.peek() != "</Topology>":
        file.expect("<TopologyEntry>")
        file.expect("<ForPhones>")
        states: list[HmmState] = []
        topologies |= dict.fromkeys(file.integers_until("</ForPhones>"), states)
        while file.peek() == "<State>":
            file.token()
            file.expect(str(len(states)))
            pdf_class, arcs = -1, []
            while (token := file.token()) != "</State>":
                if token in ("<PdfClass>", "<ForwardPdfClass>"):
                    pdf_class = file.integer()
                elif token == "<SelfLoopPdfClass>":
                    file.integer()  # the tuples show whether it matters
                elif token == "<Transition>":
                    arcs.append((file.integer(), file.real()))
                else:
                    raise file.unexpected("</State>", token)
            states.append(HmmState(pdf_class, arcs))
        file.expect("</TopologyEntry>")
    file.token()
    return topologies


def _check_topologies(file: KaldiReader, topologies: Topologies) -> None:
    for phone, states in topologies.items():
        targets = [target for state in states for target, _ in state.arcs]
        if not (1 < len(states) <= _MAX_STATES and all(0 <= target < len(states) for target in targets)):
            raise file.damaged(f"a broken topology for phone {phone}")
        if states[-1].pdf_class >= 0 or any(state.pdf_class < 0 for state in states[:-1]):
            raise AsrtkError(f"{file.path}: phone {phone} has a state that emits nothing before its last one")


def _pdf(file: KaldiReader, dimension: int) -> State:
    if file.peek() != "<DiagGMM>":
        _refuse_other_model(file)
    file.expect("<DiagGMM>")
    if file.peek() == "<GCONSTS>":
        file.token()
        file.skip_array()
    parts = []
    for token in ("<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>"):
        file.expect(token)
        parts.append(file.matrix().astype(np.float64))
    file.expect("</DiagGMM>")
    weights, scaled_means, precisions = parts
    if not weights.size or not scaled_means.shape == precisions.shape == (weights.size, dimension):
        raise file.damaged(f"a GMM of the wrong size before byte {file.offset}")
    if not all(np.isfinite(part).all() for part in parts) or precisions.min() <= 0 or weights.min() < 0:
        raise file.damaged(f"NaN, or a weight or variance below zero, before byte {file.offset}")
    return State(weights.ravel(), scaled_means / precisions, 1 / precisions)


def parse_model(path: Path, data: bytes) -> KaldiModel:
    file = KaldiReader(path, data)
    _refuse_other_model(file)
    if file.left > 20 and file.peek() != "<TransitionModel>":
        raise AsrtkError(f"{path}: not a Kaldi model, which starts with <TransitionModel>")
    file.expect("<TransitionModel>")
    file.expect("<Topology>")
    topologies = _binary_topologies(file) if file.binary else _text_topologies(file)
    name = "Tuples" if file.peek() == "<Tuples>" else "Triples"
    file.expect(f"<{name}>")
    tuples = [[file.integer() for _ in range(3 + (name == "Tuples"))] for _ in range(file.count())]
    file.expect(f"</{name}>")
    file.expect("<LogProbs>")
    log_probabilities = file.vector().astype(np.float64)
    file.expect("</LogProbs>")
    file.expect("</TransitionModel>")
    head = data[: file.offset]
    _refuse_other_model(file)
    _check_topologies(file, topologies)
    file.expect("<DIMENSION>")
    dimension = file.integer()
    file.expect("<NUMPDFS>")
    pdfs = [_pdf(file, dimension) for _ in range(file.count())]
    if not tuples or not (log_probabilities < 1).all():
        raise file.damaged("broken transition probabilities")
    transitions, first = {}, 1
    for phone, state, pdf, *loop_pdf in tuples:
        if loop_pdf not in ([], [pdf]):
            raise _not_diagonal(file, "a model whose self-loops have pdfs of their own, as chain models do")
        if not (0 <= state < len(topologies.get(phone, ())) - 1 and 0 <= pdf < len(pdfs)):
            raise file.damaged("a transition of a state or pdf that it lacks")
        last = first + len(topologies[phone][state].arcs)
        transitions[phone, state, pdf], first = np.exp(log_probabilities[first:last]), last
    if first != len(log_probabilities):
        raise file.damaged(f"{len(log_probabilities) - 1} probabilities for {first - 1} transitions")
    return KaldiModel(topologies, transitions, pdfs, head)


def head_bytes(topologies: Topologies, transitions: dict[Triple, np.ndarray]) -> bytes:
    """A binary transition model. The phones must count from 1 without gaps."""
    out = KaldiWriter(binary=True)
    out.put("<TransitionModel>", "<Topology>")
    out.integer_list(topologies)
    out.integer_list(range(-1, len(topologies)))
    out.put(len(topologies))
    for states in topologies.values():
        out.put(len(states))
        for state in states:
            out.put(state.pdf_class, len(state.arcs), *(number for arc in state.arcs for number in arc))
    triples = sorted(transitions)
    out.put("</Topology>", "<Triples>", len(triples), *(number for triple in triples for number in triple))
    out.put("</Triples>", "<LogProbs>")
    out.array(np.log(np.concatenate([[1], *(transitions[triple] for triple in triples)])))
    out.put("</LogProbs>", "</TransitionModel>")
    return bytes(out.data)


def model_bytes(head: bytes, pdfs: Iterable[State]) -> bytes:
    """Binary or text, as the transition model in `head` is."""
    out, listed = KaldiWriter(head.startswith(b"\0B"), head), list(pdfs)
    out.put("<DIMENSION>", listed[0].means.shape[1], "<NUMPDFS>", len(listed))
    for weights, means, variances in listed:
        spread = (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
        parts = {
            "<GCONSTS>": np.log(np.maximum(weights, 1e-30)) - spread / 2,
            "<WEIGHTS>": weights,
            "<MEANS_INVVARS>": means / variances,
            "<INV_VARS>": 1 / variances,
        }
        out.put("<DiagGMM>")
        for token, values in parts.items():
            out.put(token)
            out.array(values)
        out.put("</DiagGMM>")
    return bytes(out.data)
