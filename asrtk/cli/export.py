"""asrtk export"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import PATH, command, text_option, words_option
from asrtk.corpus.writing_files import read_writing
from asrtk.engines.families import RUNTIMES
from asrtk.engines.requests import HMM_TOOLKITS, Export, Vocabulary
from asrtk.workflows.export import export


@command(
    "export",
    "FILE",
    "OUT",
    example="asrtk export sphinx en-us my-model/ --adaptation me.h5\n"
    "asrtk export whisper.cpp openai/whisper-base me.bin --adaptation me.h5\n"
    "asrtk export kaldi model.h5 trans.ark --adaptation fmllr.h5",
)
@click.argument("toolkit", type=click.Choice([*HMM_TOOLKITS, *RUNTIMES]))
@click.option("--adaptation", type=PATH, help="Apply this adaptation to the model.")
@click.option("--speaker", help="Needed if the adaptation holds several.")
@click.option("--all-speakers", is_flag=True, help="Write OUT/SPEAKER/ for each speaker of the adaptation.")
@click.option("--mllr-matrix", is_flag=True, help="Sphinx: write only that file, as for an OUT of that name.")
@click.option("--like", type=PATH, help="Kaldi, HTK: write features as this model's Gaussians see them.")
@click.option("--language", metavar="CODE", help="MMS: the language to export, without an adaptation.")
@words_option
@text_option
def run(
    toolkit: str,
    file: Path,
    out: Path,
    adaptation: Path | None,
    speaker: str | None,
    all_speakers: bool,
    mllr_matrix: bool,
    like: Path | None,
    words: Path | None,
    language: str | None,
    writing: tuple[Path, ...],
) -> None:
    """Write a model, transforms or features for another program.

    A model becomes a folder, or one file for whisper.cpp. Whisper goes to faster-whisper, whisper.cpp,
    transformers or peft, and wav2vec2 to transformers.
    For Kaldi, an OUT that ends in .ark gets every speaker's fMLLR transform
    instead, and FILE may then be the adaptation itself. FILE may also be recordings, which become a data
    directory that Kaldi reads.
    """
    request = Export(toolkit, out, speaker, all_speakers, mllr_matrix)
    export(
        file,
        request,
        adaptation,
        like,
        Vocabulary(language=language, words=words, writing=read_writing(writing)),
    )
    log.info("wrote %s", out)
