"""Estimating an n-gram model from text."""

import gzip
from collections import Counter
from pathlib import Path

from asrtk.base import kinds
from asrtk.base.atomic import atomic_file, atomic_text
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.corpus.labels.transcripts import by_id, transcript_entries
from asrtk.language.arpa import write_arpa
from asrtk.language.codes import language_code
from asrtk.language.kneser_ney import FALLBACK_DISCOUNTS, estimate_kneser_ney
from asrtk.language.lexicon import Spellings
from asrtk.language.lexicon_file import read_lexicon
from asrtk.language.ngrams import NGrams
from asrtk.language.spelling import commonest_spellings, with_missing_spaces, without_annotations
from asrtk.language.words import lacks_spaces, language_by_letters

_NOT_WORDS = {"<eps>", "<sil>", "!sil"}


def build_lm(
    text: Path,
    arpa: Path,
    order: int,
    lexicon: Path | None,
    ids: bool,
    exact: bool,
    language: str | None = None,
) -> tuple[NGrams, int]:
    """Returns what was written, and the number of sentences."""
    language = language_code(language)
    sentences = _read_sentences(text / "text" if text.is_dir() else text, ids)
    words = list(read_lexicon(lexicon).entries) if lexicon else []
    if not exact:
        sentences = _respelt(sentences, words, language)
    if not any(sentences):
        raise AsrtkError(f"{text}: holds no words")
    said = {word for sentence in sentences for word in sentence}
    if lexicon and said.isdisjoint(words):
        raise AsrtkError(
            f"{text} shares no word with {lexicon}: one has {sample_of(sorted(said), 3)}; "
            f"the other has {sample_of(words, 3)}"
        )
    if lexicon and (unknown := said.difference(words)):
        log.warning(
            "%s lacks %d words of the text: %s", lexicon, len(unknown), sample_of(sorted(unknown), 20)
        )
    extra = [word for word in words if word.lower() not in _NOT_WORDS]
    ngrams, discounts = estimate_kneser_ney(sentences, order, extra)
    if fixed := [str(n) for n, used in enumerate(discounts, 1) if used == FALLBACK_DISCOUNTS]:
        log.info(
            "too few rare n-grams to estimate discounts for order %s; using fixed ones", ", ".join(fixed)
        )
    if arpa.suffix == ".gz":
        with (
            atomic_file(arpa, kinds.ARPA) as temporary,
            gzip.open(temporary, "wt", 6, encoding="utf-8") as packed,
        ):
            write_arpa(packed, ngrams)
    else:
        with atomic_text(arpa, kinds.ARPA) as stream:
            write_arpa(stream, ngrams)
    return ngrams, sum(map(bool, sentences))


def _read_sentences(path: Path, ids: bool) -> list[list[str]]:
    if not ids:
        return [line.split() for _, line in read_lines(path)]
    entries = transcript_entries(path)
    try:
        return list(by_id(entries, path).values())
    except AsrtkError as error:
        raise AsrtkError(f"{error}; if the lines are plain sentences, pass `ids=False`") from None


def _respelt(sentences: list[list[str]], lexicon_words: list[str], language: str | None) -> list[list[str]]:
    """Split what lacks its spaces, and spell each word one way: as the lexicon does, or the text mostly."""
    known = {word.lower() for word in lexicon_words} | {"<unk>"}
    sentences = [without_annotations(sentence, lambda word: word.lower() in known) for sentence in sentences]
    typed = Counter(word for sentence in sentences for word in sentence)
    spellings, is_unsegmented = Spellings(lexicon_words), lacks_spaces(list(typed.elements()))
    parts, counts = {}, Counter[str]()
    for word, count in typed.items():
        parts[word] = [word] if spellings.find(word) else with_missing_spaces(word)
        if is_unsegmented:
            parts[word] = [piece for part in parts[word] for piece in spellings.segmented(part)]
        for part in parts[word]:
            counts[part] += count
    usual, respelt = commonest_spellings(counts, language or language_by_letters(typed)), {}
    for word in counts:
        resolved, unknown = spellings.resolve([word])
        respelt[word] = [usual[word]] if unknown else resolved
    return [
        [new for word in sentence for part in parts[word] for new in respelt[part]] for sentence in sentences
    ]
