"""The hybrid model: its gradients, its training, its adapted layers and their interpolation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import error_rate, facts
from scipy.special import log_softmax
from tiny import SMALL_NETWORK

from asrtk.acoustic.backprop import Adam, layers_of, loss_and_gradients
from asrtk.acoustic.network import Network
from asrtk.adapt.network import identity_layer, interpolate, stacked
from asrtk.adaptation.steps import NetworkLayers
from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import open_model
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows import train_ann as training

SEEDS = st.integers(0, 1000)


def random_network(random, hidden=5):
    sizes = [3 * 2, hidden, hidden, 4]
    weights = [random.normal(size=shape) for shape in zip(sizes, sizes[1:], strict=False)]
    biases = [random.normal(size=size) for size in sizes[1:]]
    return Network(
        np.array([-2, 0, 2]), random.normal(size=2), np.ones(2), weights, biases, np.log(np.full(4, 0.25))
    )


def random_layers(random, network):
    lin, lhn = (random.normal(size=(size + 1, size)) for size in (2, len(network.weights[-1])))
    return NetworkLayers(lin, lhn)


def posteriors(network, frames):
    return network.log_posteriors(network.inputs(frames))


@given(SEEDS, st.sampled_from(["linear layers", "all", "dropout"]))
def test_gradients_match_finite_differences(seed, kind):
    random = np.random.default_rng(seed)
    network = random_network(random)
    layers, trained, masks = layers_of(network.weights, network.biases), range(3), []
    if kind == "linear layers":
        layers, trained = stacked(network, random_layers(random, network))
        for layer in layers:
            layer.weights[:] *= 0.5  # keeps the logits above the floor of the softmax
    if kind == "dropout":
        masks = list(2.0 * random.integers(2, size=(2, 7, 5)))
    batch = 0.3 * random.normal(size=(7, 6)), random.integers(4, size=7), random.uniform(size=7)

    def loss():
        return loss_and_gradients(layers, trained, *batch, masks)

    parameters = [array for number in trained for array in (layers[number].weights, layers[number].bias)]
    for parameter, gradient in zip(parameters, loss()[1], strict=True):
        direction = 1e-7 * random.normal(size=parameter.shape)
        parameter += direction
        above = loss()[0]
        parameter -= 2 * direction
        assert (above - loss()[0]) / 2 == pytest.approx((gradient * direction).sum(), rel=1e-3, abs=1e-12)
        parameter += direction


def test_adam_matches_its_textbook_form():
    random = np.random.default_rng(0)
    ours = random.normal(size=5)
    expected, mean, square, adam = ours.copy(), 0, 0, Adam.over([ours])
    for step in range(1, 20):
        gradient = random.normal(size=5)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        expected -= 0.1 * mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.99**step))
        adam.step([gradient], 0.1)
    np.testing.assert_allclose(ours, expected, atol=1e-5)


@given(SEEDS)
def test_folded_layers_equal_the_stack_and_identity_layers_change_nothing(seed):
    random = np.random.default_rng(seed)
    network, frames = random_network(random), random.normal(size=(9, 2))
    step, outputs = random_layers(random, network), network.inputs(frames)
    for layer in stacked(network, step)[0]:
        outputs = layer(outputs)
    np.testing.assert_allclose(
        posteriors(step.fold(network), frames), log_softmax(outputs, axis=1), atol=1e-9
    )
    identities = NetworkLayers(identity_layer(2), identity_layer(5))
    np.testing.assert_array_equal(posteriors(identities.fold(network), frames), posteriors(network, frames))


@given(SEEDS, st.floats(0.01, 0.99))
def test_interpolation_is_eq_7_and_its_ends_are_the_parents(seed, weight):
    random = np.random.default_rng(seed)
    network = random_network(random)
    speaker, prior = random_layers(random, network), replace(random_layers(random, network), lhn=None)
    blended = interpolate(network, speaker, prior, weight)
    np.testing.assert_allclose(blended.lin, weight * speaker.lin + (1 - weight) * prior.lin)
    np.testing.assert_allclose(blended.lhn, weight * speaker.lhn + (1 - weight) * np.eye(6, 5), atol=1e-6)
    assert interpolate(network, speaker, prior, 0) is prior
    assert interpolate(network, speaker, prior, 1) is speaker


def test_layers_of_different_shapes_do_not_blend():
    random = np.random.default_rng(0)
    network, wider = random_network(random), random_network(random, hidden=6)
    with pytest.raises(AsrtkError, match="different shapes"):
        interpolate(network, random_layers(random, network), random_layers(random, wider), 0.5)


def test_weights_of_0_and_1_decode_exactly_as_the_parents(asrtk, tiny, tmp_path):
    def times(*options):
        asrtk("decode", tiny.hybrid, tiny.test.feats, tmp_path / "hyp", "--ctm", tmp_path / "ctm", *options)
        return (tmp_path / "ctm").read_text()

    parents = times(), times("--adaptation", tiny.layers)
    assert parents[0] != parents[1]
    for weight, parent in enumerate(parents):
        asrtk("interpolate", tiny.hybrid, tiny.layers, tmp_path / "blend.h5", "--weight", weight)
        assert times("--adaptation", tmp_path / "blend.h5") == parent


def test_a_resumed_run_equals_an_unbroken_one(asrtk, tiny, tmp_path, monkeypatch):
    command = "train-ann", *SMALL_NETWORK, "--epochs", 4, tiny.phone_model, tiny.train.feats, tiny.train.text
    asrtk(*command, tmp_path / "unbroken.h5")
    save = training.save_checkpoint

    def save_and_die(*arguments):
        save(*arguments)
        raise AsrtkError("killed")

    with monkeypatch.context() as patch:
        patch.setattr(training, "save_checkpoint", save_and_die)
        for _ in range(3):
            asrtk(*command, tmp_path / "resumed.h5", code=1)
    assert "resuming after epoch 3" in asrtk(*command, tmp_path / "resumed.h5").stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["resumed.h5", "unbroken.h5"]
    assert len({open_model(path).fingerprint for path in tmp_path.iterdir()}) == 1


@pytest.mark.parametrize("command", ["train-ann", "adapt-ann"])
def test_a_diverging_loss_is_an_error_and_leaves_no_file(asrtk, tiny, tmp_path, command):
    model = tiny.hybrid if command == "adapt-ann" else tiny.phone_model
    result = asrtk(
        command, model, tiny.train.feats, tiny.train.text, tmp_path / "out.h5", "--learning-rate", 1e6, code=1
    )
    assert "diverged" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def hybrid(asrtk, tiny, tmp_path_factory):
    path = tmp_path_factory.mktemp("hybrid") / "hybrid.h5"
    asrtk("train-ann", tiny.phone_model, tiny.train.feats, tiny.train.text, path)
    return path


def test_the_default_network_learns_its_training_speech(asrtk, tiny, hybrid, tmp_path):
    assert facts(asrtk, hybrid)["emission"] == "hybrid"
    assert error_rate(asrtk, hybrid, tiny.train, tmp_path / "hyp") < 10


@pytest.mark.parametrize("layers", ["lin", "lhn", "lin+lhn", "all"])
def test_only_the_chosen_layers_are_stored_and_they_fit_the_speaker(asrtk, tiny, hybrid, tmp_path, layers):
    out = tmp_path / "layers.h5"
    log = asrtk("adapt-ann", hybrid, tiny.adapt.feats, tiny.adapt.text, out, "--layers", layers).stderr
    (step,) = AdaptationFile(out, open_model(hybrid))["scot"]
    stored = {"lin": step.lin, "lhn": step.lhn, "all": step.weights}
    assert [name for name, value in stored.items() if value is not None] == layers.split("+")
    losses = [line.split("loss ")[1].split() for line in log.splitlines() if "; loss " in line]
    assert len(losses) == 3 and all(float(words[5]) < float(words[0]) for words in losses)


def test_an_environment_prior_never_hears_its_own_speaker(asrtk, tiny, tmp_path):
    def prior(text):
        asrtk("adapt-ann", tiny.hybrid, tiny.adapt.feats, text, tmp_path / "prior.h5", "--environment")
        file = AdaptationFile(tmp_path / "prior.h5", open_model(tiny.hybrid))
        return {name: file[name][0].lin for name in file.speakers}

    changed = tmp_path / "text"
    changed.write_text(tiny.adapt.text.read_text().replace("scot-word01 one", "scot-word01 two"))
    before, after = prior(tiny.adapt.text), prior(changed)
    assert [name for name in before if np.array_equal(before[name], after[name])] == ["scot"]


def test_adapt_serves_a_hybrid_and_gaussian_commands_say_what_to_use(asrtk, tiny, hybrid, tmp_path):
    out = tmp_path / "out.h5"
    assert "interpolated" in asrtk("adapt", hybrid, tiny.adapt.data, out, "--verbose").stderr
    before = error_rate(asrtk, hybrid, tiny.test, tmp_path / "hyp")
    assert error_rate(asrtk, hybrid, tiny.test, tmp_path / "hyp", "--adaptation", out) <= before
    assert (
        "adapt-ann"
        in asrtk("accumulate-stats", hybrid, tiny.adapt.feats, tiny.adapt.text, tmp_path / "s", code=1).stderr
    )
