"""One short conversation in each form that transcripts come in."""

import io
import json

from media import srt

from asrtk.corpus.datadir import read_data

TURNS = [(0.5, 1.5, "Ann", "Good morning."), (4.0, 5.25, "Bo", "Well, see you soon.")]
SEGMENTS = [{"start": start, "end": end, "text": " " + text} for start, end, _, text in TURNS]
WHOLE_TEXT = " Good morning. Well, see you soon."


def said(folder, **options):
    """The start, end, speaker and words of each utterance. A speaker that nothing names is `in`."""
    data = read_data(folder, **options)
    return [
        (item.recording.start, item.recording.end, item.speaker, " ".join(data.transcripts[item.id]))
        for item in sorted(data.utterances, key=lambda item: item.recording.start)
    ]


def aligned(name, first, last, text):
    return (
        f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="{name}" TIME_SLOT_REF1="t{first}" '
        f'TIME_SLOT_REF2="t{last}"><ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>'
        "</ALIGNABLE_ANNOTATION></ANNOTATION>\n"
    )


def referring(name, parent, text):
    return (
        f'<ANNOTATION><REF_ANNOTATION ANNOTATION_ID="{name}" ANNOTATION_REF="{parent}">'
        f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION>\n"
    )


def tier(name, *annotations, **attributes):
    more = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f'<TIER TIER_ID="{name}"{more}>\n{"".join(annotations)}</TIER>\n'


def eaf(*tiers, media='MEDIA_URL="file:///C:/old/talk.wav"'):
    """Slots 1 to 4 are the times of TURNS, and slot 5 has no time."""
    slots = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="t{number}" TIME_VALUE="{value}"/>\n'
        for number, value in enumerate([500, 1500, 4000, 5250], 1)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT VERSION="3.0">\n'
        f'<HEADER><MEDIA_DESCRIPTOR {media}/></HEADER>\n<TIME_ORDER>{slots}<TIME_SLOT TIME_SLOT_ID="t5"/>'
        f"</TIME_ORDER>\n{''.join(tiers)}</ANNOTATION_DOCUMENT>\n"
    )


def chat(*lines):
    header = "@UTF8\n@Begin\n@Languages:\teng\n@Participants:\tAnn Adult, Bo Adult\n@Media:\ttalk, audio\n"
    return header + "".join(line.replace("|", "\x15") + "\n" for line in lines) + "@End\n"


def xlsx(*sheets):
    import openpyxl

    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = workbook.create_sheet()
        for row in rows:
            sheet.append(row)
    workbook.save(saved)
    return saved.getvalue()


