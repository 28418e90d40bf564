"""The entry point: standard streams, exit statuses, and one line for each error."""

import gc
import os
import sys

from xcodec.cli import console, signals
from xcodec.cli.console import FAILED, PIPE_CLOSED, WRONG_USAGE


def main() -> None:
    # xcodec runs its own threads and workers. BLAS reads these once, as numpy loads.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    # Workers start as `python -c`, which would import a signal.py or a random.py that lies beside the user's data.
    os.environ["PYTHONSAFEPATH"] = "1"
    console.replace_closed_streams()
    console.silence_libraries()
    # Imports make many objects and no garbage. Looking for it, now and at the exit, slows a short run.
    gc.set_threshold(20_000)
    try:
        signals.install()
        status = _run()
        signals.check()
    except signals.Stopped:
        signals.die()
    gc.freeze()
    sys.exit(status)


def _run() -> int:
    # Imported here, so that Ctrl-C is quiet while they load.
    import click

    from xcodec.cli.batch import explain
    from xcodec.cli.commands import xcodec

    try:
        try:
            return int(xcodec.main(prog_name="xcodec", standalone_mode=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            console.tell(*error.format_message().splitlines())
            return WRONG_USAGE
        except click.ClickException as error:
            console.complain(error.format_message())
            return WRONG_USAGE
        except Exception as error:
            signals.check()
            console.flush()
            console.complain(explain(error))
            return FAILED
    except console.PipeClosed:
        return PIPE_CLOSED
