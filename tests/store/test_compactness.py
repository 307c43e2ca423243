"""Speakers' files are rounded so that they compress, by no more than the manual says."""

import numpy as np
import pytest

from asrtk.acoustic.statistics import GaussianStats
from asrtk.adaptation.steps import TreeShifts
from asrtk.store.speaker_files import AdaptationFile


def test_shifts_come_back_within_half_a_step_in_a_fraction_of_the_bytes(tmp_path):
    shifts, logs = np.random.default_rng(0).normal(0, 0.1, (2, 5000, 39)).astype(np.float32)
    step = TreeShifts(0, np.arange(5000, dtype=np.int32), shifts, np.exp(logs))
    AdaptationFile.save(path := tmp_path / "me.h5", [("me", [step.rounded()])], "0" * 16, {})
    (stored,) = AdaptationFile(path)["me"]
    assert stored.shifts == pytest.approx(shifts, abs=1 / 32)
    np.testing.assert_allclose(stored.scales, step.scales, rtol=1 / 16)
    assert path.stat().st_size < 2 * shifts.nbytes / 4


def test_sums_keep_four_digits_at_any_scale():
    random = np.random.default_rng(0)
    first, second = random.normal(size=(2, 50, 3)) * 10.0 ** random.integers(-9, 9, (2, 50, 3))
    rounded = GaussianStats(np.arange(50), np.ones(50), first, second).rounded()
    np.testing.assert_allclose([rounded.first, rounded.second], [first, second], rtol=2**-13)
