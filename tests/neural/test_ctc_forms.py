"""CTC models beyond one alphabet of letters: MMS, phoneme models, and those with a language model."""

import json
import shutil

import numpy as np
import pytest
from networks import edit, random_ctc, recordings, samples_of

import asrtk as package
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Vocabulary

torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
LATIN = "abcdefghijklmnopqrstuvwxyz"
ALPHABETS = {"eng": LATIN, "deu": LATIN + "äöüß", "srp-script_latin": "abcčć", "srp-script_cyrillic": "абвг"}


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return recordings(
        tmp_path_factory.mktemp("forms") / "me", ["die tür ist zu", "ich habe 2 äpfel"], voice="de"
    )


@pytest.fixture(scope="module")
def mms(tmp_path_factory):
    """Its whole weights are those of English."""
    from safetensors.torch import save_file

    root, vocabularies = tmp_path_factory.mktemp("mms"), {}
    for seed, (code, letters) in enumerate(ALPHABETS.items()):
        folder = random_ctc(root / code, "xls-r", letters, seed, adapter_attn_dim=4)
        layers = transformers.Wav2Vec2ForCTC.from_pretrained(folder)._get_adapters()
        save_file(
            {name: layer.detach() for name, layer in layers.items()}, root / f"eng/adapter.{code}.safetensors"
        )
        vocabularies[code] = json.loads((folder / "vocab.json").read_text())
    (root / "eng/vocab.json").write_text(json.dumps(vocabularies))
    edit(root / "eng/tokenizer_config.json", target_lang="eng")
    return root / "eng"


def in_transformers(folder, audio, language=None):
    network = transformers.AutoModelForCTC.from_pretrained(folder)
    processor = transformers.AutoProcessor.from_pretrained(folder)
    if language:
        network.load_adapter(language)
        processor.tokenizer.set_target_lang(language)
    with torch.no_grad():
        logits = network(**processor(samples_of(audio), sampling_rate=16000, return_tensors="pt")).logits[0]
    return processor.decode(logits.argmax(-1)).split(), logits.log_softmax(-1).numpy()


@pytest.mark.parametrize(("asked", "code"), [("German", "deu"), ("srp-script_cyrillic",) * 2, (None, "eng")])
def test_mms_gives_the_outputs_of_transformers(asrtk, mms, speech, asked, code):
    words, expected = in_transformers(mms, speech / "0.wav", code)
    network = open_engine(mms, Vocabulary(language=asked)).network
    ours = network.emissions(network.features(samples_of(speech / "0.wav") * 32768))
    np.testing.assert_allclose(ours, expected, atol=1e-4)
    decoded = asrtk("decode", mms, speech / "0.wav", "-", *(["--language", asked] if asked else []))
    assert decoded.stdout.split()[1:] == words and ("assumes eng" in decoded.stderr) == (asked is None)


def test_an_adaptation_of_mms_remembers_its_language(asrtk, mms, speech, tmp_path):
    me, audio = tmp_path / "me.h5", speech / "0.wav"
    assert (
        "skipped"
        not in asrtk("adapt", mms, speech, me, "--language", "de", "--no-check", "--rounds", 1).stderr
    )
    words = asrtk("decode", mms, audio, "-", "--adaptation", me).stdout.split()[1:]
    asrtk("export", "transformers", mms, tmp_path / "out", "--adaptation", me)
    exported_words, adapted = in_transformers(tmp_path / "out", audio)
    assert exported_words == words and np.abs(adapted - in_transformers(mms, audio, "deu")[1]).max() > 1e-3
    assert asrtk("decode", tmp_path / "out", audio, "-").stdout.split()[1:] == words
    wrong = asrtk("decode", mms, audio, "-", "--adaptation", me, "--language", "en", code=1)
    assert "made with --language deu" in wrong.stderr


def test_a_language_that_mms_lacks_is_named(asrtk, mms, speech, tmp_path):
    def error(model, language, code):
        return asrtk("decode", model, speech, "-", "--language", language, code=code).stderr

    assert "has no language fr" in error(mms, "fr", 2)
    assert "srp-script_latin, srp-script_cyrillic" in error(mms, "Serbian", 2)
    (shutil.copytree(mms, tmp_path / "mms") / "adapter.deu.safetensors").unlink()
    assert "lacks adapter.deu.safetensors" in error(tmp_path / "mms", "de", 1)
    with pytest.raises(package.AsrtkError, match="was opened for the language eng"):
        package.Recogniser(mms).transcribe(speech / "0.wav", language="de")


@pytest.mark.parametrize(
    ("letters", "settings", "is_refused"),
    [
        ("abc", {"tokenizer_class": "Wav2Vec2PhonemeCTCTokenizer"}, True),
        ("ɑæəʌɔɛɝɪʊðŋɹʃθʒɡɾbdf", {}, True),
        ("AA1 AE1 AH0 AO1 AW1 AY1 EH1 EY1 IH1 IY1 OW1 OY1 UH1 UW1 DH HH JH B".split(), {}, True),  # noqa: SIM905
        (LATIN + "ɛɔŋɖƒɣʋəɲʃʒɓɗ", {}, False),  # as African languages are spelt
    ],
)
def test_a_phoneme_model_is_refused(asrtk, tmp_path, letters, settings, is_refused):
    edit(random_ctc(tmp_path, letters=letters) / "tokenizer_config.json", **settings)
    assert ("a phoneme model" in asrtk("info", tmp_path, code=int(is_refused)).stderr) == is_refused


def test_a_bundled_language_model_is_mentioned_and_the_export_loads_without_it(asrtk, speech, tmp_path):
    model = random_ctc(tmp_path / "model")
    for name in ("tokenizer_config.json", "preprocessor_config.json", "config.json"):
        edit(model / name, processor_class="Wav2Vec2ProcessorWithLM")
    (model / "language_model").mkdir()
    (model / "language_model/3gram.arpa").touch()
    decoded = asrtk("decode", model, speech / "0.wav", "-")
    assert f"--lm {model}/language_model/3gram.arpa" in decoded.stderr
    assert "without the language model" in asrtk("export", "transformers", model, tmp_path / "out").stderr
    assert in_transformers(tmp_path / "out", speech / "0.wav")[0] == decoded.stdout.split()[1:]
