"""An enrolment, as `asrtk enrol` makes it."""

from asrtk.engines.opening import open_engine
from asrtk.engines.searching import SearchSpace
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.run import Run


def enrolment(model, folder, sentences):
    """The takes go to the subfolder `takes`."""
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    (prompts := folder / "prompts").write_text("\n".join(sentences))
    return Enrolment(open_engine(model), folder / "takes", prompts, SearchSpace(), Run(1), scratch)
