"""What the tests of other toolkits' files share: a sound, adaptations, and ways to damage a file."""

import resource
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.adaptation.steps import FeatureTransform, MeanTransform, TreeShifts, apply_chain
from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import open_model
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.inputs import open_corpus

sys.path.append(str(Path(__file__).parents[2] / "benchmarks/agreement"))
import comparisons  # noqa: E402, F401
import outside_tools as outside  # noqa: E402, F401


def sound(rate=16000, seconds=0.6, seed=0):
    """A gliding tone that swells, over noise and a constant offset."""
    time = np.arange(round(rate * seconds)) / rate
    tone = 4000 * np.sin(9 * time) ** 2 * np.sin(2 * np.pi * (300 + 1500 * time) * time)
    return (tone + np.random.default_rng(seed).normal(40, 200, len(time))).astype(np.int16)


def write_sound(path, rate=16000, **more):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound(rate, **more), rate)
    return path


def scores_of(model, feats):
    """[frames, states] of the first utterance."""
    return model.scorer(open_corpus(feats, model).speech(0).frames).all_scores()


def random_transform(dimension, seed=0, size=0.05):
    shape = (dimension, dimension + 1)
    return np.eye(*shape) + np.random.default_rng(seed).normal(0, size, shape)


def random_chain(model, *kinds):
    """Steps of the kinds "fmllr", "diagonal" (also constrained), "mllr" and "smap"."""
    chain, random = [], np.random.default_rng(1)
    for kind in kinds:
        if kind in ("fmllr", "diagonal"):
            matrix = random_transform(model.mixtures.dimension, len(chain))
            if kind == "diagonal":
                matrix[:, :-1] = np.diag(np.diag(matrix) ** 4)
            chain.append(FeatureTransform(matrix))
            continue
        for stream, pool in enumerate(model.mixtures.pools):
            count, dimension = pool.means.shape
            if kind == "mllr":
                matrices = random_transform(dimension, stream + len(chain))[None]
                scales = random.uniform(0.8, 1.2, (1, dimension))
                chain.append(MeanTransform(stream, np.zeros(count, np.int32), matrices, scales))
            else:
                shifts = random.normal(0, 0.3, (count, dimension)).astype(np.float32)
                chain.append(TreeShifts(stream, np.arange(count, dtype=np.int32), shifts, None))
    return chain


def save_chains(path, model, **chains):
    AdaptationFile.save(path, chains.items(), model.fingerprint, {}, None, True)
    return path


def imported(asrtk, toolkit, source, *options):
    """Import through the command, into a file beside the source."""
    out = source.with_name(source.name + ".h5")
    asrtk("import", toolkit, source, out, *options)
    return open_model(out)


def assert_same_parameters(actual, expected, rtol=1e-6):
    for pool, expected_pool in zip(actual.mixtures.pools, expected.mixtures.pools, strict=True):
        np.testing.assert_allclose(pool.means, expected_pool.means, rtol)
        np.testing.assert_allclose(pool.variances, expected_pool.variances, rtol)
    np.testing.assert_allclose(actual.mixtures.weights, expected.mixtures.weights, rtol)
    np.testing.assert_allclose(
        *(model.units.transitions[model.units.topology] for model in (actual, expected)), rtol
    )
    np.testing.assert_array_equal(actual.units.states, expected.units.states)
    np.testing.assert_array_equal(actual.units.contexts.table, expected.units.contexts.table)
    assert actual.front_end == expected.front_end


def assert_every_method_adapts(asrtk, model, words):
    """Each must make three speakers' sounds likelier, whatever toolkit the model is from."""
    folder = Path(model.name).with_name("adapting")
    for seed in range(9):
        write_sound(folder / f"data/{seed % 3}/{seed}.wav", seed=seed).with_suffix(".txt").write_text(words)
    data, feats, conf, stats, space, out = (folder / name for name in ("set", "f", "c", "s", "e", "out"))
    asrtk("prepare-data", folder / "data", data)
    asrtk("extract-mfcc", data, feats, "--like", model.name)
    spoken = (model.name, feats, data / "text")
    asrtk("score-confidence", *spoken, conf, "--measure", "log-odds", "--threshold", 1e6)
    asrtk("accumulate-stats", *spoken, stats, "--confidence", conf)
    asrtk("build-eigenspace", model.name, stats, space)

    def fit(scored):
        return scores_of(scored, feats).max(axis=1).mean() + scored.log_jacobian

    for command, source, *options in [
        ("adapt-smap", stats),
        ("adapt-mllr", stats),
        ("adapt-mllr", stats, "--constrained"),
        ("adapt-mllr", stats, "--eigenspace", space),
        ("adapt", data, "--no-screen", "--rounds", 1, "--folds", 2),
    ]:
        asrtk(command, model.name, source, out, "--jobs", 1, *options)
        assert fit(apply_chain(model, AdaptationFile(out, model)["0"])) > fit(model), (command, *options)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


_PIECES = st.binary(max_size=4) | st.sampled_from(
    [b"\n", b" ", b"0", b"-1", b"nan", b"1e39", b"999999999", b"9" * 30, b"\xff\xff\xff\x7f", b"\xff" * 4]
    + [bytes(4), b"<", b'"', b"[", b"]", b"\\"]
)
# Headers and counts come first, so half of the edits fall there.
_PLACES = st.integers(0, 120) | st.randoms(use_true_random=False).map(lambda random: random.getrandbits(20))
_EDITS = st.lists(st.tuples(_PLACES, st.none() | st.integers(0, 8), _PIECES), min_size=1, max_size=3)
_MOST_BYTES = 256 << 20


@contextmanager
def _little_memory():
    """Make a huge allocation a MemoryError, where the system allows."""
    before, usage = resource.getrlimit(resource.RLIMIT_AS), Path("/proc/self/statm")
    if usage.exists() and before[0] == resource.RLIM_INFINITY:
        used = int(usage.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + _MOST_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def assert_damage_is_reported(path, read, examples=40):
    """However `path` is edited or cut, `read` gives a result or an error that says where."""
    sample = path.read_bytes()
    read()

    @settings(derandomize=True, max_examples=examples, deadline=None, database=None)
    @given(_EDITS, st.sampled_from([False] * 5 + [True]))
    def check(edits, cut):
        data = bytearray(sample)
        for place, removed, added in edits:
            start = place % (len(data) + 1)
            data[start : start + (len(added) if removed is None else removed)] = added
        path.write_bytes(data[:start] if cut else data)
        try:
            with _little_memory():
                read()
        except AsrtkError as error:
            assert str(path.parent) in str(error)

    check()


def assert_every_cut_is_refused(path, read, cuts=12):
    sample = path.read_bytes().rstrip()
    for size in np.linspace(30, len(sample) - 2, cuts).astype(int):
        path.write_bytes(sample[:size])
        with pytest.raises(AsrtkError, match="cut off") as error:
            read()
        assert str(path) in str(error.value)


def refusal(asrtk, toolkit, folder):
    """What a failed import of the folder says. It must have written nothing."""
    out = folder.with_name("refused.h5")
    output = asrtk("import", toolkit, folder, out, code=1).output
    assert not out.exists()
    return output
