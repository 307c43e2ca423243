"""An experiment's folder, as recipes leave it for `asrtk report`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.errors import AsrtkError
from asrtk.base.tables import read_table
from asrtk.base.text import read_text
from asrtk.corpus.references import read_hypotheses, read_reference
from asrtk.evaluate.errors import score_transcripts
from asrtk.evaluate.report_data import Draw, Experiment, Tree, TreeNode, mean_tree, tabulate
from asrtk.language.comparing import Normaliser
from asrtk.workflows.score import Counting

_SYSTEM_COLUMNS = ("table", "method", "amount", "unit", "reference", "hypothesis")
_TREE_COLUMNS = ("speaker", "stream", "node", "parent", "gaussians", "frames", "shift")


def read_experiment(folder: Path, counting: Counting = Counting()) -> Experiment:
    systems, notes, tree = folder / "systems.tsv", folder / "NOTES", folder / "tree.tsv"
    if not systems.is_file():
        raise AsrtkError(
            f"{systems}: no such file. It lists the systems to report, one decoding a row, under the "
            f"tab-separated header `{' '.join(_SYSTEM_COLUMNS)}`; paths are relative to its folder, "
            "an amount is a number or -, and the method `unadapted` is a table's baseline"
        )
    if not (tables := tabulate(_draws(systems, counting))):
        raise AsrtkError(f"{systems}: lists no systems")
    return Experiment(
        folder.resolve().name,
        read_text(notes).strip() if notes.is_file() else "",
        tables,
        _confidences(folder / "confidence"),
        _tree(tree) if tree.is_file() else None,
    )


def write_experiment(
    folder: Path, notes: str, table: str, reference: Path, hypotheses: Mapping[str, Path]
) -> None:
    """Make the folder an experiment of one table. `hypotheses` are by method; all paths lie in the folder."""
    rows = [
        (table, method, "-", "-", *(path.relative_to(folder).as_posix() for path in (reference, heard)))
        for method, heard in hypotheses.items()
    ]
    with atomic_text(folder / "systems.tsv", kinds.TEXT) as stream:
        stream.writelines("\t".join(row) + "\n" for row in [_SYSTEM_COLUMNS, *rows])
    with atomic_text(folder / "NOTES", kinds.TEXT) as stream:
        stream.write(notes + "\n")


def _draws(path: Path, counting: Counting) -> Iterator[Draw]:
    references = cache(read_reference)
    normalisers: dict[str, Normaliser] = {}  # a table's first row decides, so that its systems compare
    for row in read_table(path, _SYSTEM_COLUMNS):
        table, method, amount_text, unit, said, heard = (row.cells[name] for name in _SYSTEM_COLUMNS)
        amount = None if amount_text in ("", "-") else row.number("amount")
        try:
            reference = references(path.parent / said)
            hypotheses = read_hypotheses(path.parent / heard, reference)
        except AsrtkError as error:
            raise AsrtkError(f"{row.place}: {error}") from error
        if table not in normalisers:
            normalisers[table] = counting.normaliser(reference.transcripts, hypotheses)
        yield Draw(
            table,
            method,
            amount,
            unit,
            score_transcripts(reference.transcripts, hypotheses, normalisers[table]),
            reference.speakers,
            normalisers[table].unit,
        )


def _confidences(folder: Path) -> dict[str, list[float]]:
    scores = defaultdict(list)
    for path in sorted(folder.glob("[!.]*.tsv")):
        for row in read_table(path, ("level", "score")):
            # An utterance that could not be aligned has no score to draw.
            has_score = row.cells["score"].lower().lstrip("+-") not in ("", "nan", "inf")
            if has_score and row.cells["level"] in ("utterance", "word"):
                scores[f"{path.stem}: {row.cells['level']}s"].append(row.number("score"))
    return dict(sorted(scores.items()))


def _tree(path: Path) -> Tree | None:
    """The first stream's tree: the mean over speakers if all share its shape, or else the first speaker's."""
    trees: dict[str, dict[int, TreeNode]] = defaultdict(dict)
    stream = None
    for row in read_table(path, _TREE_COLUMNS):
        stream = row.cells["stream"] if stream is None else stream
        if row.cells["stream"] == stream:
            node, parent, gaussians, frames, shift = map(row.number, _TREE_COLUMNS[2:])
            trees[row.cells["speaker"]][int(node)] = TreeNode(int(parent), int(gaussians), frames, abs(shift))
    if not trees:
        return None
    shapes = [{number: node.parent for number, node in tree.items()} for tree in trees.values()]
    if len(trees) > 1 and all(shape == shapes[0] for shape in shapes):
        whose, nodes = f"mean of {len(trees)} speakers", mean_tree(list(trees.values()))
    else:
        speaker, nodes = next(iter(trees.items()))
        whose = f"speaker {speaker}"
    return Tree(f"Stream {stream}, {whose}", _parents_first(nodes, path))


def _parents_first(nodes: dict[int, TreeNode], path: Path) -> dict[int, TreeNode]:
    children = defaultdict(list)
    for number, node in nodes.items():
        if number >= 0:
            children[node.parent].append(number)
    order = children.pop(-1, [])
    for number in order:
        order += children.pop(number, [])
    if len(order) < len(nodes):
        raise AsrtkError(
            f"{path}: node {min(nodes.keys() - set(order))} does not lead to a root with parent -1"
        )
    return {number: nodes[number] for number in order}
