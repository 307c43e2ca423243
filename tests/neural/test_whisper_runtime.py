"""Our Whisper against transformers' plain one, and its search and timing against brute force."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import RATE, SENTENCES, WHISPER, published, say
from scipy.special import log_softmax

pytest.importorskip("onnx")
torch = pytest.importorskip("torch")

from asrtk.adaptation.steps import WeightChanges  # noqa: E402
from asrtk.language.fusion import FusionWeights, WordScores  # noqa: E402
from asrtk.neural.checkpoint import Checkpoint  # noqa: E402
from asrtk.neural.weights import Weights, merge  # noqa: E402
from asrtk.neural.whisper import respelling, search  # noqa: E402
from asrtk.neural.whisper.fusion import NoFusion, WordFusion  # noqa: E402
from asrtk.neural.whisper.loading import load_network  # noqa: E402
from asrtk.neural.whisper.runtime import Decoded, Runtime  # noqa: E402
from asrtk.neural.whisper.spelling import Speller  # noqa: E402
from asrtk.neural.whisper.timing import warping_path  # noqa: E402
from asrtk.neural.whisper.tokens import read_tokens  # noqa: E402
from asrtk.neural.whisper.torch_network import TorchNetwork  # noqa: E402
from asrtk.neural.whisper.window import POSITIONS, window_of  # noqa: E402

BANDS = 80


@pytest.fixture(scope="module")
def checkpoint():
    published(WHISPER)
    return Checkpoint.find(Path(WHISPER))


@pytest.fixture(scope="module")
def samples():
    return say(SENTENCES[1:2])[0].astype("f4")


@pytest.fixture(scope="module")
def tokens(checkpoint):
    known = read_tokens(checkpoint)
    return [*known.prompt("en"), known.no_timestamps, *known.encode(" Please open the window.")]


@pytest.fixture(scope="module")
def runtime(checkpoint):
    return Runtime(checkpoint)


def expected_tokens(network, window, tokens):
    """Log probabilities: of the last token from the cache, and of the others in one pass."""
    decode, last = network.encode(window), len(tokens) - 1
    first = decode(tokens[:-1], range(last), search.causal_mask(last), None)
    second = decode(tokens[-1:], [last], np.zeros((1, last + 1), "f4"), first.cache)
    logits = [network.logits(state, np.arange(51865)) for state in (*first.states, *second.states)]
    return log_softmax(logits, axis=1)[3:]


def divergence(reference, other):
    return (np.exp(reference) * (reference - other)).sum(axis=1).mean()


def speaker(seed):
    random, layers = np.random.default_rng(seed), "model.{}coder.layers.1.".format
    changed = {
        layers("en") + "fc1": 1536,
        layers("de") + "encoder_attn.v_proj": 384,
        layers("de") + "fc1": 1536,
    }
    low_rank = {
        name: [random.normal(0, 0.05, (size, 4)), random.normal(0, 0.1, (4, 384))]
        for name, size in changed.items()
    }
    dense = {
        "model.encoder.layer_norm.weight": random.normal(0, 0.3, 384),
        layers("de") + "fc2.bias": random.normal(0, 0.1, 384),
    }
    return [WeightChanges(dense, low_rank)]


def test_the_plain_window_is_transformers_own_and_the_thinned_one_is_close(checkpoint, samples, tokens):
    from transformers import WhisperFeatureExtractor

    model = load_network(checkpoint)
    features = WhisperFeatureExtractor()(samples / 32768, sampling_rate=RATE, return_tensors="pt")
    reference = (
        model(**features, decoder_input_ids=torch.tensor([tokens])).logits[0].log_softmax(-1).numpy()[3:]
    )
    network = TorchNetwork(Weights(model), [(0, 0)])
    np.testing.assert_allclose(
        expected_tokens(network, window_of(samples, BANDS, 1), tokens), reference, atol=2e-3
    )
    assert divergence(reference, expected_tokens(network, window_of(samples, BANDS), tokens)) < 0.15


def test_int8_with_a_speaker_at_run_time_is_the_merged_model(checkpoint, runtime, samples, tokens):
    window, chain = window_of(samples, BANDS), speaker(0)
    stock = expected_tokens(runtime.network([], 1), window, tokens)
    merged = expected_tokens(
        TorchNetwork(Weights(merge(load_network(checkpoint), chain)), [(0, 0)]), window, tokens
    )
    adapted = expected_tokens(runtime.network(chain, 1), window, tokens)
    assert divergence(merged, adapted) < min(0.05, divergence(merged, stock) / 5)
    expected_tokens(runtime.network(speaker(1), 1), window, tokens)
    np.testing.assert_array_equal(expected_tokens(runtime.network(chain, 1), window, tokens), adapted)
    np.testing.assert_array_equal(expected_tokens(runtime.network([], 1), window, tokens), stock)


@given(st.integers(1, 30 * RATE), st.integers(1, 60), st.floats(0, 0.999))
@settings(max_examples=20, deadline=None, derandomize=True)
def test_a_windows_states_stand_for_every_position_once(length, thinning, phase):
    window = window_of(np.ones(length, "f4"), 4, thinning, phase)
    assert np.exp(window.log_weights).sum() == pytest.approx(POSITIONS)
    assert (np.diff(window.positions) > 0).all() and window.positions[-1] < POSITIONS
    assert list(window.sources[: window.speech_frames]) == list(range(window.speech_frames))


class TableNetwork:
    """Its next token depends on the whole past, which it learns only through the cache and the mask."""

    END, LONGEST = 0, 5

    def __init__(self, seed):
        self.seed = seed

    def scores(self, past):
        logits = np.random.default_rng([self.seed, *past]).normal(0, 1, 3)
        logits[self.END] += 30 if len(past) > self.LONGEST else -1.5
        return log_softmax(logits)

    def decode(self, tokens, positions, mask, cache):
        seen = np.array([*(cache[0] if cache else []), *tokens])
        assert [np.count_nonzero(row == 0) - 1 for row in mask] == list(positions)
        states = np.array([self.scores(seen[row == 0]) for row in mask])
        return Decoded(states, np.zeros((1, len(tokens), 1)), [seen])

    def rough_logits(self, states):
        return states.copy()

    def logits(self, state, tokens):
        return state[tokens]


class Rewarding(NoFusion):
    start = ()

    def advance(self, state, token):
        return (*state, token), 0.0 if token == 2 else -0.3

    def identity(self, state):
        return state


@pytest.mark.parametrize("seed", range(8))
def test_a_wide_beam_finds_the_best_sentences(seed, monkeypatch):
    monkeypatch.setattr(search, "_SPARE_CACHE", 0)
    network, none = TableNetwork(seed), np.array([], int)
    totals = {}
    for length in range(network.LONGEST + 1):
        for text in itertools.product((1, 2), repeat=length):
            whole = (1, *text, network.END)
            acoustic = sum(network.scores(whole[:at])[whole[at]] for at in range(1, len(whole)))
            totals[whole[1:]] = acoustic - 0.3 * (text.count(1) + 1)
    rules = search.Rules([1], network.END, none, none, 20, lambda _: False)
    found = search.beam_search(network, network.decode, rules, Rewarding(), 64, 3)[:3]
    best = sorted(totals, key=totals.get, reverse=True)[:3]
    assert [tuple(branch.tokens()) for branch in found] == best
    assert [branch.score for branch in found] == pytest.approx([totals[text] for text in best], abs=1e-4)


class Spelling:
    """A token is a character, and 0 the end mark."""

    def encode(self, text):
        return list(map(ord, text))

    def text(self, tokens):
        return "".join(map(chr, tokens))

    def bytes_of(self, token):
        return chr(token).encode()


class LetterNetwork(TableNetwork):
    def scores(self, past):
        return log_softmax(np.random.default_rng([self.seed, *past]).normal(0, 1, 128))


class Respelling(NoFusion):
    respelling = 2.0

    def advance(self, state, token):
        return None, -1.0 * (token == ord("x")) + 2.0 * (token != ord(" "))


@pytest.mark.parametrize("seed", range(12))
def test_respelling_picks_the_rival_that_scores_best_as_a_whole_sentence(seed, monkeypatch):
    network, spelling, fusion, rivals = LetterNetwork(seed), Spelling(), Respelling(), ["cat", "cot", "c t"]
    monkeypatch.setattr(respelling, "near_words", lambda word, _: rivals if word == "cxt" else [])
    monkeypatch.setattr(respelling, "is_one_word", lambda first, *_: first == "cxt")

    def steps(text):
        tokens = [1, *spelling.encode(text), network.END]
        return [(tokens[at], network.scores(tokens[:at])[tokens[at]]) for at in range(1, len(tokens))]

    def score(text):
        return sum(acoustic + 2 * fusion.advance(None, token)[1] for token, acoustic in steps(text))

    found = search.Branch(1, 0.0, 0.0, None, None, None)
    for token, acoustic in steps(" a cxt s"):
        found = search.Branch(token, 0.0, acoustic, None, None, found)
    respelt = respelling.Respeller(network, network.decode, [1], fusion, spelling, found).respelt("en")
    best = max([" a cxt s", " a cxts", *(f" a {rival} s" for rival in rivals)], key=score)
    assert spelling.text(respelt.tokens()[:-1]) == best
    assert respelt.score == pytest.approx(score(best) - score(" a cxt s"), abs=1e-4)


class Lending(Rewarding):
    """It lends much for each token 2, and takes all back at the end."""

    def advance(self, state, token):
        return ((*state, token), 20.0 * (token == 2)) if token else ((), -self.loan(state))

    def loan(self, state):
        return 20.0 * state.count(2)


@pytest.mark.parametrize("seed", range(8))
def test_a_false_start_on_a_term_pushes_no_rival_out_of_the_beam(seed):
    class Plain(Lending):
        def advance(self, state, token):
            return (*state, token), 0.0

        def loan(self, state):
            return 0.0

    network, none = TableNetwork(seed), np.array([], int)
    rules = search.Rules([1], network.END, none, none, 20, lambda _: False)
    lent, plain = (
        search.beam_search(network, network.decode, rules, fusion, 3)[0] for fusion in (Lending(), Plain())
    )
    assert lent.score >= plain.score - 1e-3


@pytest.mark.parametrize("seed", range(10))
def test_the_warping_path_is_the_cheapest(seed):
    costs = np.random.default_rng(seed).normal(size=(4, 6))

    def paths(row, column):
        """Each as its cost, and the first column of each row."""
        if (row, column) == (0, 0):
            yield costs[0, 0], [0]
        for up, left in (1, 0), (0, 1), (1, 1):
            if row >= up and column >= left:
                for cost, firsts in paths(row - up, column - left):
                    yield cost + costs[row, column], firsts + [column] * up

    assert warping_path(costs) == min(paths(3, 5))[1]


@pytest.mark.parametrize("text", [" Grüße, e-mail!", "我喜欢猫咪 ok", " नमस्ते दुनिया", " สวัสดีครับ"])
def test_each_unit_is_spelt_by_its_tokens(checkpoint, text):
    speller = Speller(read_tokens(checkpoint))
    tokens = speller.encode(text)
    units = speller.units(tokens)
    assert "".join(unit.text if unit.joined else " " + unit.text for unit in units).strip() == text.strip()
    for unit in units:
        first, stop = unit.tokens.start, unit.tokens.stop
        assert unit.text in speller.text(tokens[first:stop])
        assert unit.text not in speller.text(tokens[first + 1 : stop]) + "|" + speller.text(
            tokens[first : stop - 1]
        )


def test_a_term_earns_once_in_any_case_and_a_compound_no_more_than_its_rarest_part(checkpoint):
    speller = Speller(read_tokens(checkpoint))
    scores = WordScores("de", [], FusionWeights(frequency=0, text=0))

    def reward(term, text):
        fusion = WordFusion(speller, "de", scores, [term])
        state, total = fusion.start, 0.0
        for token in speller.encode(f" {text} ."):
            state, gain = fusion.advance(state, token)
            total += gain
        return total

    once = reward("Hip-Hop", "Hip-Hop")
    assert once > 0 and once == pytest.approx(max(reward("Hip", "Hip"), reward("Hop", "Hop")))
    assert reward("Hip-Hop", "Hip-Hop hip-hop Hip-hop") == pytest.approx(once)
