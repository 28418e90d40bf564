"""Calls get along with whatever the process's other threads are doing."""

import inspect
import shutil
import threading
import time
from dataclasses import dataclass

import numpy as np
import pytest

from tests.support.processes import run_script
from xcodec.runtime import Runtime
from xcodec.runtime.caching import cached_property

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


# A thread makes the first call, and pauses as it enters the named module or a property. Then the process forks.
FORKING = """
import os, signal, sys, threading, time, xcodec
import logging  # After xcodec, so that its fork hook runs first.

def call():
    samples = [[[(x * y + band) / 7 for x in range(16)] for y in range(16)] for band in range(12)]
    return xcodec.decode(xcodec.encode(samples, method="bands", rank=3, threads=1)).shape

def pause(frame, event, _):
    module = frame.f_globals.get("__name__", "")
    if frame.f_code.co_name == "<module>":
        place = module
    else:
        place = module.startswith("xcodec") and frame.f_back.f_code.co_qualname
    if event == "call" and place == sys.argv[1]:
        sys.setprofile(None)
        paused.set()
        time.sleep(0.2)
        if place == "numpy":
            import concurrent.futures.thread  # Its fork hook is registered while the fork waits.

paused = threading.Event()
threading.setprofile(pause)
(thread := threading.Thread(target=call)).start()
assert paused.wait(60), "the call never got there"
started = time.monotonic()
if not (child := os.fork()):
    signal.alarm(20)
    os._exit(call() != (12, 16, 16))
assert time.monotonic() - started < 25, "the fork gave up waiting"
assert os.waitpid(child, 0)[1] == 0, "the child hung or failed"
thread.join()
"""


@pytest.mark.parametrize(
    "place",
    ["numpy", "scipy.linalg", "concurrent.futures._base", "cached_property.__get__"],
    ids=["first import", "late import", "import that needs logging's lock", "cached property"],
)
def test_a_child_can_use_xcodec_wherever_another_thread_was_at_the_fork(place):
    run_script(FORKING, place)


def test_a_cached_property_is_computed_once_for_each_instance():
    @dataclass(frozen=True)
    class Word:
        text: str

        @cached_property
        def letters(self):
            return list(self.text)

    first, second = Word("ab"), Word("c")
    assert first.letters is first.letters and (first.letters, second.letters) == (["a", "b"], ["c"])


@pytest.mark.parametrize("threads", [1, 3])
def test_a_stream_keeps_its_order_and_works_only_a_little_ahead(threads):
    started = []
    for taken in Runtime(threads).stream("", lambda item: started.append(item) or item, range(40)):
        time.sleep(0.001)
        assert taken in started and max(started) <= taken + threads
    assert taken == 39


def test_an_interrupt_does_not_wait_for_the_items_that_are_running():
    both_run, release, finished = threading.Barrier(2), threading.Event(), []

    def work(item):
        both_run.wait()
        if item:
            finished.append(release.wait(5))

    def interrupt(stage, done, total):
        if done:
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        Runtime(2, interrupt).map("", work, range(2))
    assert finished == []
    release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join()
