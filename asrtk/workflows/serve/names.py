"""The names in a correction or a prompt, as entries of a word list.

A listed word is listened for, and always spelt as listed, so a common word must not become one.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from itertools import groupby

from rapidfuzz.distance import Levenshtein

from asrtk.language.frequencies import list_name
from asrtk.language.phrases import ends_sentence
from asrtk.language.spelling import fold, strip_punctuation
from asrtk.language.words import has_unspaced_script, unit_texts

# On Zipf's scale, where 3 is once in a million words. In English, "mark" is 5, "Catherine" 4, "Oona" 2.
_COMMON, _UNCOMMON, _RARE = 4.5, 3.0, 2.0
_LONGEST_WORD, _MOST_CHARACTERS, _MOST_LISTED_WORDS = 40, 6, 3
_PLAIN_WORD = re.compile(r"[^\s=⇒→]+")  # an arrow would make the entry a replacement


def _frequency(word: str, language: str | None) -> float | None:
    """None where there is no list of the language's words."""
    if language == "ko" or not find_spec("wordfreq"):  # Korean needs a tokeniser
        return None
    import wordfreq

    name = list_name(language)
    return float(wordfreq.zipf_frequency(word, name)) if name else None


def _is_name(units: Sequence[str], place: int, language: str | None) -> bool:
    word = strip_punctuation(units[place])
    frequency = _frequency(word, language)
    has_capitals = word != word.lower() and not "".join(units).isupper()
    if has_capitals and (word[1:] != word[1:].lower() or (place and not ends_sentence(units[place - 1]))):
        return frequency is None or frequency < _COMMON
    return frequency is not None and frequency < (_UNCOMMON if has_capitals else _RARE)


def _could_be_listed(word: str) -> bool:
    return (
        1 < len(word) <= _LONGEST_WORD and any(map(str.isalpha, word)) and bool(_PLAIN_WORD.fullmatch(word))
    )


def _changes(before: Sequence[str], after: Sequence[str]) -> Iterator[tuple[Sequence[str], range]]:
    """Each stretch that differs: what stood there, and its places now."""
    blocks = Levenshtein.opcodes(*(list(map(strip_punctuation, units)) for units in (before, after)))
    for is_equal, group in groupby(blocks, lambda block: block.tag == "equal"):
        if not is_equal:
            first, *_, last = 2 * list(group)
            yield before[first.src_start : last.src_end], range(first.dest_start, last.dest_end)


def corrected_names(heard: str, text: str, language: str | None, is_new: Callable[[str], bool]) -> list[str]:
    """`is_new` says whether the model cannot write a word at all.

    Where a name was heard as something that is no word, that is replaced from now on.
    """
    units, entries = unit_texts(text), []
    for wrong, places in _changes(unit_texts(heard), units):
        words = [strip_punctuation(units[place]) for place in places]
        if words and all(map(has_unspaced_script, words)):
            if wrong and 1 < len(words) <= _MOST_CHARACTERS:
                entries.append("".join(words))
            continue
        names = [
            word
            for word, place in zip(words, places, strict=True)
            if _could_be_listed(word) and (_is_name(units, place, language) or is_new(word))
        ]
        entries += names
        if len(wrong) == len(words) == len(names) == 1 and _could_be_listed(strip_punctuation(wrong[0])):
            frequency = _frequency(wrong[0], language)
            if frequency is not None and frequency < _RARE and fold(wrong[0]) != fold(names[0]):
                entries.append(f"{strip_punctuation(wrong[0])} => {names[0]}")
    return list(dict.fromkeys(entries))


def listed_in(prompt: str) -> list[str]:
    """Dictation programs send their dictionary as a prompt, with commas between. Prose gives nothing."""
    items = [item.split() for item in re.split(r"[,;\n，、]", prompt.rpartition(": ")[2].strip().rstrip("."))]
    if any(len(unit_texts(words)) > _MOST_CHARACTERS or len(words) > _MOST_LISTED_WORDS for words in items):
        return []
    return [" ".join(words) for words in items if words and all(map(_PLAIN_WORD.fullmatch, words))]


def names_in(prose: str, language: str | None) -> list[str]:
    return corrected_names("", prose, language, lambda _: False)
