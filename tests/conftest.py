import os
import subprocess
import sys

# BLAS keeps its threads, as in a user's program. But tests run side by side, so idle ones sleep instead of spinning.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import ThreadpoolController

from tests.support.files import Command

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("explore", settings.get_profile("seeded"), derandomize=False, max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def blas_threads():
    """A function that gives the set of the thread counts of numpy's and scipy's BLAS."""
    import scipy.linalg  # noqa: F401

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    return lambda: {library.num_threads for library in libraries}


@pytest.fixture(autouse=True)
def blas_is_left_as_found(blas_threads):
    before = blas_threads()
    yield
    assert blas_threads() == before


@pytest.fixture
def run(tmp_path):
    """Runs the real command in an empty folder, and insists on the exit status and on no traceback."""

    def command(*arguments, status=0, **options):
        options = {"stdout": subprocess.PIPE, "stdin": None if "input" in options else subprocess.DEVNULL} | options
        line = [sys.executable, "-m", "xcodec", *map(str, arguments)]
        result = subprocess.run(line, cwd=tmp_path, stderr=subprocess.PIPE, timeout=120, **options)
        result.stderr = result.stderr.decode()
        assert "Traceback" not in result.stderr and "internal error" not in result.stderr
        assert result.returncode == status, result.stderr
        return result

    return command


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs the command's own code in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Command(capfd)
