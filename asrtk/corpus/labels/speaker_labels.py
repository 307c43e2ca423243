"""Telling `Speaker 1:`, `[SPEAKER_00]` and `Anna Smith:` from words that happen to precede a colon."""

import re
import unicodedata
from collections.abc import Sequence

_SPEAKER = (
    "speaker|spk|spkr|participant|person|voice|guest|sprecher(?:in)?|spreker|locuteur|locutrice|intervenante?"
    "|hablante|orador|falante|locutor|interlocutor|parlante|relatore|talare|mówca|konuşmacı|спикер|говорящий"
    "|说话人|說話人|发言人|發言人|話者|화자|참석자"
)
_NUMBERED = rf"(?i:{_SPEAKER})(?:[ _#-]{{0,2}}\d{{1,3}}|[ _-][A-Z])"
_ANONYMOUS = re.compile(
    rf"{_NUMBERED}|[SP]\d{{1,3}}|CHI|MOT|FAT|PAR\d?|INV\d?"  # the last are CHAT's codes for roles
    rf"|(?i:{_SPEAKER}|(?:unknown|unidentified|male|female)[ _]speaker|speaker \?|unknown"
    r"|interviewe[re]|moderator|respondent|narrator)"
)
_LABEL = re.compile(
    r"(?:\[(?P<square>[^\[\]]{1,40})\]|\((?P<round>[^()]{1,40})\)|<(?P<angle>[^<>]{1,40})>"
    r"|【(?P<wide>[^【】]{1,40})】)\s*(?P<colon>[:：]?)\s*"
    r"|\*{0,2}(?P<bare>[^:：\t*]{1,40}?)(?: \([^()]{1,30}\))?\*{0,2} ?"
    r"(?:：|:(?!\d|//)|(?P<tab>\t))\*{0,2}\s*"
)
_DASHED_LABEL = re.compile(rf"({_NUMBERED}) [-–—] ")
_LATER_LABEL = re.compile(rf"(?<=[.?!…。？！\"”])\s*(?=\[?{_NUMBERED}\]? ?[:：])|\s+(?=\[{_NUMBERED}\])")
_PARTICLES = re.compile(r"v[ao]n|de[lnr]?|d[aiou]s?|l[ae]|ten|ter|bin|binti|ibn|al|el|y|zu|(al-|el-|d['’]).+")
_TITLE = re.compile(r"(Dr|Dra|Prof|Mr|Mrs|Ms|Mx|Sr|Sra|Jr|St|Rev|Sen|Gov|Hr|Fr|\w(\.\w)*)\.", re.IGNORECASE)
# Words that open or close a remark such as `Note:`, `Chapter One:` or `She Said:`.
_NOT_A_NAME = re.compile(
    r"(the|this|that|my|our|your|dear|he|she|we|it|they|and|but|so|der|die|das|ein|eine|les?|una?|une) .*"
    r"|(chapter|part|step|section|lesson|rule|tip|question|number|example|episode|act|scene|day|week|book"
    r"|figure|table|exercise|option|phase|level|kapitel|teil|schritt|chapitre|capítulo|capitolo|глава)\b.*"
    r"|(.* )?(notes?|warning|caution|attention|remember|important|news|update|answer|fact|reminder|title|date"
    r"|subject|re|ps|summary|conclusion|first|second|third|finally|look|listen|said|says|asked|time|duration"
    r"|transcript|achtung|hinweis|frage|antwort|beispiel|remarque|nota|atención|внимание|例如|比如|注意)"
    r"|.+[说說道曰问問是]",
    re.IGNORECASE,
)
_MOST_NAME_WORDS = 4
_LONGEST_CASELESS_NAME = 16  # characters
_LONGEST_UNSPACED_NAME = 6  # wide characters, as in Chinese and Japanese
_LEAST_SHARE_LABELLED = 0.25  # of the lines of a dialogue that does not open with a label


