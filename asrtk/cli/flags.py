"""Messages from below name an option as Python would, such as `speaker=`. A command shows its flag."""

import re

_OPTION = re.compile(r"`([a-z][a-z0-9_]*)=(False|[\w:-]*)`")


def _flag(option: re.Match[str]) -> str:
    name, value = option[1].replace("_", "-"), option[2]
    return f"--no-{name}" if value == "False" else f"--{name} {value}".rstrip()


def with_flags(message: str) -> str:
    """`speaker=` becomes --speaker, `screen=False` --no-screen, and `context=tri` --context tri."""
    return _OPTION.sub(_flag, message)
