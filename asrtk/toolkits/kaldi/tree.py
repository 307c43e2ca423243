"""Kaldi's decision tree: from a phone in context and a pdf class to a pdf."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.toolkits.kaldi.stream import KaldiReader, KaldiWriter

PDF_CLASS = -1  # the key that asks for it; other keys are places in the window of phones
_DEEPEST = 400


class Table(NamedTuple):
    key: int
    children: list["Node"]


class Split(NamedTuple):
    key: int
    members: frozenset[int]
    yes: "Node"
    no: "Node"


Node: TypeAlias = Table | Split | int | None


@dataclass(frozen=True)
class Tree:
    width: int
    centre: int
    root: Node

    def pdfs(self, phone: int, pdf_class: int, phones: list[int]) -> np.ndarray:
        """[left, right] over `phones`; -1 where the tree has no answer.

        Each question is about one neighbour, so the contexts that reach a node form a rectangle.
        """
        table = np.full((len(phones), len(phones)), -1, np.int64)
        all_phones = list(range(len(phones)))
        fixed = {PDF_CLASS: pdf_class, self.centre: phone}
        waiting = [(self.root, all_phones, all_phones)]
        while waiting:
            node, lefts, rights = waiting.pop()
            if isinstance(node, int):
                table[np.ix_(lefts, rights)] = node
            elif node is not None and node.key in fixed:
                waiting.append((_child(node, fixed[node.key]), lefts, rights))
            elif node is not None:
                asks_left = node.key < self.centre
                groups: dict[int, tuple[Node, list[int]]] = {}
                for neighbour in lefts if asks_left else rights:
                    child = _child(node, phones[neighbour])
                    groups.setdefault(id(child), (child, []))[1].append(neighbour)
                for child, neighbours in groups.values():
                    waiting.append((child, neighbours, rights) if asks_left else (child, lefts, neighbours))
        return table


def _child(node: Table | Split, value: int) -> Node:
    if isinstance(node, Split):
        return node.yes if value in node.members else node.no
    return node.children[value] if value < len(node.children) else None


def _node(file: KaldiReader, width: int, depth: int) -> Node:
    if depth > _DEEPEST:
        raise AsrtkError(f"{file.path}: is deeper than the limit of {_DEEPEST} questions")
    kind = file.token()
    if kind in ("NULL", "CE"):
        return None if kind == "NULL" else file.integer()
    if kind not in ("TE", "SE"):
        raise file.unexpected("a node", kind)
    if not PDF_CLASS <= (key := file.integer()) < width:
        raise file.damaged(f"a question about place {key} of {width}")
    count, members = (file.count(), []) if kind == "TE" else (2, file.integer_list())
    file.expect("(" if kind == "TE" else "{")
    children = []
    for _ in range(count):  # a comprehension would double the depth of the stack
        children.append(_node(file, width, depth + 1))
    file.expect(")" if kind == "TE" else "}")
    return Table(key, children) if kind == "TE" else Split(key, frozenset(members), *children)


def parse_tree(path: Path, data: bytes) -> Tree:
    file = KaldiReader(path, data)
    file.expect("ContextDependency")
    width, centre = file.integer(), file.integer()
    if centre not in (0, 1) or width - centre not in (1, 2):
        raise AsrtkError(
            f"{path}: a context of {width} phones about place {centre}; at most triphones are supported"
        )
    file.expect("ToPdf")
    root = _node(file, width, 0)
    file.expect("EndContextDependency")
    return Tree(width, centre, root)


def _write(out: KaldiWriter, node: Node) -> None:
    if node is None:
        out.put("NULL")
    elif isinstance(node, int):
        out.put("CE", node)
    elif isinstance(node, Table):
        out.put("TE", node.key)
        out.unsigned(len(node.children))
        out.put("(")
        for child in node.children:
            _write(out, child)
        out.put(")")
    else:
        out.put("SE", node.key)
        out.integer_list(sorted(node.members))
        out.put("{")
        _write(out, node.yes)
        _write(out, node.no)
        out.put("}")


def tree_bytes(tree: Tree, binary: bool = True) -> bytes:
    out = KaldiWriter(binary)
    out.put("ContextDependency", tree.width, tree.centre, "ToPdf")
    _write(out, tree.root)
    out.put("EndContextDependency")
    return bytes(out.data)
