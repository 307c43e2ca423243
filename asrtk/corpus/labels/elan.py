"""ELAN's annotation files.

pympi 1.71 is not used: it fails on a file that names no schema, and reads only from a path.
"""

import html
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING
from urllib.parse import unquote

from asrtk.base.errors import AsrtkError
from asrtk.base.text import tidy
from asrtk.corpus.labels.cues import Cue, Tier, speakers_phrases
from asrtk.corpus.labels.tiers import OTHER_TIER, WORD_TIER, share_intervals

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# Toolbox's and FLEx's names, which field linguists bring to ELAN.
_TEXT_TIER = re.compile(r"(?<![a-z])(tx|txt|trs|orth|speech)(?![a-z])", re.IGNORECASE)
_UNSPOKEN_TIER = re.compile(
    r"(?<![a-z])(ref|id|ft[a-z]?|f[en]|g[eln]|gls|mb|ps|nt|lit|segnum|title|ipa|gaze|hand|head)(?![a-z])"
    r"|morph|gest|übersetz|traduc",
    re.IGNORECASE,
)
_MEDIA_URL = re.compile(r'MEDIA_URL="([^"]+)"')


@dataclass(frozen=True)
class _ElanTier:
    name: str
    participant: str
    root: str  # the independent tier that it hangs from, or itself
    intervals: Tier
    rank: int  # 3 if named as a transcript, 2 if independent, 1 if named as words, 0 if nothing speaks for it


def is_elan(text: str) -> bool:
    return text.startswith("<") and "<ANNOTATION_DOCUMENT" in text[:2000]


def elan_recording(text: str) -> str | None:
    url = _MEDIA_URL.search(text)
    return PureWindowsPath(unquote(html.unescape(url[1]))).name if url else None


def elan_cues(text: str, path: Path) -> list[Cue]:
    from xml.etree import ElementTree

    if "<!ENTITY" in text:
        raise AsrtkError(f"{path}: declares XML entities, which ELAN never does")
    try:
        document = ElementTree.fromstring(text)
        tiers = _tiers(document)
    except ElementTree.ParseError as error:
        raise AsrtkError(f"{path}, line {error.position[0]}: the ELAN file is damaged or cut off") from None
    except (KeyError, ValueError, OverflowError, RecursionError) as error:
        raise AsrtkError(f"{path}: the ELAN file has a missing or wrong time or reference: {error}") from None
    labelled_names = [
        tier.get("TIER_ID", "")
        for tier in document.iterfind("TIER")
        if any("".join(value.itertext()).strip() for value in tier.iter("ANNOTATION_VALUE"))
    ]
    by_speaker = _by_speaker(tiers)
    if labelled_names and not by_speaker:
        raise AsrtkError(
            f"{path}: unclear which tiers hold the words ({', '.join(labelled_names)}); "
            "put `transcription` in the name of one for each participant"
        )
    return speakers_phrases(by_speaker)


def _tiers(document: "Element") -> list[_ElanTier]:
    """Those that have text and may be speech."""
    media = sorted(
        document.iter("MEDIA_DESCRIPTOR"),
        key=lambda media: not media.get("MIME_TYPE", "").startswith("audio"),
    )
    origin = float(media[0].get("TIME_ORIGIN", 0)) if media else 0
    times = {
        slot.attrib["TIME_SLOT_ID"]: (int(value) + origin) / 1000
        if (value := slot.get("TIME_VALUE"))
        else None
        for slot in document.iter("TIME_SLOT")
    }
    annotations = {item.attrib["ANNOTATION_ID"]: item for item in document.iterfind("TIER/ANNOTATION/*")}
    elements = {tier.attrib["TIER_ID"]: tier for tier in document.iterfind("TIER")}
    coded_types = {
        kind.get("LINGUISTIC_TYPE_ID")
        for kind in document.iter("LINGUISTIC_TYPE")
        if kind.get("CONTROLLED_VOCABULARY_REF")
    }

    def root_of(name: str) -> str:
        return root_of(parent) if (parent := elements[name].get("PARENT_REF")) else name

    def span_of(annotation: "Element") -> tuple[float | None, float | None]:
        if parent := annotation.get("ANNOTATION_REF"):
            return span_of(annotations[parent])
        return times[annotation.attrib["TIME_SLOT_REF1"]], times[annotation.attrib["TIME_SLOT_REF2"]]

    tiers = []
    for name, element in elements.items():
        kind, root = element.get("LINGUISTIC_TYPE_REF", ""), root_of(name)
        participant = (element.get("PARTICIPANT") or elements[root].get("PARTICIPANT") or "").strip()
        role = name.partition("@")[0] if name != participant else ""
        is_named_as_text = WORD_TIER.search(role) or _TEXT_TIER.search(role)
        if kind in coded_types or any(
            OTHER_TIER.search(label) or _UNSPOKEN_TIER.search(label)
            for label in [role, kind if name != root and not is_named_as_text else ""]
        ):
            continue
        is_text = is_named_as_text or (name != root and (WORD_TIER.search(kind) or _TEXT_TIER.search(kind)))
        rank = 1 if "word" in role.lower() else 3 if is_text else 2 if name == root else 0
        pieces = [
            (*span_of(annotation), tidy(annotation.findtext("ANNOTATION_VALUE") or ""))
            for annotation in element.iterfind("ANNOTATION/*")
        ]
        if rank and (intervals := _intervals(pieces)):
            tiers.append(_ElanTier(name, participant, root, intervals, rank))
    return tiers


def _intervals(pieces: list[tuple[float | None, float | None, str]]) -> Tier:
    """The parts of a subdivided annotation share its times, or have none between them. They are joined."""
    intervals: Tier = []
    open_start, texts = None, []
    for start, end, text in pieces:
        open_start = open_start if start is None else start
        texts.append(text)
        if open_start is None or end is None:
            continue
        if not 0 <= open_start <= end:
            raise ValueError(f"from {open_start:g} s to {end:g} s")
        if intervals and intervals[-1][:2] == (open_start, end):
            texts.insert(0, intervals.pop()[2])
        intervals.append((open_start, end, " ".join(texts)))
        texts = []
    return [(start, end, text) for start, end, text in intervals if start < end and text.strip()]


def _by_speaker(tiers: list[_ElanTier]) -> dict[str | None, Tier]:
    """Each speaker's best tier. Empty if that is unclear."""
    candidates: dict[str, list[_ElanTier]] = {}
    for tier in tiers:
        from_name = tier.root.partition("@")[2] or _TEXT_TIER.sub("", WORD_TIER.sub("", tier.root))
        candidates.setdefault(tier.participant or from_name.strip(" -_:"), []).append(tier)
    chosen: dict[str, _ElanTier] = {}
    for speaker, rivals in candidates.items():
        best, *others = sorted(rivals, key=lambda tier: -tier.rank)
        if others and others[0].rank == best.rank:
            return {}
        chosen[speaker] = best
    if any(tier.rank == 3 for tier in chosen.values()):  # then a tier of no participant is something else
        chosen = {speaker: tier for speaker, tier in chosen.items() if tier.rank == 3 or tier.participant}
    if share_intervals([tier.intervals for tier in chosen.values()]):
        return {}
    if len(chosen) == 1:
        (tier,) = chosen.values()
        return {tier.participant or tier.root.partition("@")[2] or None: tier.intervals}
    return {speaker: tier.intervals for speaker, tier in chosen.items()}
