"""Who may ask. A voice is private, so programs need the key, and the page needs this run's link."""

import ipaddress
import secrets
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import flask

LOOPBACK = "127.0.0.1"
API_PREFIX = "v1"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    return host == "localhost" or bool((address := _address(host)) and address.is_loopback)


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode(errors="replace"))


def desktop_app_headers() -> dict[str, str]:
    """CORS for programs that are built on a browser, whose origin is no web site. They too need the key."""
    request = flask.request
    origin = request.headers.get("Origin", "")
    if request.path.split("/")[1] != API_PREFIX or not origin or origin.startswith(("http:", "https:")):
        return {}
    return {
        "Access-Control-Allow-Origin": origin,
        "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
        "Access-Control-Allow-Headers": "Authorization, *",
        "Access-Control-Expose-Headers": "*",
    }


@dataclass(frozen=True)
class Access:
    key: str
    port: int
    host: str = LOOPBACK
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))  # starts the page's addresses

    @property
    def origin(self) -> str:
        """As this machine reaches it."""
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}"

    @property
    def link(self) -> str:
        return f"{self.origin}/{self.token}/"

    @property
    def base_url(self) -> str:
        return f"{self.origin}/{API_PREFIX}"

    def _is_our_host(self, header: str) -> bool:
        """Any other name may be a stranger's, made to point here."""
        try:
            parts = urlsplit(f"//{header}")
            name, port = parts.hostname or "", parts.port or 80
        except ValueError:
            return False
        is_ours = is_loopback(name) or name == self.host.lower()
        return port == self.port and (is_ours or bool(_address(name) and not is_loopback(self.host)))

    def refuse_strangers(self) -> flask.Response | None:
        request = flask.request
        first_part = request.path.split("/")[1]
        if first_part == API_PREFIX:
            if request.method == "OPTIONS" and desktop_app_headers():  # a browser asks first, without the key
                return flask.Response(status=204)
            scheme, _, key = request.headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not _is_same(key.strip(), self.key):
                flask.abort(401, "the API key is missing or wrong; the page of `asrtk serve` shows it")
            return None
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self._is_our_host(host) or origin not in (None, f"http://{host}"):
            flask.abort(403, "only the page itself may ask")
        if _is_same(first_part, self.token):
            return None
        if "text/html" not in request.headers.get("Accept", ""):
            flask.abort(403, f"open the link that asrtk printed; a program's base URL ends in /{API_PREFIX}")
        old_link = flask.current_app.send_static_file("old-link.html")
        old_link.status_code = 403
        return old_link
