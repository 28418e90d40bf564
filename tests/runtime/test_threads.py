"""Calls get along with whatever the process's other threads are doing."""

import inspect
import shutil

import numpy as np

from tests.support.processes import run_script

LOADING = """
import _ctypes, faulthandler, sys, threading, numpy, xcodec
from xcodec.runtime import blas

def load_libraries():
    while not done.is_set():
        _ctypes.dlclose(_ctypes.dlopen(sys.argv[1]))

faulthandler.dump_traceback_later(30, exit=True)  # It needs no GIL, so it ends a deadlock too.
data, done = xcodec.encode(numpy.eye(4, dtype="u1"), max_error=0), threading.Event()
sys.setswitchinterval(1e-5)
threading.Thread(target=load_libraries).start()
try:
    for _ in range(20):
        blas._libraries.cache_clear()
        assert xcodec.decode(data).sum() == 4
finally:
    done.set()
"""


def test_the_search_for_blas_does_not_deadlock_with_a_thread_that_loads_a_library(tmp_path):
    """threadpoolctl before 3.7 waits for the GIL while it holds the dynamic loader's lock."""
    any_library = inspect.getfile(np.random.SFC64)
    run_script(LOADING, shutil.copy(any_library, tmp_path / "copy.so"))
