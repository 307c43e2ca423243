"""The one server of `asrtk serve` and `asrtk enrol`: Flask's routes on waitress."""

import logging
import socket
from contextvars import copy_context
from typing import Any

import flask
from waitress import create_server, wasyncore
from werkzeug.exceptions import HTTPException

from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.corpus.audio.length import TooLong
from asrtk.web.dictation_routes import dictation_routes
from asrtk.web.enrol_routes import enrol_routes
from asrtk.web.guards import API_PREFIX, LOOPBACK, Access, desktop_app_headers
from asrtk.web.history_routes import history_routes
from asrtk.web.openai_routes import LARGEST_FILE, openai_routes
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.enrol.messages import reported, without_options
from asrtk.workflows.serve.history import NotFound
from asrtk.workflows.serve.service import MOST_WAITING, Busy, DictationService

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_STATUSES = {NotFound: 404, TooLong: 413, Busy: 429, UsageError: 400, UtteranceError: 400}
_CODES = {401: "invalid_api_key", 404: "not_found", 413: "too_large", 429: "rate_limit_exceeded"}
_EXTRA_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
_LARGEST_PLAIN_BODY = 1024**2  # the routes that take audio raise it
_SPARE_THREADS = 8  # answer at once while the queue is full, if only to say so
# Waitress cuts off a larger body unread, which some clients report as a broken connection.
_LARGEST_BODY_READ = 2 * LARGEST_FILE


def _cause(error: Exception, is_api: bool) -> tuple[str, int]:
    """The terminal hears of the server's own faults, and not of a caller's."""
    if isinstance(error, HTTPException):
        if error.code == 413:
            return f"the request is too large; a file may have {LARGEST_FILE // 1024**2} MB", 413
        return str(error.description), error.code or 500
    if status := next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), None):
        return without_options(str(error)), status
    return reported(error), 400 if isinstance(error, AsrtkError) and not is_api else 500


def _failure(error: Exception) -> tuple[dict[str, Any], int, dict[str, str]]:
    """In OpenAI's form, on the routes that programs ask."""
    is_api = API_PREFIX in flask.request.path.split("/")[1:3]
    message, status = _cause(error, is_api)
    kind = "server_error" if status >= 500 else "invalid_request_error"
    described = {"message": message, "type": kind, "param": None, "code": _CODES.get(status)}
    return {"error": described if is_api else message}, status, _EXTRA_HEADERS.get(status, {})


def application(service: DictationService, access: Access, enrolment: Enrolment | None = None) -> flask.Flask:
    """The page's addresses start with the token, and it asks the programs' routes there too."""
    page = f"/{access.token}"
    app = flask.Flask(__name__, static_url_path=f"{page}/static")
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_PLAIN_BODY
    app.before_request(access.refuse_strangers)
    app.register_error_handler(Exception, _failure)

    @app.after_request
    def with_headers(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS | desktop_app_headers())
        return response

    app.add_url_rule(f"{page}/", "page", lambda: app.send_static_file("index.html"))
    app.register_blueprint(dictation_routes(service, access, enrolment is not None), url_prefix=page)
    if enrolment:
        app.register_blueprint(enrol_routes(enrolment), url_prefix=page)
    app.register_blueprint(openai_routes(service), url_prefix=f"/{API_PREFIX}")
    app.register_blueprint(history := history_routes(service), url_prefix=f"/{API_PREFIX}")
    app.register_blueprint(history, url_prefix=f"{page}/{API_PREFIX}", name="page_history")
    # A request's thread would not otherwise know the command's options, such as the encoding of text.
    context, handle = copy_context(), app.wsgi_app
    vars(app)["wsgi_app"] = lambda *request: context.copy().run(handle, *request)
    return app


def _listener(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise AsrtkError(
            f"cannot listen on {host}, port {port}: {cause}; check `host=` and `port=`"
        ) from None


class Server:
    """It listens from the start, and answers once `serve_forever` runs. Port 0 is any free one."""

    def __init__(
        self,
        service: DictationService,
        key: str,
        host: str = LOOPBACK,
        port: int = 0,
        enrolment: Enrolment | None = None,
    ) -> None:
        listener = _listener(host, port)
        self.access = Access(key, listener.getsockname()[1], host)
        self._channels: dict[int, Any] = {}
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._waitress = create_server(
            application(service, self.access, enrolment),
            self._channels,
            sockets=[listener],
            threads=MOST_WAITING + _SPARE_THREADS,
            max_request_body_size=_LARGEST_BODY_READ,
            recv_bytes=256 * 1024,
            channel_timeout=60,
            asyncore_use_poll=True,
            ident="asrtk",
        )

    def serve_forever(self) -> None:
        self._waitress.run()

    def stop(self) -> None:
        """From another thread."""
        self._waitress.task_dispatcher.shutdown()
        if self._channels:
            self._waitress.trigger.pull_trigger(lambda: wasyncore.close_all(self._channels))
