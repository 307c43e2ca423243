"""The user's text and replacements: in each search, in the adaptation, and in exports."""

from types import SimpleNamespace

import numpy as np
import pytest
from networks import random_ctc, random_whisper, recordings
from outcomes import facts, lines_by_id

import asrtk as package
from asrtk.adaptation.steps import Terms, terms_in
from asrtk.base.errors import AsrtkError
from asrtk.confidence.recognition import Recognition, ScoredWord, with_terms
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Decoding
from asrtk.language.terms import respellings
from asrtk.language.word_lists import tidy_entries
from asrtk.language.writing import Writing
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.text_weight import with_chosen_weight


def replaced(text, *entries):
    terms = Terms.of(tidy_entries(entries))
    words = [ScoredWord(label, 10 * place, 10 * place + 8) for place, label in enumerate(text.split())]
    return with_terms(words, respellings(text.split(), terms.terms, terms.replacements))


@pytest.mark.parametrize(
    ("heard", "entries", "written"),
    [
        ('Use "Pie Torch", not magpie torch.', ["pie torch=>PyTorch"], 'Use "PyTorch", not magpie torch.'),
        ("I like pie. Torch it.", ["pie torch => PyTorch"], "I like pie. Torch it."),
        ("PYTORCH", ["pie torch → PyTorch"], "PyTorch"),
        ("a b", ["a => b", "b => c"], "b c"),
        ("new york is new", ["new => knew", "New York"], "New York is knew"),
        ("Um, so, um, we left um.", ["um =>"], "so, we left."),
        ("Well, comma, see sharp", ["comma => ,", "see sharp => C#"], "Well, C#"),
    ],
)
def test_replacements(heard, entries, written):
    assert " ".join(word.label for word in replaced(heard, *entries)) == written


def test_a_replacement_keeps_the_times():
    words = replaced("pie torch asap", "pie torch => PyTorch", "asap => at once")
    assert [word[:3] for word in words] == [("PyTorch", 0, 18), ("at", 20, 24), ("once", 24, 28)]


def test_a_malformed_replacement_names_its_line(tmp_path, tiny):
    (tmp_path / "words").write_text("one\n=> two\n")
    with pytest.raises(AsrtkError, match="words, line 2: a replacement is written as"):
        package.Recogniser(tiny.phone_model, words=tmp_path / "words")


def test_texts_join_and_a_weight_lasts_only_for_its_own_text():
    stored = Terms([], {}, {}, Writing.of(["A.", "B."]), 0.5)
    assert terms_in(Terms.of([], stored.writing), stored, Terms.of(["x"])).text_weight == 0.5
    joined = terms_in(stored, Terms.of([], Writing.of(["B.", "C."])))
    assert (joined.text, joined.text_weight) == (("A.", "B.", "C."), 1)
    assert len({stored, Terms([], {}, {}, Writing.of(["A.", "B."]), 0.5), joined}) == 2


def test_an_adaptation_keeps_the_text_once_and_it_decides_between_homophones(asrtk, tiny, tmp_path):
    said = next(
        line.split(None, 1)[1] for line in tiny.lexicon.read_text().splitlines() if line[:4] == "two "
    )
    (lexicon := tmp_path / "lexicon").write_text(f"too {said}\n")
    (words := tmp_path / "words").write_text("Nine => 9\n")
    (text := tmp_path / "notes.md").write_text("# Too\n\n" + "One too. Too, three!\n\n" * 30)
    (other := tmp_path / "other.txt").write_text("One two. Two, three!\n" * 30)

    def heard(*options):
        asrtk("decode", tiny.phone_model, tiny.test.feats, tmp_path / "hyp", "--lexicon", lexicon, *options)
        return {word for words in lines_by_id(tmp_path / "hyp").values() for word in words}

    assert heard("--text", other) & {"too", "two", "nine"} == {"two", "nine"}
    options = "--text", text, "--words", words, "--lexicon", lexicon, "--no-check"
    asrtk("adapt", tiny.phone_model, tiny.adapt.data, me := tmp_path / "me.h5", *options)
    assert heard("--adaptation", me) & {"too", "two", "nine", "9"} == {"too", "9"}
    shown = list(facts(asrtk, me)["words"].values())
    assert len(shown) > 1 and (shown[0]["text_sentences"], shown[0]["replacements"]) == (61, 1)
    file = AdaptationFile(me)
    assert me.read_bytes().count(file[file.speakers[0]][-1].writing.packed) == 1


def test_words_and_text_are_kept_when_the_speech_teaches_nothing(tiny):
    recogniser = package.Recogniser(tiny.phone_model)
    noise = np.random.default_rng(0).normal(0, 0.1, 1600)
    me = recogniser.adapt([(noise, "one two three four five six seven")], rate=8000, text="One, two.")
    assert me.reports[0].utterances == 0 and me._chains[me.speakers[0]][-1].text == ("One, two.",)


