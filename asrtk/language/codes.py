"""Which language a name or a code stands for."""

import functools
import re
from collections.abc import Iterable

from asrtk.base.errors import UsageError
from asrtk.language.words import pattern

AUTOMATIC = "auto"
# Names that Whisper's users know, and that CLDR lacks or gives to another language.
_WHISPER_NAMES = {"myanmar": "my", "nynorsk": "nn", "mandarin": "zh", "moldovan": "ro", "sinhalese": "si"}
_NO_LANGUAGE = re.compile("und|mul|mis|zxx|q[a-t][a-z]")  # valid tags, kept for other uses
_TAG = re.compile(r"([a-z]{2,3}(?:[-_][a-z]{3}(?![a-z]))?)(?:[-_.].*)?")  # pt-BR, zh-yue, de_DE.UTF-8


def _from_tag(tag: str) -> str | None:
    import langcodes

    if not (match := _TAG.fullmatch(tag)) or not langcodes.tag_is_valid(match[1]):
        return None
    code = langcodes.Language.get(match[1]).prefer_macrolanguage().language
    return "no" if code == "nb" else code  # models and CLDR's number words have Bokmål as Norwegian


def _from_name(name: str) -> str | None:
    """langcodes knows each language's name in many languages, and overlooks what follows a name."""
    import langcodes

    try:
        return _from_tag(_WHISPER_NAMES.get(name) or langcodes.find(name).to_tag().lower())
    except LookupError:
        return None


@functools.lru_cache(maxsize=4096)
def _canonical(given: str) -> str | None:
    plain = given.strip().lower().removeprefix("<|").removesuffix("|>")
    code = _from_tag(plain) or _from_name(plain)
    return None if code is None or _NO_LANGUAGE.fullmatch(code) else code


def is_automatic(given: str) -> bool:
    return given.strip().lower() == AUTOMATIC


def language_code(given: str | None) -> str | None:
    """Turn `German`, `Deutsch`, `DE`, `deu` or `de-AT` into `de`. None and `auto` leave the language open."""
    if given is None or is_automatic(given):
        return None
    if given == "en":  # without loading the tables
        return given
    if code := _canonical(given):
        return code
    raise UsageError(
        f"`language=` {given}: no such language; give a code such as de or pt-BR, a name such as German, "
        f"or {AUTOMATIC}"
    )


def matching_languages(given: str, available: Iterable[str]) -> list[str]:
    """A model's own codes for a language. Whisper has `jw` for `jv`, and MMS has one for each script."""
    by_lower_case = {code.lower(): code for code in available}
    if exact := by_lower_case.get(given.strip().lower()):
        return [exact]
    wanted = language_code(given)
    return [code for tag, code in by_lower_case.items() if wanted and _from_tag(tag) == wanted]


def matching_language(given: str, available: Iterable[str]) -> str | None:
    """The first of `matching_languages`, or None if the model lacks the language."""
    return next(iter(matching_languages(given, available)), None)


@functools.cache
def _letters_of(language: str) -> str | None:
    """A pattern for its script's. Several languages are written in both Latin and Cyrillic."""
    import langcodes

    script = langcodes.Language.get(language).maximize().script
    if script in ("Latn", "Cyrl"):
        return r"[\p{Latin}\p{Cyrillic}]"
    mixed = {"Hans": "Hani", "Hant": "Hani", "Jpan": "Hani Hira Kana", "Kore": "Hang Hani"}
    return script and "[" + "".join(rf"\p{{scx={part}}}" for part in mixed.get(script, script).split()) + "]"


def is_in_another_script(text: str, language: str) -> bool:
    """Whether it has letters, and none of the language's. Takes a code from `language_code`."""
    if language == "en" and text.isascii():  # without loading the tables
        return False
    letters = _letters_of(language)
    return letters is not None and any(map(str.isalpha, text)) and not pattern(letters).search(text)
