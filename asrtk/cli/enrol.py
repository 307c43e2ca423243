"""asrtk enrol"""

from contextlib import closing
from pathlib import Path

import click

from asrtk.base.batch import log, stop_notes
from asrtk.base.temporary import scratch_folder
from asrtk.cli.common import PATH, command, current_run, jobs_option, text_option
from asrtk.cli.serving import api_key, browser_option, require_extra, run_server
from asrtk.cli.utterances import model_choice_options, search_space_options
from asrtk.engines.opening import ModelChoice
from asrtk.engines.searching import SearchSpace
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.serve.service import DictationService


@command("enrol", "MODEL", "DIR", example="asrtk enrol openai/whisper-base my-recordings/", writes=False)
@click.option("--prompts", type=PATH, help="Sentences to read, one a line, in place of the English ones.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    show_default="any free one",
    help="The page's port, on 127.0.0.1.",
)
@browser_option
@search_space_options
@text_option
@model_choice_options
@jobs_option
def run(
    model: ModelChoice,
    dir: Path,
    prompts: Path | None,
    port: int,
    browser: bool,
    space: SearchSpace,
    jobs: int,
) -> None:
    """Record sentences in a local page, adapt to them, and download the result.

    DIR gets each take as it is made, and then adaptation.h5. A second run goes on where the first stopped.
    The page also takes dictation, as that of `asrtk serve` does.
    Only this machine can open the page, and only by the link that is printed. Ctrl-C ends it.
    """
    require_extra("enrol", "py3langid")
    from asrtk.web.server import Server

    engine, run = model.open(), current_run()
    with scratch_folder() as scratch:
        job = Enrolment(engine, dir, prompts, space, run, scratch)
        with closing(
            DictationService(engine, model, [dir], space, run, adaptation=job.adaptation.path)
        ) as service:
            job.held_out = service.speaker().history.held_out
            server = Server(service, api_key(service), port=port, enrolment=job)
            stop_notes[server] = f"Your takes are saved in {dir}. The same command goes on from there."
            log.info("open this link; takes go to %s, and Ctrl-C ends it", dir)
            run_server(server, browser)
