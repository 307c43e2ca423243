"""What the page asks of an enrolment. Requests name takes by number and exports by toolkit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import flask

from asrtk.web.uploads import LONGEST_DICTATION_SECONDS, LONGEST_SECONDS, uploaded_samples
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.enrol.prompts import Prompt
from asrtk.workflows.enrol.takes import Takes

Answer = dict[str, Any]


def _sentence_state(prompt: Prompt, takes: Takes) -> Answer:
    latest, in_use = takes.latest(prompt.text), takes.in_use.get(prompt.text)
    if latest is None:
        state = "new"
    elif not latest.is_checked:
        state = "checking"
    else:
        state = "recorded" if latest is in_use and latest.is_usable else "doubted"
    return {
        "text": prompt.shown,
        "direction": prompt.direction,
        "state": state,
        "fault": latest.fault._asdict() if latest and latest.fault else None,
        "is_used": bool(in_use and in_use.is_usable),
        "set_aside": prompt.text in takes.set_aside,
    }


def _state(job: Enrolment) -> Answer:
    with job.takes.lock:
        return {
            "model": job.engine.name,
            "language": job.language,
            "longest": LONGEST_SECONDS,
            "longest_dictation": LONGEST_DICTATION_SECONDS,
            "prompts": [_sentence_state(prompt, job.takes) for prompt in job.prompts],
            "takes": len(job.takes.usable()),
            "other_recordings": job.other_recordings,
            "progress": job.progress,
            "result": job.result,
            "exports": job.export_targets,
        }


def enrol_routes(job: Enrolment) -> flask.Blueprint:
    """Those that change something answer with the new state."""
    routes = flask.Blueprint("enrol", __name__)

    def sentence(number: int) -> str:
        return job.prompts[number].text if number < len(job.prompts) else flask.abort(404, "no such sentence")

    def require_idle() -> None:
        if job.progress is not None:
            flask.abort(409, "wait until adapting has ended")

    @contextmanager
    def changing() -> Iterator[None]:
        with job.takes.lock:
            require_idle()
            yield

    @routes.get("/state")
    def state() -> Answer:
        return _state(job)

    @routes.get("/takes/<int:number>")
    def listen(number: int) -> flask.Response:
        with job.takes.lock:
            take = job.takes.latest(sentence(number)) or flask.abort(404, "not recorded")
            return flask.Response(take.path.read_bytes(), mimetype="audio/wav")

    @routes.put("/takes/<int:number>")
    def record(number: int) -> Answer:
        samples, rate = uploaded_samples()
        with changing():
            job.record(sentence(number), samples, rate)
        return state()

    @routes.delete("/takes/<int:number>")
    def discard(number: int) -> Answer:
        with changing():
            job.takes.discard(sentence(number))
        return state()

    @routes.post("/takes/<int:number>/accept")
    def accept(number: int) -> Answer:
        with changing():
            job.takes.accept(sentence(number))
        return state()

    @routes.post("/takes/<int:number>/restore")
    def restore(number: int) -> Answer:
        with changing():
            job.restore(sentence(number))
        return state()

    @routes.post("/adapt")
    def adapt() -> Answer:
        with changing():
            job.start_adapting()
        return state()

    @routes.post("/compare")
    def compare() -> Answer:
        require_idle()
        return dict(zip(("before", "after"), job.compare(*uploaded_samples()), strict=True))

    @routes.route("/exports/<toolkit>", methods=["GET", "POST"])
    def export(toolkit: str) -> Answer | flask.Response:
        """POST only makes the file, so that the page can show a failure, as a download cannot."""
        require_idle()
        if toolkit not in job.export_targets:
            flask.abort(404, "no such export")
        path = job.exported(toolkit)
        if flask.request.method == "POST":
            return {"name": path.name, "bytes": path.stat().st_size}
        return flask.send_file(path, as_attachment=True)

    return routes