ANN, BO = aligned("a", 1, 2, "Good morning."), aligned("b", 3, 4, "Well, see you soon.")
WITHOUT_SPEAKERS = {
    "whisper.json": json.dumps({"text": WHOLE_TEXT, "segments": SEGMENTS, "language": "en"}),
    "list.json": json.dumps(SEGMENTS, indent=2),
    "lines.jsonl": "\n".join(map(json.dumps, SEGMENTS)),
    "whisper-cpp.json": json.dumps(
        {
            "model": {"type": "base", "audio": {"ctx": 1500}, "text": {"ctx": 448}},
            "transcription": [
                {"offsets": {"from": 1000 * start, "to": 1000 * end}, "text": text}
                for start, end, _, text in TURNS
            ],
        },
        indent="\t",
    ),
    "pipeline.json": json.dumps(
        {"text": WHOLE_TEXT, "chunks": [{"timestamp": turn[:2], "text": turn[3]} for turn in TURNS]}
    ),
    "openai-words.json": json.dumps(
        {
            "text": WHOLE_TEXT,
            "segments": None,
            "words": [
                {"word": word, "start": start, "end": end}
                for word, start, end in [("Good", 0.5, 1), ("morning", 1, 1.5), ("Well", 4, 4.2)]
                + [("see", 4.3, 4.3), ("you", 4.3, 5), ("soon", 5, 5.25)]
            ],
        }
    ),
    "whisper.tsv": "start\tend\ttext\n500\t1500\tGood morning.\n4000\t5250\tWell, see you soon.\n",
    "whisper-cpp.csv": 'start,end,text\n500,1500," Good morning."\n4000,5250," Well, see you soon."\n',
    "pandas.csv": ",id,seek,start,end,text,tokens\n0,0,0,0.5,1.5,Good morning.,[1]\n"
    '1,1,0,4.0,5.25,"Well, see you soon.","[2, 3]"\n',
    "headerless.tsv": "0.5\t1.5\tGood morning.\n0:04\t0:05.25\tWell, see you soon.\n",
    "console.txt": "[00:00.500 --> 00:01.500]  Good morning.\n"
    "[00:04.000 --> 00:05.250]  Well, see you soon.\n",
    "few-fields.ass": "[Script Info]\n[Events]\nFormat: Layer, Start, End, Style, Text\n"
    "Dialogue: 0,0:00:00.50,0:00:01.50,Default,Good morning.\n"
    "Dialogue: 0,0:00:04.00,0:00:05.25,Default,Well, see you soon.\n",
    "default.eaf": eaf(tier("default", ANN, BO)),
}
WITH_SPEAKERS = {
    "whisperx.json": json.dumps(
        {"segments": [segment | {"speaker": turn[2]} for segment, turn in zip(SEGMENTS, TURNS, strict=True)]}
    ),
    "sheet.csv": "Interview\nSpeaker;Start time;End time;Text\nAnn;0,5;1,5;Good morning.\n"
    "Bo;0:04;0:05,25;Well, see you soon.\n",
    "labelled.srt": srt([(start, end, f"{name}: {text}") for start, end, name, text in TURNS]),
    "bracketed.srt": srt([(start, end, f"[{name}]: {text}") for start, end, name, text in TURNS]),
    "audacity.txt": "0.5\t1.5\tAnn: Good morning.\n4.0\t5.25\tBo: Well, see you soon.\n",
    "aegisub.ass": "[Script Info]\n; a remark\n\n[V4+ Styles]\nFormat: Name, Fontname\n"
    "Style: Default,Arial\n\n"
    "[Events]\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
    "Dialogue: 0,0:00:04.00,0:00:05.25,Default,Bo,0,0,0,,Well,\\hsee {\\i1}you{\\i0} soon.{a note}\n"
    "Dialogue: 0,0:00:00.50,0:00:01.50,Default,Ann,0,0,0,,Good\\Nmorning.\n"
    "Dialogue: 1,0:00:00.50,0:00:01.50,Default,Ann,0,0,0,,{\\bord3}Good\\Nmorning.\n"
    "Comment: 0,0:00:02.00,0:00:03.00,Default,,0,0,0,,not shown\n"
    "Dialogue: 0,0:00:02.00,0:00:03.00,Default,,0,0,0,,{\\p1}m 0 0 l 100 0{\\p0}\n"
    "Dialogue: 0,0:00:02.00,0:00:03.00,Signs,,0,0,0,,Exit\n",
    "old.ssa": "[Script Info]\n[V4 Styles]\n[Events]\n"
    "Format: Marked, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
    "Dialogue: Marked=0,0:00:00.50,0:00:01.50,*Default,Ann,0000,0000,0000,,Good morning.\n"
    "Dialogue: Marked=0,0:00:04.00,0:00:05.25,*Default,Bo,0000,0000,0000,,Well, see you soon.\n",
    "tiers.eaf": eaf(
        tier("Ann", ANN),
        tier("second", BO, PARTICIPANT="Bo"),
        tier("German", referring("c", "a", "Guten Morgen."), PARENT_REF="Ann"),
        tier("gestures", aligned("d", 2, 3, "waves"), PARTICIPANT="Bo"),
    ),
    "toolbox.eaf": eaf(
        tier("ref@Ann", aligned("a", 1, 2, "talk.001")),
        tier("tx@Ann", referring("c", "a", "Good"), referring("d", "a", "morning."), PARENT_REF="ref@Ann"),
        tier("ft@Ann", referring("e", "a", "Guten Morgen."), PARENT_REF="ref@Ann"),
        tier("ref@Bo", aligned("b", 3, 4, "talk.002")),
        tier("tx@Bo", aligned("f", 3, 5, "Well,"), aligned("g", 5, 4, "see you soon."), PARENT_REF="ref@Bo"),
    ),
    "clan.cha": chat(
        "*Ann:\tGood morning . |500_1500|",
        "%com:\twaves and\n\tsmiles",
        "*Bo:\t+< Well , (.) &=laughs |4000_4500| see [!] you\n\txxx soon +... [+ exc] |4500_5250|",
    ),
}
