"""HTK's master macro files, in text form: continuous HMMs with diagonal covariances and one stream."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_byte_blocks, read_text
from asrtk.language.notation import htk_name
from asrtk.toolkits.binary import damaged
from asrtk.toolkits.continuous import State
from asrtk.toolkits.htk.kinds import Kind

_TOKEN = re.compile(r"""\s*(<[^<>\s]{1,40}>|~[a-zA-Z]|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|[^\s<]+|<)""")
_NUMBERS = re.compile(r"[^<~]*")
_MAX_STATES = 1000
_SUM_TOLERANCE = 0.02  # prototypes are typed with two digits
_VARIANCE_FLOOR = "varFloor1"
_UNSUPPORTED = {
    **dict.fromkeys(
        ("<INVCOVAR>", "<LLTCOVAR>", "<FULLC>", "<LLTC>", "~i", "~c"), "full covariance matrices"
    ),
    **dict.fromkeys(
        ("<XFORMC>", "<XFORM>", "<PARENTXFORM>", "~a"), "transformed covariances or a parent transform"
    ),
    **dict.fromkeys(
        ("<BEGINANN>", "<BEGINLAYER>", "<TARGETSOURCE>", "~N", "~L", "~M", "~F"), "a neural network"
    ),
    **dict.fromkeys(("<DURATION>", "<POISSOND>", "<GAMMAD>", "<GEND>", "~d"), "duration models"),
    "<TMIX>": "tied mixtures",
    "<DPROB>": "discrete distributions",
    "<MSDINFO>": "multi-space distributions",
    "<INVDIAGC>": "inverse variances",
    "<PREQUAL>": "an input transform that comes before the derivatives",
}


class Hmm(NamedTuple):
    states: list[int]
    transitions: int


@dataclass
class HmmSet:
    kind: Kind | None = None
    dimension: int = 0
    hmms: dict[str, Hmm] = field(default_factory=dict)
    states: list[State] = field(default_factory=list)
    matrices: list[np.ndarray] = field(default_factory=list)  # with HTK's first and last states
    state_names: dict[str, int] = field(default_factory=dict)
    matrix_names: dict[str, int] = field(default_factory=dict)
    variance_floor: np.ndarray | None = None
    input_transform: np.ndarray | None = None


class _Parser:
    def __init__(self, path: Path, hmm_set: HmmSet, macros: dict[tuple[str, str], Any]) -> None:
        self.path, self.text, self.offset = path, read_text(path), 0
        self.hmm_set, self.macros = hmm_set, macros
        self.bodies: dict[str, Callable[[], Any]] = {
            "~h": self.hmm,
            "~s": self.state,
            "~m": self.gaussian,
            "~t": self.transitions,
            "~u": lambda: self.vector("<MEAN>"),
            "~v": lambda: self.vector("<VARIANCE>"),
            "~w": self.stream_weights,
            "~j": self.input_transform,
            "~x": self.block,
        }

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.text.count(chr(10), 0, self.offset) + 1}"

    def peek(self) -> str:
        token = match[1] if (match := _TOKEN.match(self.text, self.offset)) else ""
        return token.upper() if token.startswith("<") else token

    def take(self) -> str:
        token = self.peek()
        if not (match := _TOKEN.match(self.text, self.offset)):
            raise damaged(self.path, "cut off")
        self.offset = match.end()
        return token

    def skip(self, token: str) -> bool:
        return self.peek() == token and bool(self.take())

    def unsupported(self, what: str) -> AsrtkError:
        return AsrtkError(
            f"{self.place}: the model has {what}. Only continuous HMMs with diagonal covariances and one "
            "stream can be imported"
        )

    def unexpected(self, expected: str, token: str) -> AsrtkError:
        if token in _UNSUPPORTED:
            return self.unsupported(_UNSUPPORTED[token])
        if (
            not self.text[self.offset : self.offset + 80].strip()
            or token == "<"
            and len(self.text) - self.offset < 20
        ):
            return damaged(self.path, "cut off")
        return damaged(self.place, f"expected {expected}, found {token[:40]!r}")

    def expect(self, token: str) -> None:
        if (actual := self.take()) != token:
            raise self.unexpected(token, actual)

    def integer(self, lowest: int = 1, highest: int = 10**6) -> int:
        token = self.take()
        if not (token.isdecimal() and len(token) < 10 and lowest <= int(token) <= highest):
            raise self.unexpected(f"a number from {lowest} to {highest}", token)
        return int(token)

    def numbers(self, count: int) -> np.ndarray:
        run = _NUMBERS.match(self.text, self.offset)
        fields, self.offset = (run[0].split(), run.end()) if run else ([], self.offset)
        try:
            values = np.array(fields, np.float64)
        except ValueError:
            values = np.zeros(0)
        if len(values) != count or not (np.abs(values) < 1e30).all():
            raise self.unexpected(f"{count} finite numbers", " ".join(fields))
        return values

    def name(self) -> str:
        if (token := self.take())[0] == '"' and not token[1:].endswith('"'):
            raise self.unexpected("a name", token)
        return htk_name(token)

    def shared(self, macro: str) -> Any:
        """A part that is written out here, or named."""
        if not self.skip(macro):
            return self.bodies[macro]()
        if (macro, name := self.name()) not in self.macros:
            raise AsrtkError(f'{self.place}: {macro} "{name}" is not defined; is a file of macros missing?')
        return self.macros[macro, name]

    def vector(self, keyword: str) -> np.ndarray:
        self.expect(keyword)
        values = self.numbers(self.integer())
        self.hmm_set.dimension = self.hmm_set.dimension or len(values)
        if len(values) != self.hmm_set.dimension:
            raise damaged(self.place, f"{len(values)} values in a model of {self.hmm_set.dimension}")
        return values

    def options(self) -> None:
        while True:
            if self.skip("<STREAMINFO>"):
                if (streams := self.integer()) > 1:
                    raise self.unsupported(f"{streams} streams")
                self.integer()
            elif self.skip("<VECSIZE>") or self.skip("<PROJSIZE>"):
                self.integer(0)  # each vector states its own
            elif self.skip("<HMMSETID>"):
                self.take()
            elif self.skip("<INPUTXFORM>"):
                self.hmm_set.input_transform = self.shared("~j")
            elif kind := self.peek().startswith("<") and Kind.from_name(self.peek()[1:-1]):
                self.hmm_set.kind = kind
                self.take()
            elif not (self.skip("<NULLD>") or self.skip("<DIAGC>")):
                return

    def block(self) -> np.ndarray:
        self.expect("<XFORM>")
        rows, columns = self.integer(), self.integer()
        return self.numbers(rows * columns).reshape(rows, columns)

    def input_transform(self) -> np.ndarray:
        from scipy.linalg import block_diag

        self.expect("<MMFIDMASK>")
        self.take(), self.take()  # the mask, and the parameter kind once more
        self.expect("<LINXFORM>")
        self.expect("<VECSIZE>")
        self.integer()
        if self.peek() == "<OFFSET>":
            raise self.unsupported("an input transform with an offset")
        if self.skip("<LOGDET>"):
            self.numbers(1)
        self.expect("<BLOCKINFO>")
        blocks = []
        for _ in self.numbers(self.integer(1, 100)):
            self.expect("<BLOCK>")
            self.integer()
            blocks.append(self.shared("~x"))
        return block_diag(*blocks)

    def stream_weights(self) -> None:
        self.expect("<SWEIGHTS>")
        if self.numbers(self.integer()).tolist() != [1]:
            raise self.unsupported("stream weights")

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        if self.skip("<RCLASS>"):
            self.integer(0)
        mean, variance = self.shared("~u"), self.shared("~v")
        if variance.min() <= 0:
            raise damaged(self.place, "a variance that is not above zero")
        if self.skip("<GCONST>"):
            self.numbers(1)
        return mean, variance

    def state(self) -> int:
        count = self.integer() if self.skip("<NUMMIXES>") else 1
        if self.peek() in ("<SWEIGHTS>", "~w"):
            self.shared("~w")
        if self.skip("<STREAM>"):
            self.integer(1, 1)
        weights, gaussians = [], []
        while self.skip("<MIXTURE>"):  # components whose weight vanished are absent
            self.integer(1, count)
            weights.append(self.numbers(1)[0])
            gaussians.append(self.shared("~m"))
        if not weights:
            weights, gaussians = [1.0], [self.shared("~m")]
        if min(weights) < 0 or not 0 < sum(weights) < 1 + _SUM_TOLERANCE:
            raise damaged(self.place, f"mixture weights that are negative or sum to {sum(weights):g}")
        self.hmm_set.states.append(State(np.array(weights), *map(np.array, zip(*gaussians, strict=True))))
        return len(self.hmm_set.states) - 1

    def transitions(self) -> int:
        self.expect("<TRANSP>")
        size = self.integer(3, _MAX_STATES)
        matrix = self.numbers(size * size).reshape(size, size)
        if matrix.min() < 0 or np.abs(matrix[:-1].sum(axis=1) - 1).max() > _SUM_TOLERANCE:
            raise damaged(self.place, "transitions that are negative or do not sum to 1")
        self.hmm_set.matrices.append(matrix)
        return len(self.hmm_set.matrices) - 1

    def hmm(self) -> Hmm:
        self.expect("<BEGINHMM>")
        self.options()
        self.expect("<NUMSTATES>")
        size, states = self.integer(3, _MAX_STATES), {}
        self.options()
        while self.skip("<STATE>"):
            number = self.integer(2, size - 1)
            states[number] = self.shared("~s")
        transitions = self.shared("~t")
        self.expect("<ENDHMM>")
        if len(states) != size - 2 or len(self.hmm_set.matrices[transitions]) != size:
            raise damaged(self.place, f"an HMM of {size} states lacks some, or has a matrix of another size")
        return Hmm([states[number] for number in sorted(states)], transitions)

    def parse(self) -> None:
        hmm_set = self.hmm_set
        names: dict[str, dict] = {"~h": hmm_set.hmms, "~s": hmm_set.state_names, "~t": hmm_set.matrix_names}
        while self.peek():
            macro = "~h" if self.peek() == "<BEGINHMM>" else self.take()
            if macro == "~o":
                self.options()
            elif macro in ("~r", "~b"):  # regression trees and base classes, which we build anew
                self.offset = (
                    following.start()
                    if (following := re.compile(r"(?m)^\s*~").search(self.text, self.offset))
                    else len(self.text)
                )
            elif macro in self.bodies:
                name = self.path.name if self.peek() == "<BEGINHMM>" else self.name()
                if macro in names and name in names[macro]:
                    raise AsrtkError(f'{self.place}: {macro} "{name}" is defined twice')
                self.macros[macro, name] = names.get(macro, {})[name] = self.bodies[macro]()
            else:
                raise self.unexpected("a macro, such as ~h", macro)


def read_mmfs(paths: Sequence[Path]) -> HmmSet:
    """Later files may name the macros of earlier ones."""
    hmm_set, macros = HmmSet(), {}  # type: ignore[var-annotated]
    for path in paths:
        if re.match(rb"\s*~[a-z][^\0]{0,400}?:[\x00-\x7f]\x00", next(read_byte_blocks(path), b"")):
            raise AsrtkError(f"{path}: a binary MMF. Have HHEd write it as text: without -B or SAVEBINARY")
        _Parser(path, hmm_set, macros).parse()
    hmm_set.variance_floor = macros.get(("~v", _VARIANCE_FLOOR))
    return hmm_set


def escaped(name: str) -> str:
    """A name as HTK reads it, with or without double quotes round it."""
    return re.sub(r"""^'|["\\]""", r"\\\g<0>", name)


