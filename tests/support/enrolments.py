"""An enrolment and its dictation service, as `asrtk enrol` makes them."""

from asrtk.engines.opening import ModelChoice, open_engine
from asrtk.engines.searching import SearchSpace
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.run import Run
from asrtk.workflows.serve.service import DictationService


def enrolment(model, folder, sentences):
    """The takes go to the subfolder `takes`."""
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    (prompts := folder / "prompts").write_text("\n".join(sentences))
    return Enrolment(open_engine(model), folder / "takes", prompts, SearchSpace(), Run(1), scratch)


def service_beside(job, model):
    return DictationService(
        job.engine, ModelChoice(model), [job.takes.folder], adaptation=job.adaptation.path
    )
