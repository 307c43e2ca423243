"""The page's server. A voice is private, so it answers only its own page, on this machine."""

import secrets
import socket
from contextvars import copy_context

import flask
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from asrtk.base.errors import AsrtkError
from asrtk.web.uploads import LARGEST_UPLOAD
from asrtk.workflows.enrol.messages import reported

_LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _failure(error: Exception) -> tuple[dict[str, str], int]:
    """Tell the page and the terminal the same cause."""
    return {"error": reported(error)}, 400 if isinstance(error, AsrtkError) else 500


def _guard(app: flask.Flask, token: str, port: int) -> None:
    app.config["MAX_CONTENT_LENGTH"] = LARGEST_UPLOAD

    @app.before_request
    def refuse_strangers() -> flask.Response | None:
        request = flask.request
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        if host not in (f"{_LOOPBACK}:{port}", f"localhost:{port}") or origin not in (None, f"http://{host}"):
            flask.abort(403, "only the page itself may ask")
        if secrets.compare_digest(request.path.split("/")[1].encode(), token.encode()):
            return None
        if "text/html" not in request.headers.get("Accept", ""):
            flask.abort(403, "open the link that `asrtk enrol` printed")
        old_link = app.send_static_file("old-link.html")
        old_link.status_code = 403
        return old_link

    @app.after_request
    def with_headers(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    app.register_error_handler(Exception, _failure)
    app.register_error_handler(HTTPException, lambda error: ({"error": error.description}, error.code))


def application(routes: flask.Blueprint, token: str, port: int) -> flask.Flask:
    """The page, and the routes that it asks. Every address starts with the token."""
    app = flask.Flask(__name__, static_url_path=f"/{token}/static")
    _guard(app, token, port)
    app.add_url_rule(f"/{token}/", "page", lambda: app.send_static_file("index.html"))
    app.register_blueprint(routes, url_prefix=f"/{token}")
    # A request's thread would not otherwise know the command's options, such as the encoding of text.
    context, handle = copy_context(), app.wsgi_app
    vars(app)["wsgi_app"] = lambda *request: context.copy().run(handle, *request)
    return app


class _UnloggedRequests(WSGIRequestHandler):
    def log_request(self, *_: object) -> None:
        """Its lines would hold the token."""


def listening(routes: flask.Blueprint, port: int) -> tuple[BaseWSGIServer, str]:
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
            application(routes, token, port),
            True,
            request_handler=_UnloggedRequests,
            fd=listener.fileno(),
        )
    return server, f"http://{_LOOPBACK}:{port}/{token}/"
