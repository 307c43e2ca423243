"""Audio that the page sends."""

import flask
import numpy as np

from asrtk.base import limits

_SHORTEST_SECONDS, LONGEST_SECONDS = 0.2, 30
LONGEST_DICTATION_SECONDS = 120
_MOST_BYTES_A_SECOND = 2 * 192_000


def uploaded_samples(longest: float = LONGEST_SECONDS) -> tuple[np.ndarray, int]:
    """Bare 16-bit samples, so that no decoder of containers meets an upload."""
    flask.request.max_content_length = round(_MOST_BYTES_A_SECOND * (longest + 1))
    rate, data = flask.request.args.get("rate", 0, int), flask.request.get_data()
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE or len(data) % 2:
        flask.abort(400, "expected 16-bit samples, and their rate")
    if not _SHORTEST_SECONDS <= len(data) / 2 / rate <= longest + 1:
        flask.abort(400, f"a recording must last from {_SHORTEST_SECONDS} to {longest:g} seconds")
    return np.frombuffer(data, "<i2"), rate
