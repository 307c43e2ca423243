"""The held-out check, on a network whose answers are scripted."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from asrtk.adaptation.reports import AutoOptions, SpeakerReport  # noqa: E402
from asrtk.adaptation.weight_changes import total  # noqa: E402
from asrtk.neural.checked import CheckedAdapter, mismatched  # noqa: E402
from asrtk.neural.training import Evaluation, Recipe, Sentence  # noqa: E402
from asrtk.neural.weights import Weights  # noqa: E402


class Scripted:
    """Training raises one bias, and the loss falls as it does. `errors` says what that does to the words."""

    epochs = 2

    def __init__(self, errors):
        self.layer, self.errors = torch.nn.Linear(1, 1).requires_grad_(False), errors
        self.layer.device, self.layer.bias[0] = "cpu", 0
        self.weights = Weights(self.layer)

    def recipe(self, sentences):
        return Recipe(["bias"], [], 0.1)

    def loss(self, sentence, random, temperature):
        return -self.layer.bias.sum()

    def evaluate(self, sentence):
        wrong = self.errors(bias := self.layer.bias.item())
        return Evaluation(["x"] * wrong + sentence.words[wrong:], -bias)

    def cached_hypothesis(self, sentence):
        return sentence.words


def adapted(errors):
    sentences = [Sentence(str(at), list("abcdefgh"), 3, None) for at in range(10)]
    report = SpeakerReport("me")
    return CheckedAdapter(Scripted(errors), AutoOptions(), False).adapt(report, sentences, []), report


def test_a_falling_loss_does_not_excuse_rising_errors():
    chain, report = adapted(lambda bias: 1 + 5 * (bias > 0))
    assert chain == [] and report.method == "none" and "record ten more" in report.remark


def test_a_milder_weight_is_taken_where_the_usual_one_harms():
    (full, _), (mild, report) = (
        adapted(lambda bias: 2 * (bias == 0)),
        adapted(lambda bias: 7 if bias > 0.25 else 2 * (bias == 0)),
    )
    np.testing.assert_allclose(total(mild).dense["bias"], total(full).dense["bias"] / 2, rtol=1e-2)
    assert (report.held_out_words, report.errors_before, report.errors_after) == (24, 6, 0)


def test_an_accent_is_not_a_wrong_transcript():
    said = ["mark is going to see the elephant", "we have three brothers", "turn left at the bank"]
    heard = ["mak is goin to si de alifan", "ve haf sri brazas", "how much is this coffee"]
    sentences = [Sentence(text, text.split(), 1.0, None) for text in said]
    assert mismatched(sentences, list(map(str.split, heard))) == [False, False, True]


def test_a_voice_that_is_not_understood_at_all_is_kept_only_if_adapting_mends_that():
    class Deaf(Scripted):
        def cached_hypothesis(self, sentence):
            return None

    for errors, is_kept in (lambda bias: 1 if bias else 8, True), (lambda bias: 8, False):
        sentences, report = (
            [Sentence(str(at), list("abcdefgh"), 3, None) for at in range(4)],
            SpeakerReport("me"),
        )
        chain = CheckedAdapter(Deaf(errors), AutoOptions(), False).adapt(report, sentences, [])
        assert bool(chain) == is_kept != ("check the transcripts" in report.remark) and not report.left_out
