"""The sentences that a person reads, and their language."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.base.text import read_lines, tidy
from asrtk.engines.interface import Engine
from asrtk.language.codes import language_code
from asrtk.language.terms import occurrences
from asrtk.language.words import unit_texts

# Ordered so that each adds the most phones that those before it have least.
ENGLISH = Path(__file__).with_name("prompts.txt")
_CARRIERS = ("Tell me more about {} today.", "I wrote {} on the list.", "We often talk about {} at home.")
_LONGEST = 300  # characters; a take is at most half a minute
_DIRECTIONS = {"L": "ltr", "R": "rtl", "AL": "rtl"}  # by Unicode's class of a letter or mark
_DIRECTION_MARKS = "\u200e\u200f\u061c"
_SURE_LANGUAGE = 0.8  # ten sentences of each of 17 languages reach 0.89; a few words do not
# With more unusable, the file is in another language, and the rest passed by luck.
_MOST_UNUSABLE_SHARE = 1 / 3


class Prompt(NamedTuple):
    text: str  # the transcript
    shown: str  # with the marks that set the direction of its parts
    direction: str  # ltr or rtl


def _words_by_direction(text: str) -> Counter[str]:
    of_letters = ((_DIRECTIONS.get(unicodedata.bidirectional(c)) for c in word) for word in text.split())
    return Counter(filter(None, (next(filter(None, letters), None) for letters in of_letters)))


def direction_of(text: str, usual: str = "ltr") -> str:
    """A leading mark decides. Otherwise a text in both directions takes the usual one, or its words'."""
    if text.startswith(tuple(_DIRECTION_MARKS)):
        return _DIRECTIONS[unicodedata.bidirectional(text[0])]
    words = _words_by_direction(text)
    return "rtl" if words["rtl"] and (usual == "rtl" or words["rtl"] >= words["ltr"]) else "ltr"


def _plain(line: str) -> str:
    return " ".join(tidy(line).split())


def _read_sentences(path: Path) -> list[str]:
    lines = [(number, " ".join(line.split())) for number, line in read_lines(path, verbatim=True)]
    if too_long := [number for number, line in lines if len(line) > _LONGEST]:
        raise AsrtkError(
            f"{path}, line {too_long[0]}: too long to read in one take; put one sentence on a line"
        )
    if not (sentences := list({_plain(line): line for _, line in lines if _plain(line)}.values())):
        raise AsrtkError(f"{path}: holds no sentences; expected one a line")
    return sentences


def prompts_for(path: Path | None, terms: Sequence[str]) -> list[Prompt]:
    """Every third holds a term that the others lack. Among a file's prompts, the term stands alone."""
    given = _read_sentences(path or ENGLISH)
    whole_text = _plain(" ".join(given))
    held = {occurrence.term for occurrence in occurrences(unit_texts(whole_text), terms)}
    added = [
        term if path else _CARRIERS[at % len(_CARRIERS)].format(term)
        for at, term in enumerate(terms)
        if term not in held
    ]
    sentences, usual = [], direction_of(whole_text)
    for at in range(max(len(given), len(added))):
        sentences += given[2 * at : 2 * at + 2] + added[at : at + 1]
    return [Prompt(_plain(sentence), sentence, direction_of(sentence, usual)) for sentence in sentences]


def usable_prompts(prompts: Sequence[Prompt], engine: Engine, path: Path | None) -> list[Prompt]:
    """Those that the model could learn from, so that none is read aloud in vain."""
    causes = {}
    for prompt in prompts:
        try:
            engine.check_words(prompt.text.split())
        except UtteranceError as error:
            causes[prompt] = f'"{prompt.text}" ({error})'
    source = path or "the built-in English sentences"
    if len(causes) > _MOST_UNUSABLE_SHARE * len(prompts):
        raise AsrtkError(
            f"{source}: {engine.name} cannot learn from {len(causes)} of "
            f"{counted(len(prompts), 'sentence')}, such as {next(iter(causes.values()))}. Give `prompts=` in "
            "the model's language, or choose a model for yours, such as openai/whisper-base"
        )
    for cause in causes.values():
        log.warning("%s: leaving out %s", source, cause)
    return [prompt for prompt in prompts if prompt not in causes]


def _written_language(prompts: Sequence[Prompt]) -> str | None:
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    identifier = LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)
    code, probability = identifier.classify(" ".join(prompt.text for prompt in prompts).lower())
    return code if probability >= _SURE_LANGUAGE else None


def language_for(prompts: Sequence[Prompt], engine: Engine, path: Path | None) -> str | None:
    """What to listen for. Left to detect it in a short take, Whisper mistakes an accent for a language."""
    chosen = engine.spoken_language(None)
    if chosen and path:
        return chosen
    written = _written_language(prompts) if path else "en"
    if chosen:
        if language_code(chosen) != written:
            log.warning("the built-in sentences are English; give `prompts=` in the language %s", chosen)
        return chosen
    try:
        return engine.spoken_language(written)
    except UsageError:
        log.warning("the sentences seem to be in the language %s, which %s lacks", written, engine.name)
        return None
