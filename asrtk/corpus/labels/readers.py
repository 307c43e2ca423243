"""The table of the forms that transcripts come in. A new form is a module beside this one and a row here."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.labels.chat import chat_cues, chat_recording, is_chat
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.elan import elan_cues, elan_recording, is_elan
from asrtk.corpus.labels.listings import Entries, Listing, RecordingNames, matched_listing
from asrtk.corpus.labels.manifests import manifest_entries, manifest_recordings
from asrtk.corpus.labels.office import document_entries, document_text, first_sheet, workbook_entries
from asrtk.corpus.labels.parquet import parquet_entries, parquet_recordings
from asrtk.corpus.labels.plain import plain_cues
from asrtk.corpus.labels.segments import (
    is_segment_json,
    is_segment_table,
    segment_json_cues,
    segment_table_cues,
)
from asrtk.corpus.labels.substation import is_substation, substation_cues
from asrtk.corpus.labels.subtitles import is_subtitles, subtitle_cues
from asrtk.corpus.labels.tables import line_or_table_entries, table_entries
from asrtk.corpus.labels.textgrid import is_textgrid, textgrid_cues


@dataclass(frozen=True)
class LabelForm:
    """A label file holds the transcript of one recording, and is named like it."""

    suffixes: tuple[str, ...]
    parse: Callable[[str, Path], list[Cue]]  # takes the text, and the path for its messages
    recognises: Callable[[str], bool] | None = None  # tells a form with times by its text, under any name
    load: Callable[[Path], str] = read_text  # a binary form brings its own way to the text
    recording_name: Callable[[str], str | None] | None = None  # if the text names its recording


@dataclass(frozen=True)
class ListingForm:
    """A listing holds the transcripts of many recordings, and names each."""

    suffixes: tuple[str, ...]
    entries: Callable[[Path, RecordingNames], Entries]
    is_table: bool = False  # it has fields, so it may name speakers, and may be given in place of a folder
    recordings: Callable[[Path], list[Recording]] | None = None  # if it also locates or holds the audio


# Of several label files that agree on a recording's words, the one whose suffix comes first is read.
FORMS: list[LabelForm | ListingForm] = [
    LabelForm((".lab", ".txt"), plain_cues),
    LabelForm((".textgrid",), textgrid_cues, is_textgrid),
    LabelForm((".eaf",), elan_cues, is_elan, recording_name=elan_recording),
    LabelForm((".cha",), chat_cues, is_chat, recording_name=chat_recording),
    LabelForm((".srt", ".vtt"), subtitle_cues, is_subtitles),
    LabelForm((".ass", ".ssa"), substation_cues, is_substation),
    LabelForm((".json", ".jsonl"), segment_json_cues, is_segment_json),
    LabelForm((".tsv", ".csv"), segment_table_cues, is_segment_table),
    LabelForm((".xlsx",), segment_table_cues, is_segment_table, load=first_sheet),
    LabelForm((".docx",), plain_cues, load=document_text),
    ListingForm(
        (".txt", ".mlf", ".transcription", ".trn", ".trans", ".data", ".list"), line_or_table_entries
    ),
    ListingForm((".csv", ".tsv", ".psv"), table_entries, is_table=True),
    ListingForm((".xlsx", ".xlsm"), workbook_entries, is_table=True),
    ListingForm((".docx",), document_entries),
    ListingForm((".parquet",), parquet_entries, is_table=True, recordings=parquet_recordings),
    ListingForm(
        (".json", ".jsonl", ".ndjson", ".manifest"),
        manifest_entries,
        is_table=True,
        recordings=manifest_recordings,
    ),
]


def _label_forms() -> list[LabelForm]:
    return [form for form in FORMS if isinstance(form, LabelForm)]


def label_suffixes() -> list[str]:
    """In order of preference."""
    return [suffix for form in _label_forms() for suffix in form.suffixes]


def listing_form(path: Path) -> ListingForm | None:
    suffix = path.suffix.lower()
    return next((form for form in FORMS if isinstance(form, ListingForm) and suffix in form.suffixes), None)


def label_form(path: Path) -> LabelForm | None:
    """By the suffix. If listings have that suffix too, a form that can tell its text must recognise it."""
    suffix = path.suffix.lower()
    for form in _label_forms():
        if suffix not in form.suffixes:
            continue
        if form.recognises is None or listing_form(path) is None:
            return form
        with suppress(AsrtkError):  # whoever needs the file will say what is wrong with it
            if form.recognises(form.load(path).strip()):
                return form
    return None


def read_label_file(path: Path) -> list[Cue]:
    """What the text shows the file to be counts for more than its suffix."""
    named_form = label_form(path) or LabelForm((), plain_cues)
    text = named_form.load(path).strip()
    for form in _label_forms():
        if form.recognises and form.recognises(text):
            return form.parse(text, path)
    if named_form.recognises is None:
        return named_form.parse(text, path)
    if text:
        raise AsrtkError(
            f"{path}: has no times, so it is not what its name says; plain text belongs in a .txt"
        )
    return [Cue([])]


def named_recording(path: Path) -> str | None:
    """The recording that a label file says it belongs to."""
    form = label_form(path)
    with suppress(AsrtkError):
        return form.recording_name(form.load(path)) if form and form.recording_name else None
    return None


def read_listing(path: Path, names: RecordingNames) -> Listing:
    """It may be gzipped. With an unknown suffix, it is read as a .txt is."""
    form = listing_form(Path(path.name.removesuffix(".gz")))
    return matched_listing((form.entries if form else line_or_table_entries)(path, names), names, path)
