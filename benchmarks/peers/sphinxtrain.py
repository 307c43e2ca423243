#!/usr/bin/env python3
"""Train tied triphones with Debian's SphinxTrain. The model appears as WORK/model."""

import argparse
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from peer_files import read_table, write_lines, write_sphinx_dictionary, write_sphinx_transcripts

TOOLS = Path("/usr/lib/sphinxtrain")
NAME = "task"
# Debian's launcher looks for these in the wrong folder, so they are run directly.
SCRIPTS = (
    "000.comp_feat/slave_feat.pl",
    "00.verify/verify_all.pl",
    "20.ci_hmm/slave_convg.pl",
    "30.cd_hmm_untied/slave_convg.pl",
    "40.buildtrees/slave.treebuilder.pl",
    "45.prunetree/slave.state-tying.pl",
    "50.cd_hmm_tied/slave_convg.pl",
)


def find_package() -> Path:
    for scripts in Path("/usr/lib").glob("*/sphinxtrain/scripts"):
        return scripts.parent
    sys.exit("error: SphinxTrain is missing: apt-get install sphinxtrain sphinxbase-utils")


def write_configuration(package: Path, etc: Path, states: int, gaussians: int) -> None:
    text = (package / "etc/sphinx_train.cfg").read_text()
    for placeholder, value in (
        ("___DB_NAME___", NAME),
        ("___BASE_DIR___", "$ENV{TASK_DIR}"),  # A path pasted in would be read as Perl.
        ("___SPHINXTRAIN_DIR___", str(package)),
        ("___SPHINXTRAIN_BIN_DIR___", str(TOOLS)),
    ):
        text = text.replace(placeholder, value)
    text = re.sub(r"(CFG_N_TIED_STATES =) 200;", rf"\1 {states};", text)
    text = re.sub(r"(CFG_FINAL_NUM_DENSITIES =) 8;", rf"\1 {gaussians};", text)
    (etc / "sphinx_train.cfg").write_text(text)
    # Debian's sphinx_fe removes noise by default; PocketSphinx 5 does so only if the model asks.
    write_lines(etc / "feat.params", [(package / "etc/feat.params").read_text().strip(), "-remove_noise yes"])


def run_script(script: Path, work: Path, timeout: float) -> None:
    """Run a stage in its own process group: after a failure it waits for ever, children and all."""
    log = work / f"{script.parent.name}.log"
    environment = os.environ | {"PERL5LIB": ".", "TASK_DIR": str(work)}
    with log.open("w") as output:
        process = subprocess.Popen(
            ["perl", script], cwd=work, env=environment, stdout=output, stderr=output, process_group=0
        )
    try:
        if process.wait(timeout):
            sys.exit(f"error: {script.parent.name} failed; see {log}")
    except subprocess.TimeoutExpired:
        sys.exit(f"error: {script.parent.name} did not end in {timeout:g} s; see {log}")
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def stage(data: Path, work: Path) -> None:
    from sphinx_audio import write_wav_files  # Keeps NumPy's start-up out of the training step.

    write_wav_files(read_table(data / "wav.scp"), work / "wav")


def train(data: Path, lexicon: Path, work: Path, states: int, gaussians: int, timeout: float) -> None:
    package, work, text = find_package(), work.resolve(), read_table(data / "text")
    if not all((work / "wav" / f"{name}.wav").is_file() for name in text):
        sys.exit(f"error: {work / 'wav'} lacks audio: run `stage {data} {work}` first")
    etc = work / "etc"
    phones = write_sphinx_dictionary(lexicon, etc / f"{NAME}.dic")
    write_lines(etc / f"{NAME}.phone", sorted(phones | {"SIL"}))
    write_lines(etc / f"{NAME}.filler", ["<s> SIL", "</s> SIL", "<sil> SIL"])
    write_sphinx_transcripts(text, etc / f"{NAME}_train.fileids", etc / f"{NAME}_train.transcription")
    write_lines(etc / f"{NAME}_test.fileids", [])
    write_configuration(package, etc, states, gaussians)
    model, trained = work / "model", work / "model_parameters" / f"{NAME}.cd_cont_{states}"
    model.unlink(missing_ok=True)
    shutil.rmtree(trained, ignore_errors=True)
    for script in SCRIPTS:
        run_script(package / "scripts" / script, work, timeout)
    if not (trained / "means").is_file():
        sys.exit(f"error: training left no model; see {work / 'logdir'}")
    model.symlink_to(trained.relative_to(work))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    steps = parser.add_subparsers(required=True)
    staging = steps.add_parser("stage", help="convert the audio to WAV files in WORK/wav")
    staging.set_defaults(step=stage)
    for name in ("data", "work"):
        staging.add_argument(name, type=Path)
    training = steps.add_parser("train", help="compute features and train")
    training.set_defaults(step=train)
    for name in ("data", "lexicon", "work"):
        training.add_argument(name, type=Path)
    training.add_argument("--states", type=int, default=200, help="tied states (default: %(default)s)")
    training.add_argument("--gaussians", type=int, default=8, help="a state (default: %(default)s)")
    training.add_argument(
        "--timeout", type=float, default=1800, help="seconds a stage (default: %(default)s)"
    )
    args = vars(parser.parse_args())
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    args.pop("step")(**args)


if __name__ == "__main__":
    main()
