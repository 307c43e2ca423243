"""The beam search against scoring every sentence with a NumPy Viterbi."""

import itertools
import math

import numpy as np
import pytest
import toy
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.acoustic.model import SearchDefaults
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.language.compiling import grammar_automaton, isolated_words, ngram_automaton, word_loop
from asrtk.language.ngrams import NGrams, NGramTable
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import align
from asrtk.search.decoder import Decoder, SearchOptions
from asrtk.search.graph import transcript_graph
from asrtk.search.pieces import pieces

WORDS = list(toy.LEXICON.entries)
SETTINGS = SearchDefaults(lm_weight=2.0, word_penalty=1.5, silence_penalty=0.7, beam=1e5)
WIDE = SearchOptions(max_active=10**6, lattice_beam=1e4)
seeds = st.integers(0, 10**6)


def random_ngrams(random, order):
    """Unnormalised, and with prefixes missing, so that backing off often beats an n-gram that is there."""
    vocabulary = ["<s>", "</s>", *WORDS]
    entries = {
        gram: (-random.uniform(0.1, 4), random.uniform(-2, 1) if n < order else 0.0)
        for n in range(1, order + 1)
        for gram in itertools.product(range(len(vocabulary)), repeat=n)
        if n == 1 or (random.random() < 0.3 and 1 not in gram[:-1] and 0 not in gram[1:])
    }
    tables = []
    for n in range(1, order + 1):
        grams = [gram for gram in entries if len(gram) == n]
        values = np.array([entries[gram] for gram in grams], np.float32)
        tables.append(NGramTable(np.array(grams, np.int32), values[:, 0], values[:, 1]))

    def probability(gram):
        return (
            entries[gram][0] if gram in entries else entries.get(gram[:-1], (0, 0))[1] + probability(gram[1:])
        )

    def sentence(words):
        numbers = (0, *map(vocabulary.index, words), 1)
        return sum(probability(numbers[max(0, end - order) : end]) for end in range(2, len(numbers) + 1))

    return ngram_automaton(NGrams(vocabulary, tables)), sentence


def setting(seed, frames):
    random = np.random.default_rng(seed)
    units = toy.random_units(random, chain=seed % 2)
    return random, Pronouncer(units, toy.LEXICON), random.normal(-5, 4, (frames, 12)).astype(np.float32)


def total_score(words, pronouncer, scores, language):
    graph = transcript_graph(words, pronouncer, -SETTINGS.silence_penalty)
    # The decoder weighs a pronunciation's probability as part of the language model.
    graph.scores[np.isclose(graph.scores, math.log(0.5), atol=1e-5)] *= SETTINGS.lm_weight
    acoustic = toy.viterbi_score(graph, pronouncer.units, scores)
    return acoustic + SETTINGS.lm_weight * language - SETTINGS.word_penalty * len(words)


def sentences_within(frames):
    shortest = {word: min(map(len, variants)) for word, variants in toy.LEXICON.entries.items()}
    every = (words for n in range(frames + 1) for words in itertools.product(WORDS, repeat=n))
    return [list(words) for words in every if sum(map(shortest.get, words)) <= frames]


@settings(max_examples=12)
@given(seeds, st.integers(1, 4))
def test_wide_open_search_is_exhaustive(seed, order):
    random, pronouncer, scores = setting(seed, 6)
    automaton, language = random_ngrams(random, order)
    totals = {
        tuple(words): total_score(words, pronouncer, scores, language(words)) for words in sentences_within(6)
    }
    hypothesis = Decoder(pronouncer, automaton, SETTINGS, WIDE).decode(toy.scorer_of(scores))
    assert hypothesis.score == pytest.approx(max(totals.values()), abs=1e-3)
    assert totals[tuple(hypothesis.text)] == pytest.approx(hypothesis.score, abs=1e-3)


@given(seeds, st.integers(2, 3))
def test_a_long_result_has_its_exact_score(seed, order):
    random, pronouncer, scores = setting(seed, 45)
    automaton, language = random_ngrams(random, order)
    hypothesis = Decoder(pronouncer, automaton, SETTINGS, WIDE).decode(toy.scorer_of(scores))
    assert total_score(hypothesis.text, pronouncer, scores, language(hypothesis.text)) == pytest.approx(
        hypothesis.score, abs=1e-2
    )


@given(seeds)
def test_an_ambiguous_grammar_gives_its_best_sentence(seed):
    _, pronouncer, scores = setting(seed, 25)
    arcs = [
        (0, "ab", -0.1, 1),
        (0, "ab", -0.9, 2),
        (1, "cab", -0.3, 3),
        (2, "a", -0.2, 3),
        (2, "abc", 0.0, 1),
    ]
    allowed = {
        ("ab",): -2.1,
        ("ab", "cab"): -0.4,
        ("ab", "a"): -1.1,
        ("ab", "abc"): -2.9,
        ("ab", "abc", "cab"): -1.2,
    }
    hypothesis = Decoder(pronouncer, grammar_automaton(arcs, {1: -2.0, 3: 0.0}), SETTINGS, WIDE).decode(
        toy.scorer_of(scores)
    )
    best = max(total_score(words, pronouncer, scores, language) for words, language in allowed.items())
    assert hypothesis.score == pytest.approx(best, abs=1e-3)
    assert tuple(hypothesis.text) in allowed


