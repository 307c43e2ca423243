"""The ways in which a numeral may be read aloud. The number words come from Unicode's CLDR rules."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from asrtk.language.spelling import bare, compound_parts, fold, fold_words
from asrtk.language.words import is_unspaced_language, pattern

Readings = tuple[tuple[str, ...], ...]  # alternatives, the likeliest first
_MAX_READINGS = 24
_MAX_DIGITS = 15  # a longer number is read digit by digit
_SHARE_OF_NUMBER_WORDS = 0.7  # that a lexicon of the language has

# CLDR spells numbers only, so signs have words in these languages alone.
_SIGNS = {
    "%": "en=percent|per cent,de=prozent,fr=pour cent,es=por ciento,it=per cento,pt=por cento,nl=procent,"
    "ar=بالمئة|في المئة,fa=درصد,hi=प्रतिशत|फीसदी,ja=パーセント,ko=퍼센트|프로,pl=procent,sv=procent,"
    "ru=процентов|процента|процент,th=เปอร์เซ็นต์",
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
_PERCENT_FIRST = {"zh": "百分之", "yue": "百分之", "tr": "yüzde", "th": "ร้อยละ"}  # said before the number
_YEARS_BY_DIGIT = ("zh", "yue", "ja")  # unicode-rbnf leaves out their zeros
_CURRENCIES = "$€£¥₹"
_SCALES = {"k": "thousand", "m": "million", "bn": "billion"}
_SCALE_WORDS = ("hundred", "thousand", "million", "billion", "trillion")
_NUMBER = r"\d+(?:[.,]\d+)*"
_MONEY = re.compile(rf"(?:us)?([{_CURRENCIES}])({_NUMBER})(k|m|bn)?(?: (\w+))?|({_NUMBER})([{_CURRENCIES}])")
_ORDINAL = re.compile(rf"({_NUMBER})(st|nd|rd|th|er|re|e|ème|te|ter|ste|de|o|a)")
_PERCENTAGE = re.compile(rf"%({_NUMBER})|({_NUMBER})%")
_LETTERS = r"[\p{L}\p{M}]+"
_PIECES = rf"{_NUMBER}|{_LETTERS}(?:'{_LETTERS})*|[{''.join(_SIGNS)}]"
_PLAIN_SIGNS = str.maketrans("⁄٪٫٬", "/%.,")
_NUMERALS_TRIED = 20  # to tell their language


@functools.cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)


@functools.cache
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
        re.sub("[\xad\u200b]", "", text).replace("-", " ").strip()
        for text in dict.fromkeys(spellings)
        if not has_digit(text)
    ]


def language_of(knows: Callable[[str], bool]) -> str | None:
    """The language whose number words a vocabulary has."""

    def share(language: str) -> float:
        spelt = [_spell_number(number, language) for number in range(1, 10)]
        return sum(any(all(map(knows, text.split())) for text in texts) for texts in spelt) / len(spelt)

    best = "en" if share("en") == 1 else max(["en", *_languages()], key=share)
    return best if share(best) >= _SHARE_OF_NUMBER_WORDS else None


def language_of_numerals(words: Sequence[str]) -> str | None:
    """The language in which these words spell out the numerals among them. English wins a tie."""
    numerals = list(dict.fromkeys(filter(is_numeral, words)))[:_NUMERALS_TRIED]
    vocabulary = set(fold_words(words))

    def letters_found(language: str) -> int:
        spelt = (fold_words(reading) for numeral in numerals for reading in readings(numeral, language))
        return sum(len("".join(reading)) for reading in spelt if vocabulary.issuperset(reading))

    return (
        max(["en", *(code for code in _languages() if "_" not in code)], key=letters_found)
        if numerals
        else None
    )


def reads_numerals(language: str) -> bool:
    return language in _languages()


def has_digit(word: str) -> bool:
    """Chinese number characters are words, not digits."""
    return not word.isalpha() and any(unicodedata.category(c)[0] == "N" and c != "〇" for c in word)


def _around_one(text: str, language: str) -> str:
    """What is left of `minus one` or `one point one` without the ones."""
    one = "|".join(map(re.escape, sorted(_spell_number(1, language), key=len, reverse=True)))
    return re.sub(f"^(?:{one})|(?:{one})$", "", text).strip()


def _combinations(*parts: Sequence[str]) -> list[str]:
    return [" ".join(words) for words in itertools.islice(itertools.product(*parts), _MAX_READINGS)]


class _NumeralReader:
    def __init__(self, language: str) -> None:
        self.language, self.english = language, language == "en"
        self.code = language.partition("_")[0]  # without its region or script

    def sign(self, sign: str) -> list[str]:
        words = dict(entry.split("=") for entry in _SIGNS[sign].split(","))
        return words.get(self.code, sign).split("|")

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
            by_digit = self.code in _YEARS_BY_DIGIT
            year = self.digits(digits) if by_digit else _spell_number(number, self.language, "YEAR")
            texts = year + texts if 1100 <= number < 2100 else texts + year
        if self.english and len(digits) in (3, 4) and number % 100:
            texts += _combinations(self.amount(digits[:-2])[:1], self.minutes(digits[-2:]))
        if 1 <= number <= 31:
            texts += _spell_number(number, self.language, "ORDINAL")
        return texts + self.digits(digits)

    def minutes(self, digits: str) -> list[str]:
        return self.digits(digits)[::-1] if self.english and digits[0] == "0" else self.amount(digits)

    def number(self, text: str, is_bare: bool = False) -> list[str]:
        if text.isdecimal():
            return self.whole(text) if is_bare else self.amount(text)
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
        point = [
            " ".join(text.split()[1:-1]) or _around_one(text, self.language)
            for text in _spell_number("1.1", self.language)[:1]
        ]
        wholes = self.amount(whole)
        if self.english and whole == "0":
            wholes = [*wholes, "", "oh"]
        return _combinations(wholes, point or [""], self.digits(fraction) + self.amount(fraction)[:1])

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
        pieces = pattern(_PIECES).findall(text)
        is_bare = not any(piece in _SIGNS and piece not in "#+" for piece in pieces)
        parts = [
            self.number(piece, is_bare)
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
        if not self.english and len(parts) == 2 and pieces[0].isdecimal() and pieces[1].isalpha():
            # An ending stays on its number, as in Turkish 2024'te.
            texts += [number + pieces[1] for number in parts[0][:4]]
        return texts[:1] + _combinations(*parts)[: _MAX_READINGS - 4] + texts[1:]

    def read(self, text: str) -> list[str]:
        if self.code in _PERCENT_FIRST and (percentage := _PERCENTAGE.fullmatch(text)):
            amounts = self.number(percentage[1] or percentage[2])
            return _combinations([_PERCENT_FIRST[self.code]], amounts) + _combinations(
                amounts, self.sign("%")
            )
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


def _texts(numeral: str, language: str) -> list[str]:
    text = bare(numeral).translate(_PLAIN_SIGNS)
    text = "".join(str(unicodedata.decimal(character, character)) for character in text)
    texts = _NumeralReader(language).read("0." + text if re.fullmatch(r"\.\d+\W*", numeral) else text)
    if re.match(r"[-−]\d", numeral):
        minus = [_around_one(spelt, language).split(" ")[0] for spelt in _spell_number(-1, language)[:1]]
        texts = _combinations(minus, texts) + texts
    return [*texts, "oh"] if numeral == "0" and language == "en" else texts


@functools.lru_cache(maxsize=4096)
def readings(numeral: str, language: str) -> Readings:
    """In lower case, as any region says them. Empty if the language has no rules."""
    if not reads_numerals(language):
        return ()
    regions = [code for code in _languages() if code.startswith(language + "_") and language != "en"]
    texts = [text for code in (language, *regions) for text in _texts(numeral, code) if not has_digit(text)]
    if is_unspaced_language(language.partition("_")[0]):
        texts = [text.replace(" ", "") for text in texts if "%" not in text]
    split = (tuple(bare(part) for word in text.split() for part in compound_parts(word)) for text in texts)
    return tuple(filter(None, dict.fromkeys(split)))[:_MAX_READINGS]
