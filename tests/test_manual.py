"""The README's examples run, and the manual matches the code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from asrtk.cli import reference
from asrtk.cli.main import program

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readmes_examples_run(tiny, tmp_path):
    pytest.importorskip("pocketsphinx")
    (tmp_path / "my-recordings").mkdir()
    for name in ("m1-string00", "m1-string01", "m1-string02", "m1-string03"):
        samples, rate = soundfile.read(tiny.train.audio(name))
        soundfile.write(tmp_path / f"my-recordings/{name}.wav", soxr.resample(samples, rate, 16000), 16000)
        shutil.copy(tiny.train.audio(name).with_suffix(".txt"), tmp_path / "my-recordings")
    shutil.copy(tmp_path / "my-recordings/m1-string00.wav", tmp_path / "new.wav")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def output(*command):
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    (shell,) = (block for block in blocks(PAGES[0], "sh") if block.startswith("asrtk adapt en-us"))
    heard = output("bash", "-ec", shell).split()
    assert heard[0] == "new" and (tmp_path / "my-model/means").is_file()
    (python,) = blocks(PAGES[0], "python")
    assert output(sys.executable, "-c", python).splitlines()[0] == " ".join(heard[1:])


def test_the_scoring_example_prints_what_its_page_shows(asrtk, tmp_path, monkeypatch):
    (session,) = blocks(ROOT / "docs/scoring.md", "console")
    *preparation, call = re.findall(r"^\$ (.*)", session, re.M)
    monkeypatch.chdir(tmp_path)
    subprocess.run(["bash", "-ec", "\n".join(preparation)], check=True)
    assert asrtk(*call.split()[1:]).stdout.startswith(session.partition(call + "\n")[2])


def test_the_readmes_figures_are_those_of_the_results():
    rows = re.findall(
        r"^\| \[.*\]\((recipes/\w+/RESULTS)\).*\|([^|]*\|[^|]*)\|$", (ROOT / "README.md").read_text(), re.M
    )
    assert len(rows) > 5
    for results, figures in rows:
        measured = np.array(re.findall(r"\d+\.\d+", (ROOT / results).read_text()), float)
        for figure in re.findall(r"\d+\.\d+", figures):
            assert np.abs(measured - float(figure)).min() < 0.051, f"{figure} is not in {results}"


def test_each_results_file_names_its_commit():
    for results in ROOT.glob("recipes/*/RESULTS"):
        assert re.match(r"Measured at commit [0-9a-f]{7}", results.read_text()), results


def test_the_readmes_make_targets_exist():
    targets = re.findall(r"\bmake (\w+)", "".join(blocks(PAGES[0], "sh")))
    assert (
        {"demo", "test"} <= set(targets) <= set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M))
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve_and_examples_use_real_options(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for name, rest in re.findall(
        r"^asrtk ([\w-]+)([^#\n]*)", "".join(blocks(page, "sh")).replace("\\\n", ""), re.M
    ):
        known = {
            flag
            for option in program.get_command(None, name).params
            for flag in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"(?<= )--[\w-]+", rest)) <= known, name


def test_the_generated_files_are_current():
    assert (ROOT / "docs/commands.md").read_text() == reference.markdown(), "run `make docs`"
    assert (ROOT / "conf/defaults.toml").read_text() == reference.toml(), "run `make docs`"


@pytest.mark.parametrize("config", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.name)
def test_every_file_in_conf_is_accepted(asrtk, tiny, tmp_path, config):
    asrtk("adapt-smap", tiny.phone_model, tiny.stats, tmp_path / "adapt.h5", "--config", config)
    assert (tmp_path / "adapt.h5").is_file()


def test_help_and_the_reference_show_options_under_their_headings(asrtk):
    sections = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", asrtk("decode", "--help").stdout, re.M))
    listed = {
        heading: re.findall(r"^  (?:-h, )?(--[\w-]+)", rows, re.M) for heading, rows in sections.items()
    }
    assert {"--language", "--device"} <= set(listed["Whisper and wav2vec2 only"])
    assert "--adaptation" in listed["Options"]
    declared = [
        max(p.opts, key=len) for p in program.get_command(None, "decode").params if p.opts[0][0] == "-"
    ]
    assert sorted(sum(listed.values(), [])) == sorted([*declared, "--help"])
    assert "**Whisper and wav2vec2 only**" in reference.markdown()
