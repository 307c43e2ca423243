"""asrtk adapt --from."""

import pytest
from networks import random_ctc, recordings
from outcomes import lines_by_id, write_text

from asrtk import Recogniser
from asrtk.adaptation.steps import chain_digests, moving_steps, terms_in
from asrtk.store.speaker_files import AdaptationFile


def test_it_compares_with_the_earlier_adaptation_and_carries_the_other_speakers_over(asrtk, tiny, tmp_path):
    path, said = tmp_path / "all.h5", lines_by_id(tiny.test.text)
    asrtk("adapt", tiny.word_model, tiny.adapt.feats, path, "--transcripts", tiny.adapt.text)
    earlier = {name: chain_digests(AdaptationFile(path)[name]) for name in ("carib", "lancs", "scot")}
    text = write_text(
        tmp_path / "text", {name: words for name, words in said.items() if name.startswith("lancs")}
    )
    heard = lines_by_id_of(
        asrtk("decode", tiny.word_model, tiny.test.feats, "-", "--adaptation", path).stdout
    )
    asrtk(
        "adapt",
        tiny.word_model,
        tiny.test.feats,
        tmp_path / "later.h5",
        "--transcripts",
        text,
        "--from",
        path,
    )
    later = AdaptationFile(tmp_path / "later.h5")
    assert {name for name in earlier if chain_digests(later[name]) != earlier[name]} <= {"lancs"}
    (report,) = later.reports
    assert report.held_out and all(
        sentence.heard_before == heard[sentence.id] for sentence in report.held_out
    )


def lines_by_id_of(text):
    return {name: words for name, _, words in (line.partition(" ") for line in text.splitlines())}


def test_it_takes_no_prior_beside_it(asrtk, tiny, tmp_path):
    asrtk("adapt", tiny.word_model, tiny.adapt.data, earlier := tmp_path / "a.h5", "--no-check")
    options = "--from", earlier, "--prior", earlier
    assert (
        "leave out --prior"
        in asrtk("adapt", tiny.word_model, tiny.adapt.data, tmp_path / "b.h5", *options, code=2).stderr
    )


def test_a_networks_file_stays_one_size_and_keeps_its_terms(tmp_path):
    pytest.importorskip("torch")
    recogniser, sizes, me = Recogniser(random_ctc(tmp_path / "model"), jobs=1), [], None
    speech = recordings(tmp_path / "me", ["we go", "you stay", "it is", "we are", "go on", "so be it"])
    pairs = [(path, path.with_suffix(".txt").read_text()) for path in sorted(speech.glob("*.wav"))]
    for count in 2, 4, 5, 6:
        me = recogniser.adapt(
            pairs[:count], earlier=me, check=False, rounds=1, words=None if me else ["Oona"]
        )
        me.save(path := tmp_path / f"{count}.h5")
        sizes.append(path.stat().st_size)
    chain = AdaptationFile(path)[me.speakers[0]]
    (changes,) = moving_steps(chain)
    assert len(changes.sentences) == 6 and terms_in(*chain).terms == ["Oona"]
    assert sizes[-1] < 1.02 * sizes[1]