def test_adapt_reports_the_weight_that_held_out_sentences_chose(tiny):
    me = package.Recogniser(tiny.phone_model).adapt(tiny.adapt.data, text="Oona counts.", speaker="me")
    assert "the text gets weight 1: " in me.reports[0].remark


@pytest.mark.parametrize(
    ("wrong_by_weight", "chosen"), [({1: 9, 0.5: 9, 2: 9}, 0), ({0: 9, 1: 9, 0.5: 9}, 2), ({1: 2}, 1)]
)
def test_the_weight_moves_only_on_clear_evidence(wrong_by_weight, chosen):
    sentences = {index: ["Say", letter] for index, letter in enumerate("abcdefghi")}
    given = Terms.of([], Writing.of(["Say b.", "I will say C, then.", "Other words."]))

    def recognise(chain, indices, report):
        terms = terms_in(given, *chain)
        assert terms.writing.sentences == ("Other words.",)
        labels = [] if indices[0] < wrong_by_weight.get(terms.text_weight, 0) else sentences[indices[0]]
        report(None, Recognition([ScoredWord(label, 0, 1) for label in labels]))

    terms, _ = with_chosen_weight(given, sentences, recognise, [], "en")
    assert (terms.text_weight, terms.writing) == (chosen, given.writing)


def emissions_of(frames, alphabet):
    """Each frame's first letter is the likeliest, and any second comes close."""
    rows = np.full((3 * len(frames), len(alphabet.tokens)), -20, np.float32)
    rows[:, alphabet.blank] = 0
    for row, letters in zip(rows[1::3], frames, strict=True):
        row[alphabet.blank] = -20
        row[[alphabet.tokens.index(letter) for letter in letters]] = [-0.5, -1][: len(letters)]
    return rows


@pytest.mark.parametrize("language", ["sl", "la"])  # wordfreq has the first
def test_ctc_follows_the_text_and_still_spells_other_words(tmp_path, monkeypatch, language):
    pytest.importorskip("torch")
    monkeypatch.setattr("asrtk.engines.ctc_words._COMMON_WORDS", 2000)
    engine = open_engine(random_ctc(tmp_path))
    emissions = emissions_of([*"to|je|", "ou", *"na|xqzvik|"], engine.alphabet)

    def heard(*text):
        speech = SimpleNamespace(id="a", frame_count=len(emissions))
        return engine.search(
            speech, emissions, Decoding(language=language), Terms.of([], Writing.of(text))
        ).text

    assert heard() == ["to", "je", "ona", "xqzvik"]
    assert heard(*["To je Una."] * 300) == ["to", "je", "una", "xqzvik"]


def test_ctc_takes_a_text_without_spaces(tmp_path):
    pytest.importorskip("torch")
    engine = open_engine(random_ctc(tmp_path, letters="我在再家你"))
    emissions = emissions_of(["我", "再在", "家", "你"], engine.alphabet)
    speech, terms = SimpleNamespace(id="a", frame_count=12), Terms.of([], Writing.of(["我在家。"] * 300))
    assert engine.search(speech, emissions, Decoding(), terms).text == ["我在家你"]


def test_exports_carry_the_terms_and_name_what_they_cannot(asrtk, tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "words").write_text("Oona\npie torch => PyTorch\n")
    (tmp_path / "text").write_text("Some text.")
    options = "--words", tmp_path / "words", "--text", tmp_path / "text"
    said = asrtk("export", "transformers", random_ctc(tmp_path / "ctc"), tmp_path / "a", *options).stderr
    assert "no place for your terms or text or replacements" in said
    said = asrtk("export", "transformers", random_whisper(tmp_path / "w"), tmp_path / "b", *options).stderr
    assert "no place for your text or replacements" in said
    assert (tmp_path / "b/prompt.txt").read_text() == "Oona, PyTorch\n"


def test_a_network_keeps_the_text_in_its_adaptation_and_weighs_it(asrtk, tmp_path):
    pytest.importorskip("torch")
    speech = recordings(tmp_path / "me", [f"take {letter}" for letter in "abcdef"])
    (text := tmp_path / "notes.txt").write_text("Take a. Oona counts.")
    options = "--text", text, "--language", "la", "--rounds", 1, "--jobs", 1
    said = asrtk("adapt", random_ctc(tmp_path / "ctc"), speech, tmp_path / "me.h5", *options).stderr
    file = AdaptationFile(tmp_path / "me.h5")
    assert terms_in(*file["me"]).writing.sentences == ("Take a.", "Oona counts.")
    assert "held-out words wrong without it" in said
