"""One long recording with one transcript. ASRTK_TEST_MINUTES sets its length; an hour must fit in 1 GB."""

import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from tiny import RATE

MINUTES = int(os.environ.get("ASRTK_TEST_MINUTES", 12))
MEGABYTES_AT_START, MEGABYTES_FOR_AN_HOUR = 150, 1000
# The kernel's own count of a child's peak would include the memory of this process.
REPORT_PEAK = """
import atexit, re
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
from asrtk.cli.main import main
main()
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")


@pytest.fixture(scope="module")
def long(tiny, tmp_path_factory):
    """A folder with the recording, and each word with its true start and end."""
    folder, times = tmp_path_factory.mktemp("long"), []
    names = [name for name in tiny.train.times if name.startswith("m1")]
    with soundfile.SoundFile(folder / "talk.wav", "w", RATE, 1) as sound:
        for name in itertools.cycle(names):
            if (offset := sound.frames / RATE) > 60 * MINUTES:
                break
            times += [(word, offset + start, offset + end) for word, start, end in tiny.train.times[name]]
            sound.write(soundfile.read(tiny.train.audio(name), dtype="int16")[0])
    (folder / "text").write_text(" ".join(["talk", *(word for word, _, _ in times)]))
    return folder, times


def within_its_share_of_memory(*arguments):
    result = subprocess.run([sys.executable, "-c", REPORT_PEAK, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    allowed = MEGABYTES_AT_START + (MEGABYTES_FOR_AN_HOUR - MEGABYTES_AT_START) * MINUTES / 60
    assert int(result.stdout) / 1000 < allowed
    return result.stderr


@pytest.mark.parametrize("command", ["align", "decode"])
def test_every_word_is_found_at_its_true_time(tiny, long, tmp_path, command):
    (folder, times), ctm = long, tmp_path / "ctm"
    outputs = [folder / "text", ctm] if command == "align" else [tmp_path / "hyp", "--ctm", ctm]
    within_its_share_of_memory(command, tiny.phone_model, folder / "talk.wav", *outputs)
    rows = [line.split() for line in ctm.read_text().splitlines()]
    assert [row[4] for row in rows] == [word for word, _, _ in times]
    middles = [float(row[2]) + float(row[3]) / 2 for row in rows]
    np.testing.assert_allclose(middles, [(start + end) / 2 for _, start, end in times], atol=0.15)


def test_statistics_count_every_frame(asrtk, tiny, long, tmp_path):
    folder, stats = long[0], tmp_path / "stats"
    within_its_share_of_memory("accumulate-stats", tiny.phone_model, folder, folder / "text", stats)
    (speaker,) = json.loads(asrtk("info", stats, "--json").stdout)["speakers"].values()
    assert speaker["frames"] == pytest.approx(100 * soundfile.info(folder / "talk.wav").duration, abs=3)


@pytest.mark.parametrize("flags", [[], ["--unsupervised", "--rounds", "1"]])
def test_adapt_uses_all_of_it(tiny, long, tmp_path, flags):
    log = within_its_share_of_memory("adapt", tiny.phone_model, long[0], tmp_path / "adapt", *flags)
    assert f"adapted 1 of 1 speaker on 1 utterance, {60 * MINUTES // 10}" in log
