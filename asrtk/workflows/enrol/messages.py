"""Messages as the page shows them. The terminal gets them whole."""

import re

_OPTION = re.compile(r"`[a-z][a-z0-9_]*=[^`]*`|(?<!\w)--[a-z]")
_BEFORE_A_CLAUSE = re.compile(r"(?=; |\. |, (?:or|unless) )")


def without_options(message: str) -> str:
    """Leave out the advice to give an option, which the page's user has no way to give."""
    cause, *advice = _BEFORE_A_CLAUSE.split(message)
    kept = [clause for clause in advice if not _OPTION.search(clause)]
    return _OPTION.sub(
        lambda option: option[0].strip("`-").partition("=")[0].replace("_", " "), cause
    ) + "".join(kept)
