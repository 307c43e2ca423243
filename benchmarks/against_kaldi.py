"""Speaker-adaptive training and decoding beside Kaldi's, on data directories that `export kaldi` writes."""

import os
import shutil

from measure import HERE, asrtk, compared
from workspace import Workspace


def _adaptive(work: Workspace, task: str, size: list[object], search: list[object]) -> list[str]:
    if not (os.environ.get("KALDI_EGS") and shutil.which("gmm-est")):
        return [f"{task} beside Kaldi: left out, for want of its programs on PATH or of $KALDI_EGS", ""]
    data, folder, model = work.data(task), work / f"kaldi_{task}", work / f"{task}_sat.h5"
    recipe, names = HERE / "peers/kaldi_recipe.sh", ("asrtk", "Kaldi")
    ours = work.run(*work.training(task, model, "--sat"))
    decoded = work.decoding(task, model, "--self-adapt", "speaker")
    shutil.rmtree(folder, ignore_errors=True)
    work.run(
        *(asrtk("export", "kaldi", data / part, folder / part) for part in ("train", "test")),
        asrtk("export", "kaldi", model, folder / "dict"),
    )
    shutil.copy(work.language_model(task), folder / "lm.arpa")
    theirs = work.run([recipe, "train", folder, *size])
    peer_decoded = work.scored(work.run([recipe, "decode", folder, *search]), folder / "test", folder / "hyp")
    beside = "--front-end", folder / "conf/mfcc.conf", "--lexicon", folder / "dict/lexicon.txt"
    work.run(asrtk("import", "kaldi", folder / "sat", folder / "imported.h5", *beside))
    imported = work.decoding(task, folder / "imported.h5", "--self-adapt", "speaker")
    return [
        *compared(f"{task}: features and speaker-adaptive training", ours, theirs, names),
        *compared(
            f"{task}: decoding in two passes, from audio and language model", decoded, peer_decoded, names
        ),
        *compared(f"{task}: the same, both with Kaldi's model", imported, peer_decoded, names),
    ]


def an4_kaldi(work: Workspace) -> list[str]:
    """The sizes and beams of Kaldi's own AN4 recipe."""
    return _adaptive(work, "an4", [1800, 9000], ["--first-beam", 16, "--beam", 20, "--lattice-beam", 10])


def learners_kaldi(work: Workspace) -> list[str]:
    return _adaptive(work, "learners", [2000, 15000, "lda"], [])