def is_anonymous(speaker: str) -> bool:
    """Whether it is a number or a role, which another recording may give to another person."""
    return _ANONYMOUS.fullmatch(speaker) is not None


def may_be_name(text: str) -> bool:
    if is_anonymous(text):
        return True
    words = text.replace(", ", " ", 1).split()  # Smith, Anna
    if not (0 < len(words) <= _MOST_NAME_WORDS and text[0].isalpha()) or _NOT_A_NAME.fullmatch(text):
        return False
    if any(unicodedata.category(sign)[0] in "PS" and sign not in ".'’-_·・#" for sign in "".join(words)):
        return False
    if any(word.endswith(".") and not _TITLE.fullmatch(word) for word in words):
        return False
    if text.lower() == text.upper():
        is_unspaced = unicodedata.east_asian_width(text[0]) == "W"
        return len(text) <= (_LONGEST_UNSPACED_NAME if is_unspaced else _LONGEST_CASELESS_NAME)
    return not words[-1][0].islower() and all(
        not word[0].islower() or _PARTICLES.fullmatch(word) for word in words
    )


def split_at_labels(line: str) -> list[str]:
    """Several turns may have been typed on one line."""
    return [part for part in _LATER_LABEL.split(line) if part]


def _has_lower_case_names(lines: Sequence[str]) -> bool:
    """Such as the user names of a meeting: most lines open with one, and they come back."""
    names = [label["bare"] for line in lines if (label := _LABEL.match(line)) and label["bare"]]
    return 2 * len(names) > len(lines) and len(set(names)) < len(names)


def _possible_label(line: str, any_case: bool) -> tuple[str, str, bool] | None:
    """The name, the rest of the line, and whether it is a label whatever the other lines hold."""
    if dashed := _DASHED_LABEL.match(line):
        return dashed[1], line[dashed.end() :], True
    if not (label := _LABEL.match(line)):
        return None
    name = (label["bare"] or label["square"] or label["round"] or label["angle"] or label["wide"]).strip()
    rest = line[label.end() :]
    if label["tab"] and (not rest or "\t" in rest or rest[0].islower() or rest.isupper()):
        return None  # the tab parts words, not the columns of a table
    if is_anonymous(name) and (label["bare"] or label["colon"] or re.fullmatch(_NUMBERED, name)):
        return name, rest, True
    if not may_be_name(name.title() if any_case else name):
        return None
    if label["bare"]:
        return name, rest, False
    return (name, rest, True) if label["colon"] or label["wide"] else None  # [Music] is an annotation


def split_labels(lines: Sequence[str], *, are_recordings: bool = False) -> list[tuple[str | None, str]]:
    """Each line's speaker, if it opens with a label, and the rest of it.

    `Anna:` may be a word, so it counts only among other labels. A full name may open a text alone, and a
    name in capitals may stand anywhere. If the lines `are_recordings`, their order shows nothing.
    """
    any_case = not are_recordings and _has_lower_case_names(lines)
    labels = [_possible_label(line, any_case) for line in lines]
    label_count = sum(label is not None for label in labels)
    opens_with_label = bool(labels) and labels[0] is not None and not are_recordings
    is_dialogue = label_count > 1 and (opens_with_label or label_count >= _LEAST_SHARE_LABELLED * len(lines))
    if are_recordings:  # a speaker returns, while the topics of `Berlin: …` and `Sport: …` do not
        is_dialogue = is_dialogue and len({label[0] for label in labels if label}) < label_count
    split: list[tuple[str | None, str]] = []
    for index, (line, label) in enumerate(zip(lines, labels, strict=True)):
        name, rest, is_certain = label or ("", line, False)
        is_full_name = (index == 0 or are_recordings) and " " in name and name.lower() != name.upper()
        is_in_capitals = len(name) > 1 and name.isupper() and not are_recordings
        may_stand_alone = (is_full_name or is_in_capitals) and not line.startswith(name + "\t")
        is_label = label and (is_certain or is_dialogue or may_stand_alone)
        split.append((name, rest) if is_label else (None, line))
    return split
