"""SubStation Alpha subtitles, ASS and SSA.

pysubs2 reads each event's times and override tags. Its reader of whole files is not used: it ignores the
`Format:` line, and so loses the words in silence where a file has fewer fields than usual.
"""

import re
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.captions import Caption, caption_cues
from asrtk.corpus.labels.cues import Cue

_USUAL_FIELDS = "layer,start,end,style,name,marginl,marginr,marginv,effect,text"
_OPENING = re.compile(r"(;.*\n\s*)*\[(script info|v4\+? styles|events)\]", re.IGNORECASE)
# Styles of text that is on the screen or sung, not said.
_UNSPOKEN_STYLE = re.compile(r"(signs?|songs?|lyrics?|karaoke|credits?|OP|ED)(?![a-z])", re.IGNORECASE)


def is_substation(text: str) -> bool:
    return _OPENING.match(text[:4000]) is not None


def substation_cues(text: str, path: Path) -> list[Cue]:
    captions, field_names, in_events = [], _USUAL_FIELDS.split(","), False
    for number, line in enumerate(text.split("\n"), 1):
        kind, _, values = line.partition(":")
        kind = kind.strip().lower()
        if kind.startswith("["):
            in_events = kind == "[events]"
        elif kind == "format" and in_events:
            field_names = values.lower().replace(" ", "").split(",")
        elif kind == "dialogue":
            fields = dict(zip(field_names, values.split(",", len(field_names) - 1), strict=False))
            try:
                caption = _caption(fields)
            except (KeyError, ValueError):
                raise AsrtkError(
                    f"{path}, line {number}: expected the fields {', '.join(field_names)}, with a start and "
                    f"a later end such as 0:00:01.50; found {line[:80]!r}"
                ) from None
            if not _UNSPOKEN_STYLE.match(fields.get("style", "").strip()):
                captions.append(caption)
    return caption_cues(captions)


def _caption(fields: dict[str, str]) -> Caption:
    import pysubs2

    (event,) = pysubs2.SSAFile.from_string(
        f"Dialogue: 0,{fields['start']},{fields['end']},,,0,0,0,,{fields['text']}", "ass"
    )
    if event.end < event.start:
        raise ValueError
    shown = "" if "\\p" in event.text and event.is_drawing else event.plaintext
    return Caption(
        max(event.start, 0) / 1000,
        max(event.end, 0) / 1000,
        [line.strip() for line in shown.split("\n") if line.strip()],
        fields.get("name", fields.get("actor", "")).strip() or None,
    )
