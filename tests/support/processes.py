"""Running Python in a process of its own, where nothing has been imported yet."""

import os
import subprocess
import sys


def run_script(script, *arguments, **environment):
    """Insists that the script exits with 0 and prints no error."""
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", script, *map(str, arguments)]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0 and not result.stderr, result.stderr
