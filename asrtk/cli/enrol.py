"""asrtk enrol"""

import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path

import click

from asrtk.base.batch import log, stop_notes
from asrtk.base.errors import AsrtkError
from asrtk.base.temporary import scratch_folder
from asrtk.cli.common import PATH, command, current_run, jobs_option, text_option
from asrtk.cli.utterances import model_options, search_space_options
from asrtk.engines.interface import Engine
from asrtk.engines.searching import SearchSpace
from asrtk.workflows.enrol.job import Enrolment


@command("enrol", "MODEL", "DIR", example="asrtk enrol openai/whisper-base my-recordings/", writes=False)
@click.option("--prompts", type=PATH, help="Sentences to read, one a line, in place of the English ones.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    show_default="any free one",
    help="The page's port, on 127.0.0.1.",
)
@click.option("--browser/--no-browser", default=True, help="Open the page.")
@search_space_options
@text_option
@model_options
@jobs_option
def run(
    engine: Engine, dir: Path, prompts: Path | None, port: int, browser: bool, space: SearchSpace, jobs: int
) -> None:
    """Record sentences in a local page, adapt to them, and download the result.

    DIR gets each take as it is made, and then adaptation.h5. A second run goes on where the first stopped.
    Only this machine can open the page, and only by the link that is printed. Ctrl-C ends it.
    """
    if not (find_spec("flask") and find_spec("py3langid")):
        raise AsrtkError('enrol needs the `enrol` extra: run pip install ".[enrol]" in a clone of asrtk')
    from asrtk.web.enrol_routes import enrol_routes
    from asrtk.web.server import listening

    with scratch_folder() as scratch:
        job = Enrolment(engine, dir, prompts, space, current_run(), scratch)
        server, link = listening(enrol_routes(job), port)
        stop_notes[server] = f"Your takes are saved in {dir}. The same command goes on from there."
        click.echo(link)
        log.info("open this link; takes go to %s, and Ctrl-C ends it", dir)
        if browser:
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
        server.serve_forever()
