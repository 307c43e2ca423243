"""How Sphinx and HTK mark up a word, in dictionaries and transcripts alike."""

import re

_VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")
_HTK_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")


def without_variant_number(word: str) -> str:
    """Turn Sphinx's `read(2)` into `read`."""
    return _VARIANT_NUMBER.sub("", word) if word.endswith(")") else word


def htk_name(field: str) -> str:
    """Undo HTK's quoting and escapes. A lone leading quote, as in 'EM, is kept."""
    if len(field) > 2 and field[0] == field[-1] == '"':
        field = field[1:-1]
    if "\\" not in field:
        return field
    raw = _HTK_ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], field.encode())
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
