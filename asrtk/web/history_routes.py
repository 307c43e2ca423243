"""Reviewing, learning and versions. `?model=` picks the speaker."""

import sqlite3
from dataclasses import asdict
from typing import Any

import flask

from asrtk.base.errors import UsageError
from asrtk.web.openai_routes import chosen_speaker
from asrtk.workflows.serve.service import DictationService
from asrtk.workflows.serve.speaker import Speaker

Answer = dict[str, Any]
_MOST_LISTED = 1000


def _shown(row: sqlite3.Row) -> Answer:
    shown = {name: row[name] for name in ("id", "time", "seconds", "heard", "text", "confidence", "language")}
    return shown | {"held_out": bool(row["is_held_out"]), "names": row["names"].splitlines()}


def _body() -> Answer:
    try:
        body = flask.request.get_json(force=True, silent=True)
    except RecursionError:
        return {}
    return body if isinstance(body, dict) else {}


def history_routes(service: DictationService) -> flask.Blueprint:
    routes, learner = flask.Blueprint("history", __name__), service.learner

    def named() -> str | None:
        model = flask.request.args.get("model") or _body().get("model")
        return chosen_speaker(service, str(model) if model else None)

    def speaker() -> Speaker:
        return service.speaker(named())

    @routes.get("/history")
    def history() -> Answer:
        arguments, kept = flask.request.args, speaker().history
        most = min(max(arguments.get("limit", 100, int), 1), _MOST_LISTED)
        rows = kept.reviewed(most) if arguments.get("reviewed") == "true" else kept.unreviewed(most)
        return {"object": "list", "data": list(map(_shown, rows))}

    @routes.get("/history/<name>")
    def utterance(name: str) -> Answer:
        return _shown(service.owner_of(name).history[name])

    @routes.get("/history/<name>/audio")
    def audio(name: str) -> flask.Response:
        return flask.Response(service.owner_of(name).history.wav(name), mimetype="audio/wav")

    @routes.put("/history/<name>")
    def correct(name: str) -> Answer:
        owner = service.owner_of(name)
        if not isinstance(text := _body().get("text"), str):
            raise UsageError('expected JSON such as {"text": "What was said."}')
        owner.correct(name, text)
        return _shown(owner.history[name])

    @routes.delete("/history/<name>")
    def delete(name: str) -> Answer:
        service.delete(name)
        return {"id": name, "deleted": True}

    @routes.get("/status")
    def status() -> Answer:
        person, options = speaker(), service.options
        # Before the version is read, so that one who sees the end of learning also sees its result.
        is_learning = learner.is_learning(person if named() else None)
        last_round = learner.last_round.get(person.name)
        return person.history.counts() | {
            "learning": is_learning,
            "progress": learner.progress if is_learning else None,
            "last_learning": last_round and asdict(last_round),
            "version": person.version,
            "model": person.name,
            "models": service.speakers,
            "names": person.names,
            "history": asdict(options.keeping) if options.keeps_history else None,
            "learns_by_itself": options.learns_by_itself,
        }

    @routes.post("/learn")
    def learn() -> tuple[Answer, int]:
        """Without a `model`, everyone who has reviewed something."""
        asked = [speaker()] if named() else list(map(service.speaker, service.speakers))
        if not (ready := [person for person in asked if person.history.counts()["reviewed"]]):
            flask.abort(409, "there is nothing to learn from; correct or confirm some utterances first")
        for person in ready:
            learner.request(person)
        return status(), 202

    @routes.get("/versions")
    def versions() -> Answer:
        person = speaker()
        current = person.version
        listed = [
            asdict(version) | {"summary": version.summary, "current": version.number == current}
            for version in person.versions.all()
        ]
        return {"object": "list", "data": listed}

    @routes.post("/versions/<int:number>/restore")
    def restore(number: int) -> Answer:
        service.restore(speaker(), number)
        return status()

    return routes
