"""What only the page asks of the dictation service."""

from typing import Any

import flask

from asrtk.web.guards import Access
from asrtk.web.openai_routes import chosen_speaker
from asrtk.web.uploads import LONGEST_DICTATION_SECONDS, uploaded_samples
from asrtk.workflows.serve.service import DictationService


def dictation_routes(service: DictationService, access: Access, is_enrolling: bool) -> flask.Blueprint:
    routes = flask.Blueprint("dictation", __name__)
    longest = min(LONGEST_DICTATION_SECONDS, service.longest_seconds - 1) or 1  # a take starts early

    @routes.post("/dictate")
    def dictate() -> dict[str, Any]:
        speaker = chosen_speaker(service, flask.request.args.get("model"))
        heard = service.transcribe(*uploaded_samples(LONGEST_DICTATION_SECONDS), speaker=speaker)
        return {"id": heard.id, "text": heard.text}

    @routes.get("/connection")
    def connection() -> dict[str, Any]:
        return {"base_url": access.base_url, "key": access.key}

    if not is_enrolling:

        @routes.get("/state")
        def state() -> dict[str, Any]:
            return {"model": service.engine.name, "longest_dictation": longest, "progress": None}

    return routes
