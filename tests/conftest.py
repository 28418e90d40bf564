import os
import subprocess
import sys

# The tests run side by side, one on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("explore", settings.get_profile("seeded"), derandomize=False, max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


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
