"""The page's server. A voice is private, so it answers only its own page, on this machine."""

import secrets
import socket
import threading
from contextvars import copy_context
from typing import Any

import flask
import numpy as np
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.workflows.enrol.job import Enrolment, reported

_LOOPBACK = "127.0.0.1"
_SHORTEST_SECONDS, LONGEST_SECONDS = 0.2, 30
_LARGEST_UPLOAD = 2 * 192_000 * (LONGEST_SECONDS + 1)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _uploaded() -> tuple[np.ndarray, int]:
    """Bare 16-bit samples, so that no decoder of containers meets an upload."""
    rate, data = flask.request.args.get("rate", 0, int), flask.request.get_data()
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE or len(data) % 2:
        flask.abort(400, "expected 16-bit samples, and their rate")
    if not _SHORTEST_SECONDS <= len(data) / 2 / rate <= LONGEST_SECONDS + 1:
        flask.abort(400, f"a recording must last from {_SHORTEST_SECONDS} to {LONGEST_SECONDS} seconds")
    return np.frombuffer(data, "<i2"), rate


def _failure(error: Exception) -> tuple[dict[str, str], int]:
    """Tell the page and the terminal the same cause."""
    return {"error": reported(error)}, 400 if isinstance(error, AsrtkError) else 500


def _guard(app: flask.Flask, token: str, port: int) -> None:
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_UPLOAD

    @app.before_request
    def refuse_strangers() -> None:
        request = flask.request
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        if host not in (f"{_LOOPBACK}:{port}", f"localhost:{port}") or origin not in (None, f"http://{host}"):
            flask.abort(403, "only the page itself may ask")
        if not secrets.compare_digest(request.path.split("/")[1].encode(), token.encode()):
            flask.abort(403, "open the link that `asrtk enrol` printed")

    @app.after_request
    def with_headers(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    app.register_error_handler(Exception, _failure)
    app.register_error_handler(HTTPException, lambda error: ({"error": error.description}, error.code))


def application(job: Enrolment, token: str, port: int) -> flask.Flask:
    """Every address starts with the token. Requests name takes by number and exports by toolkit."""
    app = flask.Flask(__name__, static_url_path=f"/{token}/static")
    page, changing = flask.Blueprint("page", __name__), threading.Lock()
    _guard(app, token, port)

    def sentence(number: int) -> str:
        return job.prompts[number] if number < len(job.prompts) else flask.abort(404, "no such sentence")

    def require_idle() -> None:
        if job.progress is not None:
            flask.abort(409, "wait until adapting has ended")

    @page.get("/")
    def index() -> flask.Response:
        return app.send_static_file("index.html")

    @page.get("/state")
    def state() -> dict[str, Any]:
        return {
            "model": job.engine.name,
            "english": job.is_english,
            "longest": LONGEST_SECONDS,
            "prompts": [
                {
                    "text": text,
                    "recorded": text in job.takes.by_sentence,
                    "set_aside": text in job.takes.set_aside,
                }
                for text in job.prompts
            ],
            "takes": len(job.takes.by_sentence),
            "progress": job.progress,
            "outcome": job.outcome,
            "adapted": job.is_adapted,
            "exports": job.engine.export_targets,
        }

    @page.route("/takes/<int:number>", methods=["GET", "PUT", "DELETE"])
    def take(number: int) -> Any:
        text = sentence(number)
        if flask.request.method in ("GET", "HEAD"):
            return flask.send_file(job.takes.by_sentence.get(text) or flask.abort(404, "not recorded"))
        with changing:
            require_idle()
            if flask.request.method == "PUT":
                warning, earlier_stays = job.record(number, *_uploaded())
                return {"warning": warning} | ({"earlier_stays": True} if earlier_stays else {})
            job.takes.discard(text)
            return {}

    @page.post("/takes/<int:number>/restore")
    def restore(number: int) -> dict[str, Any]:
        with changing:
            require_idle()
            job.takes.restore(sentence(number))
        return {}

    @page.post("/adapt")
    def adapt() -> dict[str, Any]:
        with changing:
            require_idle()
            job.progress = 0.0
            threading.Thread(target=copy_context().run, args=(job.adapt,), daemon=True).start()
        return {}

    @page.post("/compare")
    def compare() -> dict[str, Any]:
        require_idle()
        return dict(zip(("before", "after"), job.compare(*_uploaded()), strict=True))

    @page.route("/exports/<toolkit>", methods=["GET", "POST"])
    def export(toolkit: str) -> Any:
        """POST only makes the file, so that the page can show a failure, as a download cannot."""
        require_idle()
        if not job.is_adapted or toolkit not in ("asrtk", *job.engine.export_targets):
            flask.abort(404, "no such export")
        path = job.adaptation.path if toolkit == "asrtk" else job.exported(toolkit)
        return {} if flask.request.method == "POST" else flask.send_file(path, as_attachment=True)

    app.register_blueprint(page, url_prefix=f"/{token}")
    # A request's thread would not otherwise know the command's options, such as the encoding of text.
    context, handle = copy_context(), app.wsgi_app
    vars(app)["wsgi_app"] = lambda *request: context.copy().run(handle, *request)
    return app


class _UnloggedRequests(WSGIRequestHandler):
    def log_request(self, *_: object) -> None:
        """Its lines would hold the token."""


def listening(job: Enrolment, port: int) -> tuple[BaseWSGIServer, str]:
    """Port 0 is any free one. Returns the server, not yet serving, and the page's link."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise AsrtkError(f"`port=` {port}: {error.strerror}; choose another, or leave it out") from None
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        server = make_server(
            _LOOPBACK,
            port,
            application(job, token, port),
            True,
            request_handler=_UnloggedRequests,
            fd=listener.fileno(),
        )
    return server, f"http://{_LOOPBACK}:{port}/{token}/"
