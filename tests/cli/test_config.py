import json

import pytest


@pytest.fixture
def configured(asrtk, tmp_path):
    (tmp_path / "text").write_text("a one two three\n")

    def build(config, *flags, code=0):
        (tmp_path / "conf").write_bytes(config.encode())
        return asrtk("build-lm", tmp_path / "text", "-", "--config", tmp_path / "conf", *flags, code=code)

    return build


def test_values_apply_and_flags_win(configured):
    config = "\ufeff[build_lm]\r\norder = 1\r\n[decode]\r\nanything = 3\r\n"
    assert "2-grams" not in configured(config).stdout
    assert "2-grams" in configured(config, "--order", 2).stdout


def test_keys_are_flags_rather_than_parameter_names(asrtk, tmp_path):
    (tmp_path / "text").write_text("a one\n")
    (tmp_path / "conf").write_text("[score]\njson = true\n")
    result = asrtk("score", tmp_path / "text", tmp_path / "text", "--config", tmp_path / "conf")
    assert json.loads(result.stdout)["wer"] == 0


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("[build-lm]\nordre = 2", "did you mean order?"),
        ("[biuld-lm]\norder = 2", "did you mean build-lm?"),
        ("[build-lm]\norder = 2.5", "a whole number"),
        ("[build-lm]\norder = true", "a whole number"),
        ("[build-lm]\norder = 0", "1<=x<=20"),
        ("[build-lm]\nexact = 'yes'", "true or false"),
        ("order = 2", "outside any table"),
        ("--order=2", "Kaldi syntax"),
        ("TARGETKIND = MFCC_0_D", "HTK syntax"),
        ("NUMCEPS = 12", "HTK syntax"),
        ("[build-lm]\norder 2", "line 2"),
    ],
)
def test_faults_name_the_file_and_the_remedy(configured, tmp_path, config, message):
    error = configured(config, code=1).stderr
    assert message in error and str(tmp_path / "conf") in error
