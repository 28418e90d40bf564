"""Running Python in a process of its own, where nothing has been imported yet."""

import os
import subprocess
import sys


def run_script(script, *arguments, **environment):
    """Fails with the script's error output unless it exits with 0."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
