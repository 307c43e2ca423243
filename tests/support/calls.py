"""One ordinary call of each command, for the tests that try the same thing on all of them."""

import shutil
from operator import attrgetter
from pathlib import Path

from tiny import SMALL_NETWORK

from asrtk.base import kinds
from asrtk.base.atomic import atomic_file, atomic_folder

# `{name}` is a file of the tiny corpus. The output, if there is one, is added last.
_ALIGNED = "{phone_model} {adapt.feats} {adapt.text}"
CALLS = {
    "prepare-data": "{adapt.data} --transcripts {adapt.text}",
    "validate-data": "{adapt.data} --lexicon {lexicon}",
    "extract-mfcc": "{adapt.data} --like {phone_model}",
    "train-hmm": "{adapt.feats} {adapt.text} --init {phone_model} --passes 1",
    "plan-hmm": "{adapt.feats} {adapt.text} --init {phone_model} --passes 1",
    "accumulate-hmm": "{plan} {state} {train.feats}",
    "advance-hmm": "{state} {sums}",
    "update-hmm": "{phone_model} {stats}",
    "build-tree": "{phone_model}",
    "build-lm": "{train.text} --lexicon {lexicon}",
    "guess-pronunciations": "{phone_model} {word_list}",
    "align": _ALIGNED + " --adaptation {adaptation} --lexicon {lexicon}",
    "score-confidence": _ALIGNED,
    "relabel": "{phone_model} {adapt.feats} --transcripts {adapt.text}",
    "accumulate-stats": _ALIGNED + " --confidence {conf}",
    "merge": "{stats} {train_stats}",
    "adapt-smap": "{phone_model} {stats} --tree {tree}",
    "adapt-mllr": "{phone_model} {stats} --eigenspace {eigenspace}",
    "build-eigenspace": "{phone_model} {train_stats} --tree {tree}",
    "train-ann": " ".join([_ALIGNED, *map(str, SMALL_NETWORK)]),
    "plan-ann": " ".join([_ALIGNED, *map(str, SMALL_NETWORK)]),
    "adapt-ann": "{hybrid} {adapt.feats} {adapt.text}",
    "interpolate": "{hybrid} {layers}",
    "apply-adaptation": "{phone_model} {adaptation} --speaker scot",
    "decode": "{phone_model} {test.feats} --lm {lm} --adaptation {adaptation}",
    "score": "{adapt.text} {adapt.text}",
    "adapt": "{phone_model} {adapt.feats} --transcripts {adapt.text} --tree {tree} --rounds 1 --folds 2",
    "import": "kaldi {kaldi_model}",
    "export": "kaldi {phone_model} --adaptation {adaptation} --speaker scot",
    "report": "{experiment}",
    "info": "{stats}",
}
WRITERS = [name for name in CALLS if name not in ("validate-data", "score", "info")]
OLD = b"older output\n"
# Just enough to pass for an earlier result of the same command.
_STORED = {
    "features": ["extract-mfcc"],
    "model": ["train-hmm", "update-hmm", "train-ann", "apply-adaptation", "import"],
    "tree": ["build-tree"],
    "progress": ["plan-hmm", "plan-ann", "advance-hmm"],
    "sums": ["accumulate-hmm"],
    "statistics": ["accumulate-stats", "merge"],
    "adaptation": ["adapt-smap", "adapt-mllr", "adapt-ann", "interpolate", "adapt"],
    "eigenspace": ["build-eigenspace"],
}
_OLDER = {
    "build-lm": b"\\data\\\n",
    "align": b"older 1 0.00 1.00 output\n",
    "score-confidence": b"utterance\tolder\n",
    "report": b"<html>older",
} | {
    name: b'\x89HDF{"kind": "%s", "asrtk"' % kind.encode()
    for kind, names in _STORED.items()
    for name in names
}
_FOLDERS = {"prepare-data": ("text", "data"), "export": ("final.mdl", "a model")}
_MARKED = {
    "build-lm": kinds.ARPA,
    "align": kinds.CTM,
    "score-confidence": kinds.CONF,
    "report": kinds.HTML,
    "decode": kinds.TEXT,
    "relabel": kinds.TEXT,
    "guess-pronunciations": kinds.TEXT,
}


def arguments(tiny, command, out):
    words = [attrgetter(w[1:-1])(tiny) if w[0] == "{" else w for w in CALLS[command].split()]
    return [command, *words, *([out] if command in WRITERS else [])]


def inputs(command):
    """The place in `arguments` and the name of each input file."""
    return [
        (position, word[1:-1]) for position, word in enumerate(CALLS[command].split(), 1) if word[0] == "{"
    ]


def older_output(command, folder):
    """Empty the folder, and leave in it what an earlier run might have."""
    shutil.rmtree(folder, ignore_errors=True)
    out = Path(folder, "out")
    if command in _FOLDERS:
        name, kind = _FOLDERS[command]
        with atomic_folder(out, frozenset(), kind) as written:
            (written / name).write_bytes(OLD)
    else:
        with atomic_file(out, _MARKED.get(command)) as written:
            written.write_bytes(_OLDER.get(command, OLD))
    return out


def contents(path):
    if path.is_dir():
        return {entry.name: contents(entry) for entry in path.iterdir()}
    return path.read_bytes()
