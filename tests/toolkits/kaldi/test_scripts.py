"""What Kaldi's recipe scripts ask of our exports. With $KALDI_EGS, the scripts themselves judge."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from foreign import sound
from outcomes import lines_by_id

from asrtk.language.lexicon_file import read_lexicon


@pytest.fixture
def data(asrtk, tmp_path):
    """FLAC files whose ids do not sort as their speakers do."""
    (exported := tmp_path / "given").mkdir()
    for name in "abc":
        soundfile.write(exported / f"{name}.flac", sound(), 16000)
    (exported / "wav.scp").write_text("".join(f"{name} {exported / name}.flac\n" for name in "abc"))
    (exported / "utt2spk").write_text("a zoe\nb ann\nc zoe\n")
    (exported / "text").write_text("a one\nb two\nc three\n")
    asrtk("export", "kaldi", exported, tmp_path / "data")
    return tmp_path / "data"


def test_a_data_directory_has_speakers_first_and_wav_files(data):
    assert lines_by_id(data / "text") == {"ann-b": ["two"], "zoe-a": ["one"], "zoe-c": ["three"]}
    for (path,) in lines_by_id(data / "wav.scp").values():
        assert soundfile.info(path).format == "WAV"
        np.testing.assert_array_equal(soundfile.read(path, dtype="i2")[0], sound())


def test_phones_are_in_kaldis_order(tiny):
    names = list(lines_by_id(tiny.kaldi_model / "phones.txt"))
    assert [name for name in names if name.startswith("N_")] == ["N_B", "N_E", "N_I", "N_S"]
    assert names[-1] == "#0" and (tiny.kaldi_model / "num_jobs").is_file()


def test_a_word_may_start_with_a_hash(tmp_path):
    (tmp_path / "lexicon").write_text("#made by hand\n#HASH HH AE SH\nSHAH SH AE HH\n")
    assert set(read_lexicon(tmp_path / "lexicon").entries) == {"#HASH", "SHAH"}


def test_kaldi_decodes_our_export_to_our_words(asrtk, tiny, data, tmp_path):
    if not (os.environ.get("KALDI_EGS") and shutil.which("gmm-latgen-faster")):
        pytest.skip("needs Kaldi's programs on PATH, and the folder of its steps and utils in $KALDI_EGS")
    for name in ("steps", "utils"):
        (tmp_path / name).symlink_to(Path(os.environ["KALDI_EGS"]).resolve() / name)
    (tmp_path / "path.sh").write_text("export PATH=$PWD/utils:$PATH LC_ALL=C\n")
    asrtk("export", "kaldi", tiny.phone_model, tmp_path / "model")
    asrtk("export", "kaldi", tiny.train.feats, tmp_path / "test", "--like", tiny.phone_model)
    script = f"""
        . ./path.sh
        utils/validate_data_dir.sh --no-feats {data}
        utils/prepare_lang.sh --phone-symbol-table model/phones.txt model '<UNK>' scratch lang
        gzip -c {tiny.lm} >lm.gz
        utils/format_lm.sh lang lm.gz model/lexicon.txt grammar
        utils/mkgraph.sh grammar model graph
        steps/decode.sh --nj 1 --skip-scoring true graph test model/decode
        lattice-best-path --acoustic-scale=0.06 'ark:gunzip -c model/decode/lat.1.gz |' ark,t:- |
            utils/int2sym.pl -f 2- lang/words.txt >hyp
    """
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    heard, said = lines_by_id(tmp_path / "hyp"), lines_by_id(tiny.train.text)
    assert np.mean([heard[name] == words for name, words in said.items()]) > 0.95
