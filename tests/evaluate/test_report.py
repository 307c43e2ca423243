import re
import sys

import pytest

SPEAKERS = ["<b>first", "second", "$\\third$"]
HEADER = "table method amount unit reference hypothesis"


def write_table(path, header, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in [header.split(), *rows]))


def make_experiment(folder):
    """Three speakers say 20 words each. A system is given by each speaker's count of errors."""
    ids = [(speaker, n) for speaker in range(3) for n in range(20)]
    (folder / "text").write_text("".join(f"u{s}-{n} <b>\n" for s, n in ids))
    (folder / "utt2spk").write_text("".join(f"u{s}-{n} {SPEAKERS[s]}\n" for s, n in ids))
    systems = [
        ("curves", "unadapted", "-", (2, 8, 8)),
        ("curves", "<b>smap", 100, (3, 1, 0)),
        ("curves", "<b>smap", 100, (3, 2, 0)),
        ("curves", "<b>smap", 1, (2, 6, 7)),
        ("curves", "<b>smap", 10, (2, 4, 3)),
        ("curves", "$\\map$", 1, (2, 8, 9)),
        ("curves", "$\\map$", 100, (2, 3, 3)),
        ("<b>bars", "unadapted", "-", (2, 8, 8)),
        ("<b>bars", "perfect", "-", (0, 0, 0)),
    ]
    rows = []
    for number, (table, method, amount, errors) in enumerate(systems):
        lines = (f"u{s}-{n} {'<script>' if n < errors[s] else '<b>'}\n" for s, n in ids)
        (folder / f"{number}.hyp").write_text("".join(lines))
        rows.append((table, method, amount, "tokens", "text", f"{number}.hyp"))
    write_table(folder / "systems.tsv", HEADER, rows)
    (folder / "NOTES").write_text("A task grammar & <b>no</b> more.\n")
    scores = [
        ("u", level, "x", 0, 1, n * n % 17 / 9, 1) for n in range(50) for level in ("utterance", "word")
    ]
    write_table(folder / "confidence/margin.tsv", "utterance level label start end score weight", scores)
    nodes = [
        (s, 0, n, (n - 1) // 2, 64 >> (n + 1).bit_length(), 9, n % 5 / 7) for s in "ab" for n in range(15)
    ]
    write_table(folder / "tree.tsv", "speaker stream node parent gaussians frames shift", nodes)
    return folder


@pytest.fixture
def experiment(tmp_path):
    return make_experiment(tmp_path)


def test_results_pool_draws_and_count_worse_speakers(asrtk, experiment):
    results = asrtk("report", experiment, experiment / "page.html", "--results", "-").stdout
    assert results.startswith("A task grammar")
    assert re.search(r"<b>smap +100 +2 +7\.50 +\[.*\] +1/3 +-75\.0 +\[-", results)
    assert re.search(r"perfect +0\.00 +\[0\.00, 0\.00\] +0/3 +-100\.0", results)


def test_the_page_has_every_chart_and_keeps_data_as_text(asrtk, experiment):
    page = asrtk("report", experiment, "-").stdout
    assert page.count("<svg") == 2 * 7
    assert "1 of 3 got worse: &lt;b&gt;first" in page and "mean of 2 speakers" in page
    assert not re.search("<b>|<script|src=|href=", page)


def test_in_chromium_it_is_legible_at_both_widths_and_data_stays_text(asrtk, experiment):
    from browsers import assert_accessible, chromium

    asrtk("report", experiment, experiment / "page.html")
    with chromium() as browser:
        page = browser.new_page()
        page.goto((experiment / "page.html").as_uri())
        assert not page.locator("b, script").count()
        for width in (390, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.locator("svg:visible").count() == 7
            scales = page.locator("svg:visible").evaluate_all("all => all.map(svg => svg.getScreenCTM().a)")
            assert min(scales) > 0.95 and page.evaluate("document.documentElement.scrollWidth") <= width
            assert_accessible(page)


def test_one_utterance_has_no_interval_and_a_worse_rival_is_not_the_best(asrtk, tmp_path):
    for name, words in ("text", "a b c d"), ("before", "a b c x"), ("after", "a b x x"):
        (tmp_path / name).write_text(f"u {words}\n")
    (tmp_path / "utt2spk").write_text("u me\n")
    rows = [("t", "unadapted", "-", "-", "text", "before"), ("t", "mllr", "-", "-", "text", "after")]
    write_table(tmp_path / "systems.tsv", HEADER, rows)
    results = asrtk("report", tmp_path, tmp_path / "page.html", "--results", "-").stdout
    page = (tmp_path / "page.html").read_text()
    assert "+100.0" in results and "[" not in results and "[" not in page
    assert "mllr, which is worse than unadapted" in page and "best" not in page


def test_the_plot_is_a_png(asrtk, experiment):
    pytest.importorskip("matplotlib")
    asrtk("report", experiment, "-", "--plot", experiment / "plot.png")
    assert (experiment / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_page_is_still_written(asrtk, experiment, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "asrtk.evaluate.report_plot", raising=False)
    result = asrtk("report", experiment, "-", "--plot", experiment / "plot.png")
    assert "needs matplotlib" in result.stderr and "</html>" in result.stdout


def test_a_missing_list_of_systems_is_described(asrtk, tmp_path):
    assert HEADER in asrtk("report", tmp_path, "-", code=1).stderr


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("systems.tsv", "\t100\t", "\tmany\t", "line 3: the amount"),
        ("systems.tsv", "0.hyp", "gone.hyp", "gone.hyp"),
        ("systems.tsv", "method", "way", "header lacks method"),
        ("tree.tsv", "\t-1\t", "\t3\t", "does not lead to a root"),
    ],
)
def test_faults_are_named_and_leave_no_page(asrtk, experiment, name, old, new, message):
    (experiment / name).write_text((experiment / name).read_text().replace(old, new))
    assert message in asrtk("report", experiment, experiment / "page.html", code=1).stderr
    assert not (experiment / "page.html").exists()
