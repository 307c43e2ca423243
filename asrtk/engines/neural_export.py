"""What an export of a network can carry of the user's words and text, beside the weights."""

from itertools import accumulate
from pathlib import Path

from asrtk.adaptation.steps import Terms
from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.batch import log
from asrtk.neural.exporting import PROMPT
from asrtk.toolkits.exporting import warn_of_unexported

_PROMPT_BYTES = 500  # Whisper takes 223 tokens, and a token of a name holds two or three bytes
_PROMPT_USES = {"faster-whisper": "as its hotwords", "whisper.cpp": "as its initial prompt"}


def export_terms(terms: Terms, runtime: str, out: Path, takes_prompt: bool) -> None:
    """The prompt goes into the folder `out`, or beside the file."""
    warn_of_unexported(terms, runtime, carries_terms=takes_prompt)
    if not (terms.terms and takes_prompt):
        return
    sizes = accumulate(len(f"{term}, ".encode()) for term in terms.terms)
    fitting = terms.terms[: sum(size <= _PROMPT_BYTES for size in sizes) or 1]
    path = out / PROMPT if out.is_dir() else out.with_name(f"{out.stem}.{PROMPT}")
    with atomic_text(path, kinds.TEXT) as stream:
        stream.write(", ".join(fitting) + "\n")
    use = _PROMPT_USES.get(runtime, "through the processor's get_prompt_ids")
    log.info("%s holds your terms; give its text to %s %s", path, runtime, use)
    if len(fitting) < len(terms.terms):
        log.warning("only the first %d of your %d terms fit in a prompt", len(fitting), len(terms.terms))
