"""What `serve` and `enrol` share: they start the same server."""

import os
import threading
import webbrowser
from importlib.util import find_spec
from typing import TYPE_CHECKING

import click

from asrtk.base.errors import AsrtkError
from asrtk.workflows.serve.service import DictationService

if TYPE_CHECKING:
    from asrtk.web.server import Server

KEY_VARIABLE = "ASRTK_API_KEY"

browser_option = click.option("--browser/--no-browser", default=True, help="Open the page.")


def require_extra(command: str, *modules: str) -> None:
    if not all(map(find_spec, ("flask", "waitress", *modules))):
        raise AsrtkError(f'{command} needs the `serve` extra: run pip install ".[serve]" in a clone of asrtk')


def api_key(service: DictationService) -> str:
    return os.environ.get(KEY_VARIABLE, "").strip() or service.stored_key()


def run_server(server: "Server", opens_browser: bool) -> None:
    click.echo(link := server.access.link)
    if opens_browser:
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
    server.serve_forever()