@given(seeds)
def test_word_times_and_acoustic_scores_are_those_of_alignment(seed):
    _, pronouncer, scores = setting(seed, 30)
    hypothesis = Decoder(pronouncer, isolated_words(["cab"]), SearchDefaults(beam=1e5), WIDE).decode(
        toy.scorer_of(scores)
    )
    aligned = align(transcript_graph(["cab"], pronouncer, 0.0), pronouncer.units, toy.scorer_of(scores), 1e6)
    assert hypothesis.acoustic == pytest.approx(aligned.score, abs=1e-2)
    assert [word[:3] for word in hypothesis.words] == aligned.words()


def test_the_network_kept_from_earlier_utterances_changes_no_result():
    random, pronouncer, scores = setting(3, 60)
    automaton, _ = random_ngrams(random, 3)
    narrow = SearchDefaults(lm_weight=2, beam=12)
    used = Decoder(pronouncer, automaton, narrow, SearchOptions(max_active=8))
    for _ in range(5):
        used.decode(toy.scorer_of(random.permutation(scores)))
    fresh = Decoder(pronouncer, automaton, narrow, SearchOptions(max_active=8))
    assert used.decode(toy.scorer_of(scores)) == fresh.decode(toy.scorer_of(scores))


@settings(max_examples=10)
@given(seeds)
def test_lattice_posteriors_and_best_sentences_match_its_paths_listed(seed):
    random, pronouncer, scores = setting(seed, 7)
    automaton, _ = random_ngrams(random, 2)
    options = SearchOptions(max_active=10**6, lattice_beam=12)
    hypothesis = Decoder(pronouncer, automaton, SETTINGS, options).decode(
        toy.scorer_of(scores), with_lattice=True
    )
    lattice, spelt = hypothesis.lattice, hypothesis.lattice.words.get

    def paths(node):
        if lattice.finals[node] > -np.inf:
            yield [], lattice.finals[node]
        for edge in lattice.edges.view(np.recarray):
            if edge.source == node:
                yield from (([edge, *rest], edge.score + score) for rest, score in paths(edge.target))

    listed = list(paths(0))
    weights = np.exp(np.array([score for _, score in listed]) / SETTINGS.lm_weight)
    for word in WORDS:
        says = [any(spelt(e.word) == word and e.start <= 3 < e.stop for e in edges) for edges, _ in listed]
        assert lattice.posterior(word, 3, 4) == pytest.approx(weights[says].sum() / weights.sum(), abs=1e-6)
    best = {}
    for edges, score in sorted(listed, key=lambda path: -path[1]):
        best.setdefault(tuple(spelt(edge.word) for edge in edges if edge.word >= 0), score)
    assert [score for _, score in lattice.best_sentences(4)] == pytest.approx(list(best.values())[:4])
    assert best[tuple(hypothesis.text)] >= hypothesis.score - 1e-3


def test_homophones_share_their_posterior():
    _, pronouncer, scores = setting(1, 20)
    hypothesis = Decoder(pronouncer, isolated_words(["ab", "twin"]), SETTINGS, WIDE).decode(
        toy.scorer_of(scores), True
    )
    _, start, stop, _ = hypothesis.words[0]
    assert (
        0
        < hypothesis.lattice.posterior("ab", start, stop)
        == pytest.approx(hypothesis.lattice.posterior("twin", start, stop))
    )


def test_a_dead_search_is_an_utterance_error():
    _, pronouncer, scores = setting(0, 2)
    with pytest.raises(UtteranceError, match="no path"):
        Decoder(pronouncer, isolated_words(["cab"]), SETTINGS).decode(toy.scorer_of(scores))


def test_vocabularies_must_meet():
    _, pronouncer, _ = setting(0, 2)
    unigrams = NGramTable(np.arange(3, dtype=np.int32)[:, None], np.zeros(3), np.zeros(3))
    with pytest.raises(AsrtkError, match="x.arpa shares no word"):
        Decoder(
            pronouncer, ngram_automaton(NGrams(["<s>", "</s>", "other"], [unigrams])), SETTINGS, name="x.arpa"
        )
    with pytest.raises(AsrtkError, match="x.gram: words that are not in the lexicon: other"):
        Decoder(pronouncer, word_loop(["AB", "other"]), SETTINGS, name="x.gram")


def test_long_recordings_are_cut_in_pauses():
    energy = np.where(np.arange(20_000) % 700 < 40, -8.0, 0.0)
    parts = pieces(energy)
    assert [part.start for part in parts[1:]] == [part.stop for part in parts[:-1]]
    assert (parts[0].start, parts[-1].stop) == (0, 20_000)
    assert all(energy[part.start] < 0 and 1000 <= part.stop - part.start <= 3000 for part in parts)
