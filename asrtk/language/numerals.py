"""The ways in which a numeral may be read aloud. The number words come from Unicode's CLDR rules."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from asrtk.language.spelling import fold, fold_words

Readings = tuple[tuple[str, ...], ...]  # alternatives, the likeliest first
_MAX_READINGS = 24
_MAX_DIGITS = 15  # a longer number is read digit by digit
_SHARE_OF_NUMBER_WORDS = 0.7  # that a lexicon of the language has

# CLDR spells numbers only, so signs have words in these languages alone.
_SIGNS = {
    "%": "en=percent|per cent,de=prozent,fr=pour cent,es=por ciento,it=per cento,pt=por cento,nl=procent",
    "$": "en=dollars|dollar,de=dollar,fr=dollars|dollar,es=dólares|dólar,it=dollari,pt=dólares,nl=dollar",
    "€": "en=euros|euro,de=euro,fr=euros|euro,es=euros|euro,it=euro,pt=euros|euro,nl=euro",
    "£": "en=pounds|pound,de=pfund,fr=livres|livre,es=libras,it=sterline,pt=libras,nl=pond",
    "¥": "en=yen|yuan,de=yen,fr=yens,es=yenes,it=yen,nl=yen",
    "₹": "en=rupees|rupee",
    "¢": "en=cents|cent",
    "°": "en=degrees|degree,de=grad,fr=degrés|degré,es=grados,it=gradi,pt=graus,nl=graden",
    "#": "en=number,de=nummer,fr=numéro,es=número,it=numero,pt=número,nl=nummer",
    "+": "en=plus,de=plus,fr=plus,es=más,it=più,pt=mais,nl=plus",
}
_CURRENCIES = "$€£¥₹"
_SCALES = {"k": "thousand", "m": "million", "bn": "billion"}
_SCALE_WORDS = ("hundred", "thousand", "million", "billion", "trillion")
_NUMBER = r"\d+(?:[.,]\d+)*"
_MONEY = re.compile(rf"(?:us)?([{_CURRENCIES}])({_NUMBER})(k|m|bn)?(?: (\w+))?|({_NUMBER})([{_CURRENCIES}])")
_ORDINAL = re.compile(rf"({_NUMBER})(st|nd|rd|th|er|re|e|ème|te|ter|ste|de|o|a)")
_PIECES = re.compile(rf"{_NUMBER}|[^\W\d_]+(?:'[^\W\d_]+)*|[{''.join(_SIGNS)}]")


@functools.cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)


def _languages() -> list[str]:
    from unicode_rbnf import RbnfEngine

    return sorted(RbnfEngine.get_supported_languages())


def _spell_number(number: int | str, language: str, purpose: str = "CARDINAL") -> list[str]:
    """In every gender and case that the language has."""
    from unicode_rbnf import FormatPurpose
    from unicode_rbnf.engine import RbnfError

    engine, spellings = _engine(language), list[str]()
    with suppress(RbnfError, ValueError, KeyError):
        result = engine.format_number(number, FormatPurpose[purpose])
        spellings += [result.text, *result.text_by_ruleset.values()]
    if language == "en" and purpose != "YEAR" and isinstance(number, int):  # with `and`
        spellings.append("".join(engine.iter_format_number(number, f"spellout-{purpose.lower()}-verbose")))
    return [
        text.replace("\xad", "").replace("-", " ") for text in dict.fromkeys(spellings) if not has_digit(text)
    ]


def language_of(knows: Callable[[str], bool]) -> str | None:
    """The language whose number words a vocabulary has."""

    def share(language: str) -> float:
        spelt = [_spell_number(number, language) for number in range(1, 10)]
        return sum(any(all(map(knows, text.split())) for text in texts) for texts in spelt) / len(spelt)

    best = "en" if share("en") == 1 else max(["en", *_languages()], key=share)
    return best if share(best) >= _SHARE_OF_NUMBER_WORDS else None


def has_digit(word: str) -> bool:
    return not word.isalpha() and any(map(str.isnumeric, word))


def _combinations(*parts: Sequence[str]) -> list[str]:
    return [" ".join(words) for words in itertools.islice(itertools.product(*parts), _MAX_READINGS)]


class _NumeralReader:
    def __init__(self, language: str) -> None:
        self.language, self.english = language, language == "en"

    def sign(self, sign: str) -> list[str]:
        words = dict(entry.split("=") for entry in _SIGNS[sign].split(","))
        return words.get(self.language[:2], sign).split("|")

    def digits(self, digits: str) -> list[str]:
        plain = " ".join((_spell_number(int(digit), self.language) or [digit])[0] for digit in digits)
        return [plain, plain.replace("zero", "oh")] if self.english else [plain]

    def amount(self, digits: str) -> list[str]:
        if len(digits) > _MAX_DIGITS:
            return self.digits(digits)
        texts = _spell_number(int(digits), self.language)
        if self.english and len(digits) > 2:
            texts += ["a" + text[3:] for text in texts if text.startswith("one ")]
        return texts

    def whole(self, digits: str) -> list[str]:
        """A bare number may be an amount, a year, a day of the month or a code."""
        if (len(digits) > 1 and digits[0] == "0") or len(digits) > _MAX_DIGITS:
            return self.digits(digits) + self.amount(digits)
        number, texts = int(digits), self.amount(digits)
        if len(digits) == 4:
            year = _spell_number(number, self.language, "YEAR")
            texts = year + texts if 1100 <= number < 2100 else texts + year
        if self.english and len(digits) in (3, 4) and number % 100:
            texts += _combinations(self.amount(digits[:-2])[:1], self.minutes(digits[-2:]))
        if 1 <= number <= 31:
            texts += _spell_number(number, self.language, "ORDINAL")
        return texts + self.digits(digits)

    def minutes(self, digits: str) -> list[str]:
        return self.digits(digits)[::-1] if self.english and digits[0] == "0" else self.amount(digits)

    def number(self, text: str, bare: bool = False) -> list[str]:
        if text.isdecimal():
            return self.whole(text) if bare else self.amount(text)
        grouping = "," if self.english else "[.,]"
        texts = []
        if grouped := re.fullmatch(rf"([1-9]\d{{0,2}}(?:{grouping}\d\d\d)+)(?:[.,](\d+))?", text):
            whole = re.sub(r"\D", "", grouped[1])
            texts = self.decimal(whole, grouped[2]) if grouped[2] else self.amount(whole)
        groups = re.split("[.,]", text)
        if len(groups) == 2 and not (texts and self.english):
            texts += self.decimal(*groups)
        return texts or _combinations(*(self.whole(group)[:1] for group in groups))

    def decimal(self, whole: str, fraction: str) -> list[str]:
        point = [word for text in _spell_number("1.1", self.language)[:1] for word in text.split()[1:-1]] or [
            ""
        ]
        wholes = self.amount(whole)
        if self.english and whole == "0":
            wholes = [*wholes, "", "oh"]
        return _combinations(wholes, [" ".join(point)], self.digits(fraction) + self.amount(fraction)[:1])

    def money(self, sign: str, text: str, scale: str | None) -> list[str]:
        unit = self.sign(sign)
        if text == "1" and not scale:
            unit = unit[::-1]  # the singular first
        if scale or not re.search(r"[.,]\d\d$", text):
            return _combinations(self.number(text), [scale or ""], unit)
        whole, cents = self.number(text[:-3])[:2], self.amount(text[-2:])[:1]
        if text.endswith("00"):
            return _combinations(whole, unit)
        cents_with_unit = _combinations(cents, ["pence" if sign == "£" else "cents"]) if self.english else []
        if text[:-3] == "1":
            unit = unit[::-1]
        return (
            (cents_with_unit if text[:-3] == "0" else [])
            + _combinations(whole, unit, ["and"], cents_with_unit)
            + _combinations(whole, [*unit, ""], cents + cents_with_unit)
        )

    def ordinal(self, text: str) -> list[str]:
        digits = re.sub(r"\D", "", text)
        texts = _spell_number(int(digits), self.language, "ORDINAL") if len(digits) <= _MAX_DIGITS else []
        return texts + _combinations(["the"], texts) if self.english else texts

    def english_forms(self, text: str) -> list[str]:
        if time := re.fullmatch(r"(\d\d?):(\d\d)(am|pm)?", text):
            minutes = ["", "o'clock", "hundred"] if time[2] == "00" else self.minutes(time[2])
            return _combinations(self.amount(time[1]), minutes, [" ".join(time[3] or "")])
        if decade := re.fullmatch(r"(\d{1,3}0)'?s", text):
            return [re.sub("y$", "ie", year) + "s" for year in self.whole(decade[1])[:1]]
        if fraction := re.fullmatch(r"([1-9])/([2-9]|10)", text):
            part = {"2": "half", "4": "quarter"}.get(fraction[2]) or self.ordinal(fraction[2])[0]
            counts = self.amount(fraction[1])
            if fraction[1] == "1":
                counts += ["a", ""]
            else:
                part += "s"
            return _combinations(counts, [part]) + self.pieces(text)
        return []

    def pieces(self, text: str) -> list[str]:
        """As in `B12`, `10-20` and `50%`."""
        pieces = _PIECES.findall(text)
        bare = not any(piece in _SIGNS and piece not in "#+" for piece in pieces)
        parts = [
            self.number(piece, bare)
            if piece[0].isdecimal()
            else self.sign(piece)
            if piece in _SIGNS
            else [piece]
            for piece in pieces
        ]
        # First come the readings that treat all parts alike, as a telephone number is read.
        texts = [" ".join(part[place] for part in parts) for place in (0, -1) if all(parts)]
        if self.english and len(parts) > 1 and re.fullmatch(rf"{_NUMBER}[-–]{_NUMBER}\W?", text):
            texts += _combinations(parts[0][:1], ["to"], *(part[:2] for part in parts[1:]))
        return texts[:1] + _combinations(*parts)[: _MAX_READINGS - 4] + texts[1:]

    def read(self, text: str) -> list[str]:
        if money := _MONEY.fullmatch(text):
            return self.money(money[1] or money[6], money[2] or money[5], money[4] or _SCALES.get(money[3]))
        if (ordinal := _ORDINAL.fullmatch(text)) and (not self.english or len(ordinal[2]) == 2):
            return self.ordinal(ordinal[1])
        return (self.english and self.english_forms(text)) or self.pieces(text)


def is_numeral(word: str) -> bool:
    return has_digit(word) or fold(word) in _SIGNS


def with_scales_joined(words: Sequence[str]) -> list[str]:
    """`$5 million` becomes one token, since its unit is said last."""
    joined: list[str] = []
    for word in words:
        if (
            joined
            and joined[-1][0] in _CURRENCIES
            and joined[-1][-1].isdecimal()
            and fold(word) in _SCALE_WORDS
        ):
            joined[-1] += " " + word
        else:
            joined.append(word)
    return joined


@functools.lru_cache(maxsize=4096)
def readings(numeral: str, language: str) -> Readings:
    """In lower case. Empty if the language has no rules."""
    if language not in _languages():
        return ()
    text = unicodedata.normalize("NFKC", fold(numeral)).replace("⁄", "/")
    text = "".join(str(unicodedata.decimal(character, character)) for character in text)
    texts = _NumeralReader(language).read("0" + "." + text if re.fullmatch(r"\.\d+\W*", numeral) else text)
    if re.match(r"[-−]\d", numeral):
        texts = (
            _combinations(
                [word for text in _spell_number(-1, language)[:1] for word in text.split()[:1]], texts
            )
            + texts
        )
    if numeral == "0" and language == "en":
        texts.append("oh")
    split = dict.fromkeys(tuple(fold_words(reading.split())) for reading in texts if not has_digit(reading))
    return tuple(filter(None, split))[:_MAX_READINGS]