def _rows(values: np.ndarray) -> str:
    rows = np.atleast_2d(values)
    return (" %e" * rows.shape[1] + "\n") * len(rows) % tuple(rows.ravel().tolist())


def _state_text(state: State) -> Iterator[str]:
    count, dimension = state.means.shape
    if count > 1:
        yield f"<NUMMIXES> {count}\n"
    for number, (weight, mean, variance) in enumerate(zip(*state, strict=True), 1):
        if count > 1:
            yield f"<MIXTURE> {number} {weight:e}\n"
        yield f"<MEAN> {dimension}\n{_rows(mean)}<VARIANCE> {dimension}\n{_rows(variance)}"
        yield f"<GCONST> {np.log(2 * np.pi * variance).sum():e}\n"


def _matrix_text(matrix: np.ndarray) -> Iterator[str]:
    yield f"<TRANSP> {len(matrix)}\n{_rows(matrix)}"


def _options_text(hmms: HmmSet) -> str:
    text = f"~o\n<STREAMINFO> 1 {hmms.dimension}\n<VECSIZE> {hmms.dimension}<NULLD><{hmms.kind}><DIAGC>\n"
    if (matrix := hmms.input_transform) is not None:
        rows, columns = matrix.shape
        kind = hmms.kind and Kind(hmms.kind.base, hmms.kind.flags - {"N"})
        text += f"<INPUTXFORM><MMFIDMASK> * <{kind}><LINXFORM><VECSIZE> {rows}\n<BLOCKINFO> 1 {columns}\n"
        text += f"<BLOCK> 1\n<XFORM> {rows} {columns}\n{_rows(matrix)}"
    return text


