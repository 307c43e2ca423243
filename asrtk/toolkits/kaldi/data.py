"""Data directories that pass Kaldi's own checks."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile

from asrtk.base.atomic import atomic_folder
from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.datadir import DataDir
from asrtk.corpus.extraction import commonest_rate
from asrtk.corpus.labels.transcripts import write_transcripts
from asrtk.toolkits.folders import file_name

Table = Mapping[str, Sequence[str]]
RENAMED = "utt_map"
_MARK = "kaldi-wav"  # the folder of an export's audio, by which an earlier export is known


def _sorts_by_speaker(speakers: Mapping[str, str]) -> bool:
    order = [speakers[name] for name in sorted(speakers)]
    return order == sorted(order)


def kaldi_ids(speakers: Mapping[str, str]) -> dict[str, str]:
    """Kaldi wants ids that sort as their speakers do. Those that already do stay as they are."""
    for joint in (None, "-", "!"):  # the last sorts below every other sign
        new = {
            name: name if joint is None else f"{speaker}{joint}{name}" for name, speaker in speakers.items()
        }
        renamed = {new[name]: speaker for name, speaker in speakers.items()}
        if len(renamed) == len(speakers) and _sorts_by_speaker(renamed):
            if joint:
                log.info("Kaldi needs each id to start with its speaker; %s has the old and the new", RENAMED)
            return new
    raise AsrtkError("the speakers' names cannot be sorted as Kaldi needs; rename those with a `!`")


def write_tables(
    folder: Path, speakers: Mapping[str, str], ids: Mapping[str, str], more: Mapping[str, Table]
) -> None:
    """`more` are by the old ids."""
    spk2utt: dict[str, list[str]] = {}
    for name in sorted(speakers, key=ids.__getitem__):
        spk2utt.setdefault(speakers[name], []).append(ids[name])
    by_old = {"utt2spk": {name: [speaker] for name, speaker in speakers.items()}, **more}
    tables = {file: {ids[name]: table[name] for name in speakers} for file, table in by_old.items()}
    if any(ids[name] != name for name in speakers):
        tables[RENAMED] = {name: [ids[name]] for name in speakers}
    for file, table in (tables | {"spk2utt": spk2utt}).items():
        with (folder / file).open("w", encoding="utf-8", newline="\n") as stream:
            write_transcripts(stream, sorted(table.items()))


def export_data(data: DataDir, out: Path) -> None:
    """Kaldi reads only 16-bit WAV at one rate, so each utterance is written as that."""
    rate, speakers, audio = commonest_rate(data), {}, {}
    ids = kaldi_ids({utterance.id: utterance.speaker for utterance in data.utterances})
    is_earlier_export = (out / _MARK).is_dir()
    tables = frozenset(("wav.scp", "text", "utt2spk", "spk2utt", RENAMED) if is_earlier_export else ())
    with atomic_folder(out, tables, "Kaldi's data", is_earlier_export) as folder:
        (folder / _MARK).mkdir()
        for utterance in data.utterances:
            try:
                samples = np.rint(read_audio(utterance.recording, rate)).clip(-32768, 32767).astype(np.int16)
            except UtteranceError as error:
                data.skips.add(utterance.id, error)
                continue
            name = f"{_MARK}/{file_name(ids[utterance.id])}.wav"
            wav = io.BytesIO()  # libsndfile would not say why a write failed
            soundfile.write(wav, samples, rate, format="WAV")
            (folder / name).write_bytes(wav.getbuffer())
            speakers[utterance.id], audio[utterance.id] = utterance.speaker, [os.path.abspath(out / name)]
        data.skips.require_some(len(audio), data.path)
        text = {} if data.transcripts is None else {"text": data.transcripts}
        write_tables(folder, speakers, ids, {"wav.scp": audio, **text})
    log.info("%s at %d Hz; %s", counted(len(audio), "utterance"), rate, data.skips)
