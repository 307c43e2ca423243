"""JSpeech Grammar Format: the syntax. `jsgf_compiler` turns the rules into an automaton."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text
from asrtk.language.compiling import WordAutomaton
from asrtk.language.jsgf_compiler import Choice, Node, Repeat, RuleUse, Series, Word, compile_rules

_TOKEN = re.compile(
    r"""(?P<ignored> \s+ | //[^\n]* | /\*.*?\*/ | \{(?:[^\\}]|\\.)*+\} | \#JSGF[^;\n]*;? )
    | (?P<rule> <[^<>\n]+> )
    | (?P<weight> /[^/*\n]{1,40}/ )
    | (?P<quoted> "(?:[^\\"\n]|\\.)*+" )
    | (?P<sign> [;=|*+()\[\]] )
    | (?P<word> [^\s;=|*+()\[\]<>{}"/]+ )""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]"}


def read_grammar(path: Path) -> WordAutomaton:
    """Compile the union of a grammar's public rules.

    Alternatives are equally likely unless weighted. Optional parts and repeats cost nothing.
    """
    parser = _Parser(read_text(path, limits.MAX_GRAMMAR_CHARACTERS), path)
    parser.read_statements()
    if not parser.public:
        raise AsrtkError(f"{path}: has no public rule, such as `public <answer> = yes | no;`")
    return compile_rules(parser.rules, parser.public, str(path))


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self.path, self.line = path, 1
        self.grammar_name = ""
        self.rules: dict[str, Node] = {}
        self.public: list[str] = []
        self.tokens = self._tokens(text)
        self.kind = self.text = ""
        self.count = 0
        self._advance()

    def read_statements(self) -> None:
        while self.kind != "end":
            if self._accept("word", "grammar"):
                self.grammar_name = self._expect("word", "the grammar's name")
            elif self.text == "import":
                raise self._error("imports are not supported; copy the imported rules into this file")
            else:
                self._read_rule()
            self._expect(";", "`;`")

    def _error(self, cause: str) -> AsrtkError:
        return AsrtkError(f"{self.path}, line {self.line}: {cause}")

    def _tokens(self, text: str) -> Iterator[tuple[str, str]]:
        position = 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None:
                raise self._error(f"stray or unclosed {text[position]} in {text[position : position + 30]!r}")
            if match.lastgroup != "ignored":
                yield match[0] if match.lastgroup == "sign" else str(match.lastgroup), match[0]
            position = match.end()
            self.line += match[0].count("\n")

    def _advance(self) -> str:
        passed = self.text
        self.kind, self.text = next(self.tokens, ("end", ""))
        self.count += 1
        if self.count > limits.MAX_GRAMMAR_ARCS:
            raise self._error(f"the grammar is past the limit of {limits.MAX_GRAMMAR_ARCS:,} words and signs")
        return passed

    def _accept(self, kind: str, text: str | None = None) -> bool:
        matches = self.kind == kind and text in (None, self.text)
        if matches:
            self._advance()
        return matches

    def _unexpected(self, wanted: str) -> AsrtkError:
        if self.text == "\\data\\":
            return self._error("this is an ARPA language model, not a JSGF grammar; use `lm=`")
        actual = repr(self.text[:40]) if self.text else "the end of the file"
        return self._error(f"expected {wanted}, found {actual}")

    def _expect(self, kind: str, wanted: str) -> str:
        if self.kind != kind:
            raise self._unexpected(wanted)
        return self._advance()

    def _read_rule(self) -> None:
        is_public = self._accept("word", "public")
        name = self._expect("rule", "a JSGF rule, such as `public <answer> = yes | no;`")[1:-1].strip()
        if name in self.rules:
            raise self._error(f"<{name}> is defined twice")
        self._expect("=", "`=`")
        self.rules[name] = self._read_choice(0)
        if is_public:
            self.public.append(name)

    def _read_choice(self, depth: int) -> Node:
        if depth > limits.MAX_GRAMMAR_NESTING:
            raise self._error(f"nested past the limit of {limits.MAX_GRAMMAR_NESTING} levels")
        options: list[tuple[float, Node]] = []
        while not options or self._accept("|"):
            options.append((self._read_weight(), self._read_series(depth)))
        total = sum(weight for weight, _ in options)
        if len(options) == 1 and total:
            return options[0][1]
        return Choice([(math.log(weight) - math.log(total), node) for weight, node in options if weight])

    def _read_weight(self) -> float:
        if self.kind != "weight":
            return 1.0
        try:
            weight = float(self.text[1:-1].strip().removesuffix("f"))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < 1e100:
            raise self._unexpected("a weight of 0 or more, such as /2.5/")
        self._advance()
        return weight

    def _read_series(self, depth: int) -> Node:
        items = [self._read_item(depth)]
        while self.kind in ("word", "quoted", "rule", *_CLOSERS):
            items.append(self._read_item(depth))
        items = [item for item in items if not (isinstance(item, Series) and not item.items)]
        return items[0] if len(items) == 1 else Series(items)

    def _read_item(self, depth: int) -> Node:
        node: Node
        optional = self.kind == "["
        if self.kind in _CLOSERS:
            closer = _CLOSERS[self._advance()]
            node = self._read_choice(depth + 1)
            self._expect(closer, f"`{closer}`")
        elif self.kind == "quoted":  # "new york" is two words of the lexicon
            node = Series([Word(word) for word in re.sub(r"\\(.)", r"\1", self._advance()[1:-1]).split()])
        elif self.kind == "rule":
            node = self._read_rule_use()
        else:
            node = Word(self._expect("word", "a word, a <rule> or a bracket"))
        signs = set()
        while self.kind in ("*", "+"):
            signs.add(self._advance())
        if signs or optional:
            return Repeat(node, may_skip=optional or "*" in signs, may_loop=bool(signs))
        return node

    def _read_rule_use(self) -> Node:
        line, name = self.line, self._advance()[1:-1].strip()
        if name in ("NULL", "VOID"):
            return Series([]) if name == "NULL" else Choice([])
        grammar, _, local = name.rpartition(".")
        is_local = grammar in (self.grammar_name, self.grammar_name.rpartition(".")[2])
        return RuleUse(local if is_local else name, line)
