import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings
from threadpoolctl import threadpool_limits
from tiny import Tiny

from asrtk.cli.main import program

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    # Parallel workers share one, so that the English model is converted once.
    os.environ["ASRTK_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """As the program has, so that commands in this process round as those in others do."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the corpora and samples in ../shared")
    return folder


@pytest.fixture(scope="session")
def asrtk():
    """Run a command in this process, and check its exit code."""

    def run(*args, code=0):
        result = CliRunner().invoke(program, [str(arg) for arg in args], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture(scope="session")
def tiny(asrtk, tmp_path_factory):
    """Synthetic digits and the files made from them. Tests share these, so they must not change them."""
    return Tiny(tmp_path_factory.mktemp("tiny"), asrtk)
