"""Messages as the page shows them. The terminal gets them whole."""

import errno
import re
import traceback

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError

_OPTION = re.compile(r"`[a-z][a-z0-9_]*=[^`]*`|(?<!\w)--[a-z]")
_BEFORE_A_CLAUSE = re.compile(r"(?=; |\. |, (?:or|unless) )")


def without_options(message: str) -> str:
    """Leave out the advice to give an option, which the page's user has no way to give."""
    cause, *advice = _BEFORE_A_CLAUSE.split(message)
    kept = [clause for clause in advice if not _OPTION.search(clause)]
    return _OPTION.sub(
        lambda option: option[0].strip("`-").partition("=")[0].replace("_", " "), cause
    ) + "".join(kept)


def reported(error: Exception) -> str:
    """Log a failure, and return its cause for the page."""
    if isinstance(error, AsrtkError):
        cause = str(error)
    elif isinstance(error, OSError) and error.strerror:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        log.error("%s", "".join(traceback.format_exception(error)).rstrip())
        return f"{type(error).__name__}: {error}"
    log.error("%s", cause)
    system_error = error.__cause__ or error
    if isinstance(system_error, OSError) and system_error.errno == errno.ENOSPC:
        return f"the disk is full. Free some space, and try again ({cause})"
    return without_options(cause)
