"""asrtk serve"""

import os
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path

import click

from asrtk.base.batch import log, stop_notes
from asrtk.cli.common import command, current_run, jobs_option, text_option
from asrtk.cli.serving import KEY_VARIABLE, api_key, browser_option, require_extra, run_server
from asrtk.cli.utterances import model_choice_options, search_space_options
from asrtk.engines.opening import ModelChoice
from asrtk.engines.searching import SearchSpace
from asrtk.workflows.enrol.adaptation import FILE_NAME
from asrtk.workflows.serve.history import Keeping
from asrtk.workflows.serve.service import DictationService, ServiceOptions

_POSITIVE = click.FloatRange(0, min_open=True)


def _wyoming_server(service: DictationService, host: str, port: int) -> AbstractContextManager[object]:
    from asrtk.web.wyoming import WyomingServer

    return WyomingServer(service, host, port)


@command("serve", "MODEL", "DIR...", example="asrtk serve openai/whisper-base my-voice/", writes=False)
@click.option("--port", type=click.IntRange(0, 65535), default=8765, help="The port; 0 is any free one.")
@click.option(
    "--host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="The address to listen on. 0.0.0.0 lets other machines ask, without encryption.",
)
@click.option(
    "--wyoming",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Also serve Home Assistant on this port, such as 10300. Its protocol has no key.",
)
@browser_option
@click.option("--history/--no-history", default=True, help="Keep each utterance's audio and text, to review.")
@click.option("--keep-days", type=_POSITIVE, default=Keeping.days, help="Delete unreviewed ones after this.")
@click.option(
    "--keep-megabytes",
    type=_POSITIVE,
    default=Keeping.megabytes,
    help="Delete a speaker's oldest unreviewed ones beyond this.",
)
@click.option("--learn/--no-learn", default=True, help="Learn from corrections without being asked.")
@click.option(
    "--longest",
    type=click.FloatRange(1, 7200),
    default=ServiceOptions.longest_seconds,
    metavar="SECONDS",
    help="Refuse a longer recording.",
)
@search_space_options
@text_option
@model_choice_options
@jobs_option
def run(
    model: ModelChoice,
    dir: tuple[Path, ...],
    port: int,
    host: str,
    wyoming: int | None,
    browser: bool,
    history: bool,
    keep_days: float,
    keep_megabytes: float,
    learn: bool,
    longest: float,
    space: SearchSpace,
    jobs: int,
) -> None:
    """Take dictation, in a page and from other programs, and learn from the corrections.

    DIR is one speaker's folder, new or from `asrtk enrol`. It gets what was said, and adaptation.h5. With
    several, a request's `model` names the folder. Programs use OpenAI's routes, with the key in
    $ASRTK_API_KEY, or else with one that is made once and kept in the first DIR. Ctrl-C ends it.
    """
    require_extra("serve", *([] if wyoming is None else ["wyoming"]))
    if not dir:
        raise click.MissingParameter(param_type="argument", param_hint="DIR")
    from asrtk.web.guards import is_loopback
    from asrtk.web.server import Server

    model = replace(
        model, adaptation=next(filter(Path.is_file, (folder / FILE_NAME for folder in dir)), None)
    )
    options = ServiceOptions(history, Keeping(keep_days, keep_megabytes), learn, longest)
    with closing(DictationService(model.open(), model, dir, space, current_run(), options)) as service:
        service.warm_up()
        server = Server(service, api_key(service), host, port)
        if not is_loopback(host):
            log.warning("other machines can reach %s; the key and the audio travel unencrypted", host)
        key_place = f"${KEY_VARIABLE}" if os.environ.get(KEY_VARIABLE, "").strip() else service.key_file
        log.info("programs connect to %s, with the key in %s", server.access.base_url, key_place)
        kept = f"what you say is kept in {', '.join(map(str, dir))}" if history else "nothing is kept"
        log.info("open this link; %s, and Ctrl-C ends it", kept)
        stop_notes[server] = "Your corrections are saved. The same command goes on from there."
        with nullcontext() if wyoming is None else _wyoming_server(service, host, wyoming):
            run_server(server, browser)
