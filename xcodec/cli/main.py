"""The entry point: signals, exit statuses, and one line for each error."""

import os
import signal
import sys
from types import FrameType

import click

from xcodec.cli import console
from xcodec.cli.commands import xcodec
from xcodec.errors import XcodecError

FAILED, WRONG_USAGE = 1, 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
INTERRUPTED, PIPE_CLOSED = 130, 141


def main() -> None:
    # xcodec runs its own threads and workers. BLAS reads these once, as numpy loads.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _unwind)
    sys.exit(_run())


def _unwind(number: int, _frame: FrameType | None) -> None:
    """Exit through the `finally` blocks, which stop the workers and remove a half-written file."""
    raise SystemExit(128 + number)


def _run() -> int:
    try:
        return int(xcodec.main(prog_name="xcodec", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return WRONG_USAGE
    except click.ClickException as error:
        console.complain(error.format_message())
        return WRONG_USAGE
    except XcodecError as error:
        console.complain(str(error))
        return FAILED
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except console.PipeClosed:
        return PIPE_CLOSED
