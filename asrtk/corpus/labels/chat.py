"""TalkBank's CHAT transcripts, reduced to the words that can be heard.

pylangacq 0.23 is not used: of an utterance with several time marks it keeps all words but only the first
times, and it takes fillers and repeated words out of its words.
"""

import re
from pathlib import Path

from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.cues import Cue, untimed_cue

_OPENING = re.compile(r"@(UTF8|Begin|PID:|Font:|Window:|Languages:|Participants:)")
_MEDIA = re.compile(r"^@Media:\s*([^,\n]+)", re.MULTILINE)
_MAIN_TIER = re.compile(r"\*([^\s:]+):(.*)", re.DOTALL)
# CLAN shows the control character as a bullet, and a copied text has that.
_TIME_MARK = re.compile(r'[\x15•·](?:%\w+:"[^"]*"_)?(\d{1,10})_(\d{1,10})-?[\x15•·]')
_REPEATED = re.compile(r"(?:<([^<>]*)>|(?<!\S)([^\s<>]+))\s*\[x (\d\d?)\]")
_CODES = re.compile(r"\[[^\[\]]*\]|\([\d:]*\.[\d.]*\)|↫[^↫]*↫|\x15[^\x15]*\x15")
_UNSPOKEN = re.compile(r"(xxx?|yyy?|www)(@.*)?|0[^\d]*|&[=*{}].*|\+[<^,+\"≈≋]")
_TERMINATOR = re.compile(r"\+\S*[.?]|[.?!,;]|[„‡]")
_WORD_MARKS = re.compile(r"^&[-+~]?|[@$].*|\([^()]*\)|[:^ˈˌ↑↓⇗↗→↘⇘∞≈≋≡∙⌈⌉⌊⌋∆∇⁎⁇°▁▔☺♋∬Ϋ∮§◉↻≠]")


def is_chat(text: str) -> bool:
    return _OPENING.match(text) is not None


def chat_recording(text: str) -> str | None:
    media = _MEDIA.search(text)
    return media[1].strip() if media else None


def chat_cues(text: str, path: Path) -> list[Cue]:
    cues: list[Cue] = []
    for number, tier in _tiers(text):
        if not tier.startswith("*"):
            continue
        if not (main := _MAIN_TIER.match(tier)) or tier.count("\x15") % 2:
            raise AsrtkError(
                f"{path}, line {number}: expected `*CHI:`, words, and whole time marks; found {tier[:80]!r}"
            )
        marks = [(int(start) / 1000, int(end) / 1000) for start, end in _TIME_MARK.findall(main[2])]
        start, end = (marks[0][0], marks[-1][1]) if marks else (0.0, None)
        if end is not None and end < start:
            raise AsrtkError(f"{path}, line {number}: an utterance cannot run from {start:g} s to {end:g} s")
        if words := _audible_words(_TIME_MARK.sub(" ", main[2])):
            cues.append(Cue(words, start, None if end == start else end, main[1]))
    timed = [cue for cue in cues if cue.end is not None]
    if cues and not timed:
        return [untimed_cue(cues, path)]
    if len(timed) < len(cues):
        log.warning(
            "%s: leaving out %s with no time mark", path, counted(len(cues) - len(timed), "utterance")
        )
    return sorted(timed, key=lambda cue: cue.start)


def _tiers(text: str) -> list[tuple[int, str]]:
    """Each with the number of its first line. It goes on until a line opens another."""
    tiers: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip(" ").startswith(("@", "*", "%")) or not tiers:
            tiers.append((number, []))
        tiers[-1][1].append(line.strip())
    return [(number, " ".join(lines)) for number, lines in tiers]


def _audible_words(coded: str) -> list[str]:
    """`(be)cause` was said as `cause`, `gonna [: going to]` as `gonna`, and a retraced word twice."""
    coded = _REPEATED.sub(lambda match: f"{match[1] or match[2]} " * int(match[3]), coded)
    words: list[str] = []
    for token in _CODES.sub(" ", coded).replace("+<", " ").replace("<", " ").replace(">", " ").split():
        if _TERMINATOR.fullmatch(token):
            if words and words[-1][-1] not in ".?!,;":
                words[-1] += "," if token in "„‡" else token[-1]
        elif not _UNSPOKEN.fullmatch(token.rstrip(".?!,") or token):
            words += re.sub(r"[+_]", " ", _WORD_MARKS.sub("", token)).split()
    return words