def macros_text(hmms: HmmSet) -> str:
    """The global options and the variance floor."""
    if hmms.variance_floor is None:
        return _options_text(hmms)
    floor = f'~v "{_VARIANCE_FLOOR}"\n<VARIANCE> {hmms.dimension}\n{_rows(hmms.variance_floor)}'
    return _options_text(hmms) + floor


def definitions_text(hmms: HmmSet) -> str:
    parts = [_options_text(hmms)]
    references: dict[tuple[str, int], str] = {}
    for name, number in hmms.matrix_names.items():
        references["~t", number] = f'~t "{escaped(name)}"\n'
        parts += [references["~t", number], *_matrix_text(hmms.matrices[number])]
    for name, number in hmms.state_names.items():
        references["~s", number] = f'~s "{escaped(name)}"\n'
        parts += [references["~s", number], *_state_text(hmms.states[number])]
    for name, (states, matrix) in hmms.hmms.items():
        parts.append(f'~h "{escaped(name)}"\n<BEGINHMM>\n<NUMSTATES> {len(states) + 2}\n')
        for place, state in enumerate(states, 2):
            parts += [
                f"<STATE> {place}\n",
                references.get(("~s", state)) or "".join(_state_text(hmms.states[state])),
            ]
        parts += [
            references.get(("~t", matrix)) or "".join(_matrix_text(hmms.matrices[matrix])),
            "<ENDHMM>\n",
        ]
    return "".join(parts)
