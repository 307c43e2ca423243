"""Excel, Word and Parquet files, which the `documents` extra reads."""

import datetime
import io
import sys

import docx
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
import soundfile
from labels import TURNS, said, xlsx

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.datadir import read_data, write_data

ROWS = [("File", "Speaker", "Text"), ("1.wav", "ann", 'Say "no",\nplease'), (), (2.0, 7, 42)]
CLIPS = dict.fromkeys(["1.wav", "2.wav"])


def saved(document):
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def word_table(rows):
    document = docx.Document()
    table = document.add_table(0, len(rows[0]))
    for row in rows:
        for cell, text in zip(table.add_row().cells, row, strict=True):
            cell.text = text
    return saved(document)


def parquet(rows):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), stream := io.BytesIO(), row_group_size=1)
    return stream.getvalue()


def flac(level):
    soundfile.write(stream := io.BytesIO(), np.full(4000, level), 8000, format="FLAC")
    return stream.getvalue()


def levels(data):
    return {
        " ".join(data.transcripts[item.id]): read_audio(item.recording, 8000)[9] for item in data.utterances
    }


def test_a_workbook_lists_recordings_on_any_sheet(make_folder):
    folder = make_folder(CLIPS | {"all.xlsx": xlsx([("Read me", "first")], [("Session 1",), *ROWS])})
    expected = [(0, None, "7", "42"), (0, None, "ann", 'Say "no", please')]
    assert (
        said(folder) == said(folder / "all.xlsx") == said(folder, transcripts=folder / "all.xlsx") == expected
    )


def test_a_workbook_may_time_one_recording(make_folder):
    rows = [(datetime.timedelta(seconds=start), end, name, text) for start, end, name, text in TURNS]
    folder = make_folder({"talk.wav": None, "talk.xlsx": xlsx([("Start", "End", "Speaker", "Text"), *rows])})
    assert said(folder) == TURNS


def test_a_document_has_its_tracked_changes_and_not_its_title(make_folder):
    document = docx.Document()
    document.add_heading("My story", 0)
    paragraph = document.add_paragraph()
    paragraph.add_run("Anna Smith: ").bold = True
    for change, text in ("del", "God"), ("ins", "Gad"):
        paragraph._p.append(tracked := docx.oxml.OxmlElement(f"w:{change}"))
        tracked.append(paragraph.add_run(text)._r)
    paragraph.add_run(", it\ncame.")
    folder = make_folder({"talk.wav": None, "talk.docx": saved(document)})
    assert said(folder) == [(0, None, "Anna_Smith", "Gad, it came.")]
    assert said(folder / "talk.wav", transcripts=(folder / "talk.docx").rename(folder / "x.docx")) == [
        (0, None, "Anna_Smith", "Gad, it came.")
    ]


def test_a_documents_table_may_hold_turns(make_folder):
    table = word_table([("Time", "Speaker", "Text"), ("00:00", "Ann", "One."), ("00:04", "Bo", "Two.")])
    folder = make_folder({"talk.wav": None, "talk.docx": table})
    assert said(folder) == [(0, 4, "Ann", "One."), (4, 6, "Bo", "Two.")]


def test_a_documents_table_may_list_recordings(make_folder):
    folder = make_folder(CLIPS | {"all.docx": word_table([("1.wav", "one"), ("2.wav", "two")])})
    assert read_data(folder).transcripts == {"1": ["one"], "2": ["two"]}


AUDIO_CELLS = {
    "named": lambda level: {"bytes": flac(level), "path": f"/gone/{level}.flac"},
    "nameless": lambda level: {"bytes": flac(level), "path": None},
    "one name": lambda level: {"bytes": flac(level), "path": "../audio.flac"},
    "bare": flac,
    "decoded": lambda level: {"array": [level] * 4000, "sampling_rate": 8000},
}


@pytest.mark.parametrize("form", AUDIO_CELLS)
def test_parquet_holds_its_audio_and_can_be_prepared(make_folder, tmp_path, form):
    rows = [
        {"audio": AUDIO_CELLS[form](level), "sentence": text, "speaker_id": 7}
        for level, text in [(0.25, "one"), (0.5, "two"), (0.75, "three")]
    ]
    files = {"data/train-0.parquet": parquet(rows[:2]), "data/train-1.parquet": parquet(rows[2:])}
    data = read_data(make_folder(files | {"dataset_info.json": "{}"}))
    assert levels(data) == {"one": 8192, "two": 16384, "three": 24576}
    assert {item.speaker for item in data.utterances} == {"7"} and not data.skips
    for _ in range(2):
        write_data(tmp_path / "data", data)
    assert levels(read_data(tmp_path / "data")) == levels(data)
    assert {path.name for path in tmp_path.iterdir()} == {"in", "data"}
    assert len(read_data(tmp_path / "in/data/train-0.parquet").utterances) == 2


def test_parquet_may_point_at_its_audio(make_folder):
    rows = [{"audio": {"bytes": None, "path": f"{number}.wav"}, "text": "hi"} for number in (1, 2)]
    folder = make_folder(CLIPS | {"metadata.parquet": parquet(rows)})
    for given in folder, folder / "metadata.parquet":
        assert read_data(given).transcripts == {"1": ["hi"], "2": ["hi"]}


@pytest.mark.parametrize(
    "name, module", [("all.xlsx", "openpyxl"), ("1.docx", "docx"), ("all.parquet", "pyarrow.parquet")]
)
def test_errors_name_the_file_and_the_extra(make_folder, monkeypatch, name, module):
    folder = make_folder(CLIPS | {name: xlsx(ROWS)[:-30]})
    with pytest.raises(AsrtkError, match=f"{name}: is damaged"):
        read_data(folder)
    (folder / name).write_bytes(xlsx(ROWS))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(AsrtkError, match=f"{name}: .* need the `documents` extra"):
        read_data(folder)


def test_an_unreadable_document_does_not_stop_other_listings(make_folder):
    folder = make_folder(CLIPS | {"consent.docx": b"locked", "all.csv": "1.wav,one\n2.wav,two"})
    assert len(read_data(folder).utterances) == 2


def test_a_document_past_the_limit_is_refused(make_folder, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 1000)
    with pytest.raises(AsrtkError, match="all.xlsx: unpacks to over the limit"):
        read_data(make_folder(CLIPS | {"all.xlsx": xlsx(ROWS)}))
