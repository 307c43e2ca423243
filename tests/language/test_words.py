"""Words, languages and comparisons in every script."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.base.errors import UsageError
from asrtk.confidence.recognition import ScoredWord, text_of, with_terms
from asrtk.language.alphabet import Alphabet
from asrtk.language.arpa import read_ngrams
from asrtk.language.codes import is_in_another_script, language_code, matching_language
from asrtk.language.comparing import Normaliser
from asrtk.language.lexicon import Spellings
from asrtk.language.styling import restyled
from asrtk.language.terms import in_place_of, occurrences
from asrtk.language.word_lists import tidy_entries
from asrtk.language.words import join_units, split_units, unit_spans, unit_texts
from asrtk.search.letters import greedy_words

TEXTS = st.text("我有のょーノเกี้าำខ្ញक्िمی‌aIİı3२.,，。（）「<[]>-%$' ", max_size=30)


def compared(reference, hypothesis, language=None, **options):
    normaliser = Normaliser.suiting([reference.split()], language, **options)
    return normaliser(reference.split(), hypothesis.split())


@pytest.mark.parametrize("given", ["German", "german", "Deutsch", "DE", "deu", "de-AT", "de_DE.UTF-8"])
def test_a_language_has_one_code(given):
    assert language_code(given) == "de"


@pytest.mark.parametrize("given", ["xx", "Germn", "und", "qqq", ""])
def test_an_unknown_language_is_an_error(given):
    with pytest.raises(UsageError, match="no such language"):
        language_code(given)


def test_a_model_is_asked_in_its_own_codes():
    asked = ["Javanese", "fil", "nb", "pt-BR", "Mandarin", "de", "auto", "fr"]
    assert [matching_language(name, ["jw", "tl", "no", "pt", "zh", "deu"]) for name in asked] == [
        *("jw", "tl", "no", "pt", "zh", "deu", None, None)
    ]


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("我有3个,「好」OK。花了$5.50", "我 有 3 个, 「好」 OK。 花 了 $5.50"),
        ("きょうはノート", "きょ う は ノー ト"),
        ("เลี้ยงประจำ", "เลี้ ย ง ป ระ จำ"),
        ("भारत-पाक e-mail, 안녕하세요", "भारत-पाक e-mail, 안녕하세요"),
    ],
)
def test_units(text, units):
    assert unit_texts(text) == units.split()


@settings(derandomize=True)
@given(TEXTS)
def test_units_lose_nothing(text):
    assert join_units(split_units(text)) == text.split()
    assert [text[start:stop] for start, stop in unit_spans(text)] == unit_texts(text)


@settings(derandomize=True, deadline=None)
@given(TEXTS, st.sampled_from([None, "zh", "th", "tr", "fa"]), st.booleans())
def test_a_text_has_no_errors_against_itself(text, language, numerals):
    said, heard = compared(text, text, language, numerals=numerals)
    assert said == heard


@pytest.mark.parametrize(
    ("language", "reference", "hypothesis"),
    [
        ("tr", "İzmir'de Irmak ılık", "izmir'de ırmak ILIK"),
        (None, "IŞIK İçin", "ışık için"),
        ("tr", "yüzde elli iki bin yirmi dörtte", "%50 2024'te"),
        ("fa", "می‌روم کتاب‌ها", "میروم كتاب ها"),
        ("fa", "نمی دانم علی", "نمی‌دانم علي"),
        ("fa", "بیست و یک سال، خوب؟", "۲۱ سال خوب"),
        ("ar", "كَتَبَ أَحْمَدُ الدَّرْسَ", "كتب احمد الـدرس"),
        ("hi", "माता-पिता दो हज़ार आँखें।", "माता पिता 2000 आंखें"),
        ("pt-BR", "dezesseis e dezasseis", "16 e 16"),
        ("zh", "两个人（笑）在二〇〇八年[音乐]涨了百分之三点五。", "2个人 在2008年涨了3.5%"),
        (None, "鉛筆を三本、十五パーセント【拍手】", "鉛筆を3本15%"),
        ("Thai", "มีแมวยี่สิบเอ็ดตัว(หัวเราะ)", "มีแมว 21 ตัว"),
        ("ru", "Ещё всё", "еще все"),
    ],
)
def test_spellings_of_one_text_compare_equal(language, reference, hypothesis):
    said, heard = compared(reference, hypothesis, language, numerals=True)
    assert said == heard != []


@pytest.mark.parametrize(
    ("language", "reference", "hypothesis"),
    [
        ("tr", "ılık", "ilik"),
        ("hi", "कल", "काल"),
        ("th", "ไม่", "ไม้"),
        ("zh", "三个", "4个"),
        ("de", "schon", "schön"),
    ],
)
def test_other_words_stay_apart(language, reference, hypothesis):
    said, heard = compared(reference, hypothesis, language, numerals=True)
    assert said != heard


def test_character_errors_agree_with_jiwer(asrtk, tmp_path):
    jiwer = pytest.importorskip("jiwer")
    said, heard = "น้ำประจำวันนี้เย็น", "นำประจำวันนี่เยน"
    (ref := tmp_path / "ref").write_text(f"a {said}\n", encoding="utf-8")
    (hyp := tmp_path / "hyp").write_text(f"a {heard}\n", encoding="utf-8")
    result = json.loads(asrtk("score", ref, hyp, "--json").stdout)
    assert (result["unit"], result["wer"]) == ("character", pytest.approx(100 * jiwer.cer(said, heard)))
    (tmp_path / "systems.tsv").write_text(
        "table\tmethod\tamount\tunit\treference\thypothesis\nt\tunadapted\t-\t-\tref\thyp\n"
    )
    asrtk("report", tmp_path, tmp_path / "a.html", "--results", tmp_path / "RESULTS")
    assert {"CER", f"{result['wer']:.2f}"} <= set((tmp_path / "RESULTS").read_text().split())
    assert "character error rate" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_score_takes_any_name_of_a_language(asrtk, tmp_path):
    (ref := tmp_path / "ref").write_text("a einundzwanzig Jahre\n")
    (hyp := tmp_path / "hyp").write_text("a 21 jahre\n")
    for language in ("German", "DE", "de-AT", "auto"):
        assert "WER 0.00%" in asrtk("score", ref, hyp, "--normalise", "--language", language).stdout
    assert "no such language" in asrtk("score", ref, hyp, "--language", "xx", code=2).stderr
    assert "cannot be spelt out" in asrtk("score", ref, hyp, "--normalise", "--language", "yo").stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("alive,so twenty-one 1,200 end.Then", "alive so twenty-one 1,200 end Then"),
        ("今天天气（笑）很好，谢谢。", "今 天 气 很 好 谢"),
        ("今天 天气 很 好", "今天 天气 很 好"),
        ("Işık ışık ılık ilik", "ışık ılık ilik"),
    ],
)
def test_a_language_models_words(asrtk, tmp_path, text, words):
    (tmp_path / "text").write_text(f"a {text}\n", encoding="utf-8")
    asrtk("build-lm", tmp_path / "text", tmp_path / "lm")
    assert set(read_ngrams(tmp_path / "lm").vocabulary) - {"<s>", "</s>", "<unk>"} == set(words.split())


def test_a_lexicon_and_an_alphabet_find_their_words_in_any_script():
    assert list(Spellings(["今天", "天气", "天", "好"]).spoken(["今天天气好。"])) == ["今天", "天气", "好"]
    assert list(Spellings(["ışık", "کتاب"]).spoken(["Işık", "كِتَاب"])) == ["ışık", "کتاب"]
    assert Alphabet(["<pad>", "|", *"میروکتاب"], 0, "|").spelling("مي‌رَوم") == tuple("میروم")


def test_terms_keep_their_spelling():
    terms = tidy_entries(["St. Pölten", ".NET", "Yahoo!", '- "Oona",', "北京大学"])
    assert terms == ["St. Pölten", ".NET", "Yahoo!", "Oona", "北京大学"]
    for heard, term, written in [
        ("st pölten.", "St. Pölten", "St. Pölten."),
        ("(.net)", ".NET", "(.NET)"),
        ("yahoo.", "Yahoo!", "Yahoo!"),
        ("yahoo!,", "Yahoo!", "Yahoo!,"),
    ]:
        assert in_place_of(heard.split(), term) == written.split()
    words = [
        ScoredWord(text, n, n + 1, joined=joined)
        for n, (text, joined) in enumerate(split_units("在北京大学。"))
    ]
    (found,) = occurrences([word.label for word in words], terms)
    assert text_of(with_terms(words, [found._replace(term="清华 大学堂")])) == ["在清华", "大学堂。"]


@pytest.mark.parametrize(
    ("language", "text", "model", "expected"),
    [
        ("zh", "你好我有三本书", "你好,我有3本書。", "你好,我有3本书。"),
        ("zh", "你好，世界", "你好,世界。", "你好，世界"),
        ("fa", "می‌روم علی", "میروم علي.", "می‌روم علی."),
        ("tr", "İYİ IŞIK", "Eyi ışık.", "İyi ışık."),
    ],
)
def test_a_transcript_takes_the_models_style_and_keeps_its_letters(language, text, model, expected):
    assert restyled(text.split(), model.split(), language) == expected.split()


def test_a_ctc_models_characters_are_timed_one_by_one():
    alphabet = Alphabet(["<pad>", "|", *"你好ok"], 0, "|")
    best = [2, 0, 0, 3, 3, 4, 5, 1, 2]
    words = greedy_words(np.log(np.eye(6, dtype="f4")[best] + 1e-6), alphabet)
    assert [(word.label, word.start, word.stop, word.joined) for word in words] == [
        ("你", 0, 1, False),
        ("好", 3, 5, True),
        ("ok", 5, 7, True),
        ("你", 8, 9, False),
    ]


@pytest.mark.parametrize(
    ("text", "language", "is_foreign"),
    [
        ("moya ko", "as", True),
        ("মই OK", "as", False),
        ("zdravo", "sr", False),
        ("ねこ", "ja", False),
        ("12", "hi", False),
        ("你好", "en", True),
    ],
)
def test_a_text_in_another_script_is_told(text, language, is_foreign):
    assert is_in_another_script(text, language) == is_foreign
