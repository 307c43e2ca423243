"""Whatever happens to a file, its reader gives a result or an AsrtkError, in little time and memory."""

import gzip
import io
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.base.errors import AsrtkError
from asrtk.cli import build_lm
from asrtk.cli.config import defaults_from
from asrtk.confidence.table import read_weights
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.datadir import read_data
from asrtk.corpus.labels.readers import read_label_file
from asrtk.corpus.labels.transcripts import read_transcripts
from asrtk.evaluate.report import report_page
from asrtk.language.arpa import read_ngrams
from asrtk.language.jsgf import read_grammar
from asrtk.language.lexicon_file import read_lexicon
from asrtk.workflows.experiment import read_experiment


def sound(format):
    stream = io.BytesIO()
    soundfile.write(stream, np.full(40, 0.1), 8000, format=format)
    return stream.getvalue()


def read_folder(path):
    return read_data(path.parent).utterances


def read_samples(path):
    return read_audio(Recording(path), 8000)


ARPA = b"\\data\\\nngram 1=2\nngram 2=1\n\\1-grams:\n-1 a -1\n-1 b\n\\2-grams:\n-1 a b\n\\end\\\n"
SYSTEMS = b"table\tmethod\tamount\tunit\treference\thypothesis\nt\tm\t1\tu\tsaid\tsaid\n"
SAMPLES = {
    "text": (read_transcripts, b"a one two\nb three\n"),
    "text.gz": (read_transcripts, gzip.compress(b"a one two\nb three\n", mtime=0)),
    "text.trn": (read_transcripts, b"<s> one </s> (a)\n<s> two </s> (b)\n"),
    "text.mlf": (read_transcripts, b'#!MLF!#\n"*/a.lab"\n0 1 one\\351\n.\n'),
    "lexicon": (read_lexicon, b"a [A] 0.5 AH\nb(2) 1.0 B IY # note\n"),
    "a.lab": (read_label_file, b"0 10000 one\n10000 20000 two\n"),
    "a.TextGrid": (
        read_label_file,
        b'File type = "ooTextFile" "TextGrid" 0 1 1 "IntervalTier" "w" 0 1 1 0 1 "a"',
    ),
    "list.csv": (read_folder, b'file,speaker,text\na.wav,s,"one, two"\n'),
    "wav.scp": (read_folder, b"a a.wav\nb a.wav\n"),
    "segments": (read_folder, b"u a 0 0.5\nv a 0.5 -1\n"),
    "lm.arpa": (read_ngrams, ARPA),
    "lm.bin": (read_ngrams, b"Trie Language Model\x01\x01\0\0\0" + bytes(24) + b"\x02\0\0\0a\0"),
    "grammar": (
        read_grammar,
        b'#JSGF V1.0; grammar g; public <a> = /2/ x* [<b>] | /1/ "y" {t}; <b> = z <a>;',
    ),
    "conf": (
        lambda path: defaults_from(path, build_lm.run.context_class(build_lm.run)),
        b"[build-lm]\norder=2",
    ),
    "systems.tsv": (lambda path: report_page(read_experiment(path.parent)), SYSTEMS),
    "conf.tsv": (read_weights, b"utterance\tlevel\tstart\tend\tweight\na\tword\t0\t1.5\t0.5\n"),
    "b.wav": (read_samples, sound("WAV")),
    "b.flac": (read_samples, sound("FLAC")),
    "b.sph": (read_samples, sound("NIST")),
}
PIECES = st.binary(max_size=3) | st.sampled_from(
    [b"\n", b" ", b'"', b",", b"\\", b"-1", b"nan", b"9" * 30, b"("]
)
EDITS = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 6), PIECES), min_size=1, max_size=3)


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_result_or_an_error_that_names_the_place(tmp_path, name):
    read, sample = SAMPLES[name]
    (tmp_path / "a.wav").write_bytes(sound("WAV"))
    (tmp_path / "said").write_text("a one\n")
    if name == "segments":
        (tmp_path / "wav.scp").write_text("a a.wav\n")
    (tmp_path / name).write_bytes(sample)
    read(tmp_path / name)

    @settings(derandomize=True, max_examples=40, deadline=None, database=None)
    @given(EDITS)
    def check(edits):
        data = bytearray(sample)
        for position, removed, added in edits:
            start = position % (len(data) + 1)
            data[start : start + removed] = added
        (tmp_path / name).write_bytes(data)
        try:
            read(tmp_path / name)
        except AsrtkError as error:
            assert str(tmp_path) in str(error)

    check()


UNDER_CAPS = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (500 << 20, 500 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
from pathlib import Path
from asrtk.base.errors import AsrtkError
from asrtk.language.arpa import read_ngrams
from asrtk.language.jsgf import read_grammar
from asrtk.corpus.labels.transcripts import read_transcripts
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        {".lm": read_ngrams, ".gram": read_grammar, ".txt": read_transcripts}[path.suffix](path)
    except AsrtkError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_files_past_a_limit_are_refused_under_caps_on_memory_and_time(tmp_path):
    doubling = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60))
    chain = "".join(f"<r{n}> = x <r{n + 1}>;" for n in range(3000))
    files = {
        "line.txt": b"x" * 9_000_000,
        "bomb.txt": gzip.compress(b"\n" * 2**20) * 4000,
        "counts.lm": ARPA.replace(b"2=1", b"2=99999999999"),
        "order.lm": ARPA.replace(b"2=1", b"999999999=1"),
        "binary.lm": b"Trie Language Model\x03" + b"\xff" * 12,
        "brackets.gram": b"public <a> = " + b"(" * 100_000,
        "doubling.gram": f"public {doubling} <r60> = x;".encode(),
        "chain.gram": f"public {chain} <r3000> = x;".encode(),
        "optionals.gram": b"public <a> = " + b"[x] " * 20_000 + b";",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", UNDER_CAPS, tmp_path], env=environment, text=True)
    for name, message in zip(sorted(files), output.splitlines(), strict=True):
        assert name in message and "limit" in message.replace(str(tmp_path), "")
