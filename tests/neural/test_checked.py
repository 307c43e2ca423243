"""The held-out check, on a network whose answers are scripted."""

from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from asrtk.adaptation.reports import AutoOptions, SpeakerReport  # noqa: E402
from asrtk.adaptation.steps import WeightChanges  # noqa: E402
from asrtk.adaptation.weight_changes import merged, total  # noqa: E402
from asrtk.neural.checked import CheckedAdapter, Start  # noqa: E402
from asrtk.neural.screening import mismatched  # noqa: E402
from asrtk.neural.training import Recipe, Sentence, Training  # noqa: E402
from asrtk.neural.weights import Weights  # noqa: E402

RATE = 0.01


def bias_of(chain):
    return float(np.sum(total(chain).dense.get("bias", 0)))


class Scripted:
    """Each step raises one bias by `RATE`. `errors` and `held_out_loss` say what a bias does."""

    epochs = 2

    def __init__(self, errors, held_out_loss=lambda bias, sentence: 1 / (1 + bias)):
        self.layer, self.errors = torch.nn.Linear(1, 1).requires_grad_(False), errors
        self.layer.device, self.layer.bias[0] = "cpu", 0
        self.weights, self.held_out_loss = Weights(self.layer), held_out_loss
        self.taught, self.checked = [], set()

    def recipes(self, sentences, nats_a_word=0):
        return [Recipe(["bias"], [], RATE, weight=1)]

    def loss(self, sentence, random, temperature):
        self.taught.append(sentence.id)
        return -self.layer.bias.sum()

    def transcript_loss(self, sentence, chain):
        self.checked.add(sentence.id)
        return [self.held_out_loss(bias_of(chain), sentence)]

    def hear(self, sentence, chain):
        wrong = self.errors(bias_of(chain))
        return ["x"] * wrong + sentence.words[wrong:]


def sentences(count, first=0):
    return [Sentence(str(at), list("abcdefgh"), 3 + at / 50, None) for at in range(first, first + count)]


def adapted(network, given=None, earlier=None, **options):
    report = SpeakerReport("me")
    adapter = CheckedAdapter(network, AutoOptions(**options), False)
    return adapter.adapt(report, given or sentences(10), Start([], earlier)), report


def helping(bias):
    return 2 * (bias == 0)


def test_a_falling_loss_does_not_excuse_rising_errors():
    chain, report = adapted(Scripted(lambda bias: 1 + 5 * (bias > 0)))
    assert chain == [] and report.verdict.outcome == "no help"
    assert report.errors_before == report.errors_after == 10


def test_every_sentence_is_held_out_once_and_the_report_is_of_the_model_that_is_kept():
    def errors(bias):
        return 7 if bias > 0.4 else helping(bias)

    chain, report = adapted(Scripted(errors))
    assert sorted(int(sentence.id) for sentence in report.held_out) == list(range(10))
    assert (report.errors_before, report.errors_after) == (20, 0) and errors(bias_of(chain)) == 0
    assert report.verdict.outcome == "helped"


def test_a_tie_keeps_little():
    def mixed(bias, sentence):
        return 10 + min(bias, 0.01) * (1 if int(sentence.id) % 2 else -1.01)

    (clear, _), (tied, _) = (
        adapted(Scripted(helping), rounds=6),
        adapted(Scripted(lambda _: 1, mixed), rounds=6),
    )
    assert 0 < bias_of(tied) < 0.3 * bias_of(clear)


@pytest.mark.parametrize("best", [1.0, 4.0])
def test_training_goes_on_while_the_held_out_loss_falls(best):
    chain, _ = adapted(Scripted(helping, lambda bias, _: 0.1 + (bias - best) ** 2), sentences(100))
    assert bias_of(chain) == pytest.approx(best, abs=0.35)


@pytest.mark.parametrize("errors_with_both", [0, 2])
def test_a_second_stage_must_mend_errors_as_well_as_lower_the_loss(errors_with_both):
    network = Scripted(None)
    network.recipes = lambda *_: [Recipe([name], [], RATE, weight=1) for name in ("bias", "weight")]
    network.loss = lambda *_, **__: -network.layer.bias.sum() - network.layer.weight.sum()
    network.transcript_loss = lambda _, chain: [10 - len(total(chain).dense)]

    def hear(sentence, chain):
        wrong = [3, 1, errors_with_both][len(total(chain).dense)]
        return ["x"] * wrong + sentence.words[wrong:]

    network.hear = hear
    chain, report = adapted(network)
    assert ("weight" in total(chain).dense) == (errors_with_both == 0)
    assert report.errors_after == 10 * min(errors_with_both, 1)


