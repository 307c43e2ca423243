import itertools
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.base.errors import AsrtkError
from asrtk.language.jsgf import read_grammar


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    path = tmp_path_factory.mktemp("jsgf") / "any name"

    def compile_grammar(rules):
        path.write_text("#JSGF V1.0 UTF-8 en;\ngrammar my.test;\n" + rules)
        return read_grammar(path)

    return compile_grammar


def language(automaton, longest):
    """Each sentence of up to `longest` words, with the probability of its best path."""
    accepted, paths = {}, {((), automaton.start): 0.0}
    for _ in range(longest + 1):
        paths, earlier = {}, paths
        for (words, state), score in earlier.items():
            for arc in range(*automaton.first_arc[state : state + 2]):
                word, total = automaton.words[automaton.arc_word[arc]], score + automaton.arc_score[arc]
                if word == "</s>":
                    accepted[" ".join(words)] = max(math.exp(total), accepted.get(" ".join(words), 0))
                else:
                    key = ((*words, word), automaton.arc_target[arc])
                    paths[key] = max(total, paths.get(key, -math.inf))
    return accepted


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("public <a> = x | y z;", {"x": 0.5, "y z": 0.5}),
        ("public <a> = /3/ x | /1.0/ y | /0/ z;", {"x": 0.75, "y": 0.25}),
        ("public <a> = x; public <b> = y; <c> = z;", {"x": 0.5, "y": 0.5}),
        ('public <a> = "x y" {tag; |} /* note */ [z]; // end', {"x y": 1, "x y z": 1}),
        ("public <a> = x <NULL> | y <VOID>;", {"x": 0.5}),
        ("public <a> = <test.b>+; <b> = x;", {"x": 1, "x x": 1, "x x x": 1}),
        ("public <a> = x <a> | y;", {"y": 0.5, "x y": 0.25, "x x y": 0.125}),
        ("public <a> = <b> z; <b> = x [<c>]; <c> = y <b>;", {"x z": 1}),
        ("public <a> = x <b> | <NULL>; <b> = <a>;", {"": 0.5, "x": 0.25, "x x": 0.125, "x x x": 0.0625}),
    ],
)
def test_sentences_and_their_probabilities(compiled, rules, expected):
    assert language(compiled(rules), 3) == pytest.approx(expected)


def _joined(form, regex):
    return lambda parts: (form.format(*(p[0] for p in parts)), regex.format(*(p[1] for p in parts)))


EXPANSIONS = st.recursive(
    st.sampled_from([("a", "a"), ("b", "b"), ("c", "c"), ("<NULL>", "")]),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(_joined("{} {}", "{}{}")),
        st.tuples(inner, inner).map(_joined("({} | {})", "(?:{}|{})")),
        st.tuples(inner).map(_joined("[{}]", "(?:{})?")),
        st.tuples(inner).map(_joined("({})*", "(?:{})*")),
        st.tuples(inner).map(_joined("({})+", "(?:{})+")),
    ),
    max_leaves=5,
)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(EXPANSIONS, EXPANSIONS, EXPANSIONS)
def test_the_language_is_that_of_the_same_regular_expression(compiled, loop, exit, after):
    automaton = compiled(f"public <a> = <b> {after[0]} | c; <b> = {loop[0]} <b> | {exit[0]};")
    regex = re.compile(f"(?:{loop[1]})*{exit[1]}{after[1]}|c")
    candidates = (words for length in range(4) for words in itertools.product("abc", repeat=length))
    assert set(language(automaton, 3)) == {" ".join(w) for w in candidates if regex.fullmatch("".join(w))}


@pytest.mark.parametrize(
    ("option", "count", "arcs_each"), [("w{0}", 10_000, 1), ("[a{0}] w{0} [b{0}]", 1000, 10)]
)
def test_a_loop_over_a_long_list_stays_linear(compiled, option, count, arcs_each):
    automaton = compiled(f"public <a> = ({' | '.join(map(option.format, range(count)))})*;")
    assert len(automaton.arc_word) <= arcs_each * count + 2


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = <missing>;", "line 3.*<missing> is not defined"),
        ("public <a> = <a> x | y;", "<a>.*right recursion"),
        ("public <a> = x <a> y | z;", "<a>.*right recursion"),
        ("import <other.*>;", "imports are not supported"),
        ("<a> = x;", "no public rule"),
        ("public <a> = x <a>;", "no sentence"),
        ("public <a> = x\npublic <b> = y;", "line 4: expected `;`"),
        ("public <a> = (x | y;", r"expected `\)`"),
        ("public <a> = x; <a> = y;", "defined twice"),
    ],
)
def test_faults_are_named(compiled, rules, message):
    with pytest.raises(AsrtkError, match=message):
        compiled(rules)