def test_a_bound_on_time_leaves_one_round():
    network, report = Scripted(helping), SpeakerReport("me")
    chain = CheckedAdapter(network, AutoOptions(), False).adapt(report, sentences(100), Start(), 0)
    assert chain and len(network.taught) == 75


def test_learning_goes_on_from_an_adaptation_and_compares_with_it():
    first, _ = adapted(Scripted(helping))
    network = Scripted(lambda bias: 3 if bias == 0 else int(bias <= bias_of(first)))
    second, report = adapted(network, sentences(16), first)
    assert len(second) == 1 and bias_of(second) > bias_of(first)
    assert (report.errors_before, report.errors_after) == (6, 0)
    assert network.checked == set(map(str, range(10, 16))) and "0" in network.taught
    third, report = adapted(network, sentences(16), second)
    assert third == second and "already" in report.remark and not report.is_changed


@pytest.mark.parametrize(("count", "checked"), [(8, range(12, 20)), (3, range(12))])
def test_sentences_that_the_caller_holds_out_are_never_learnt_and_enough_of_them_replace_the_folds(
    count, checked
):
    network, given = Scripted(helping), [replace(each, is_held_out=True) for each in sentences(count, 12)]
    chain, report = adapted(network, sentences(12) + given)
    assert set(network.taught) == set(map(str, range(12))) and network.checked == set(map(str, checked))
    assert report.utterances == len(chain[0].sentences) == 12


def test_whether_it_knows_the_language_is_asked_of_the_model_as_it_came():
    first, _ = adapted(Scripted(helping))
    network, asked = Scripted(helping, lambda bias, _: 8 if bias else 40), []
    network.recipes = lambda _, nats_a_word: asked.append(nats_a_word) or [Recipe(["bias"], [], RATE)]
    adapted(network, sentences(16), first)
    assert asked == [5]


def test_merging_keeps_the_nearest_product_of_its_rank():
    random = np.random.default_rng(0)
    steps = [
        WeightChanges({}, {"a": [random.normal(size=(9, 2)), random.normal(size=(2, 7))]}) for _ in range(3)
    ]
    rows, strengths, columns = np.linalg.svd(sum(np.matmul(*step.low_rank["a"]) for step in steps))
    up, down = merged(steps, 3).low_rank["a"]
    np.testing.assert_allclose(up @ down, rows[:, :3] * strengths[:3] @ columns[:3], atol=1e-4)


def test_averaged_weights_are_a_mean_that_favours_later_steps():
    network, steps = Scripted(helping), 30
    training = Training(network.weights, network.recipes(1)[0], [], is_averaged=True)
    training.run([(lambda: -network.layer.bias.sum(), 1.0)] * steps, lambda: None)
    number = np.arange(1, steps + 1)
    shares = (number - 1) * (number - 2) * (number - 3)
    assert bias_of([training.changes]) == pytest.approx(
        np.average(RATE * (number - 0.5), weights=shares), rel=1e-3
    )


def test_an_accent_is_not_a_wrong_transcript():
    said = ["mark is going to see the elephant", "we have three brothers", "turn left at the bank"]
    heard = ["mak is goin to si de alifan", "ve haf sri brazas", "how much is this coffee"]
    given = [Sentence("", text.split(), 1, None) for text in said]
    assert mismatched(given, list(map(str.split, heard))) == [False, False, True]


@pytest.mark.parametrize(
    ("errors", "is_kept"), [(lambda bias: 1 if bias else 8, True), (lambda bias: 8, False)]
)
def test_a_voice_that_is_not_understood_at_all_is_kept_only_if_adapting_mends_that(errors, is_kept):
    chain, report = adapted(Scripted(errors), sentences(4))
    assert bool(chain) == is_kept != ("check the transcripts" in report.remark) and not report.left_out
