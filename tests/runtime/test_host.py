"""A call leaves the process that makes it as it was, and does not depend on how it was."""

import io
import logging
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
import threadpoolctl
from PIL import Image

import xcodec
import xcodec.plugins.pillow
from tests.support import mixture
from tests.support.processes import run_script
from xcodec.runtime import Runtime, blas, forks, serial_blas


@pytest.fixture
def two_threads(blas_threads):
    with threadpoolctl.threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads")
        yield


@contextmanager
def call_in_another_thread():
    """It begins with the block. It ends with the block too, or earlier by the function that this gives."""
    entered, done = threading.Event(), threading.Event()

    def call():
        with serial_blas():
            entered.set()
            done.wait()

    def end():
        done.set()
        thread.join()

    thread = threading.Thread(target=call)
    thread.start()
    assert entered.wait(60)
    try:
        yield end
    finally:
        end()


def test_blas_is_held_until_the_last_of_overlapping_calls_ends(two_threads, blas_threads):
    with call_in_another_thread() as end_first, call_in_another_thread():
        assert blas_threads() == {1}
        end_first()
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_encoding_holds_blas_from_any_thread(two_threads, blas_threads, monkeypatch):
    seen = set()
    monkeypatch.setattr(Runtime, "report", lambda *_: seen.update(blas_threads()))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(xcodec.encode, mixture(20, 20, 12)).result()
    assert (seen, blas_threads()) == ({1}, {2})


def test_a_failed_call_lets_go(two_threads, blas_threads):
    with pytest.raises(xcodec.XcodecError):
        xcodec.encode(np.eye(8, dtype="u1"), method="paper", rank=100)
    assert blas_threads() == {2}


def test_libraries_are_not_searched_for_at_each_call():
    with serial_blas(), mock.patch.object(threadpoolctl, "ThreadpoolController") as search, serial_blas():
        search.assert_not_called()


def test_a_setting_for_each_thread_is_held_in_each(monkeypatch):
    settings = threading.local()

    def swap(count):
        former, settings.count = getattr(settings, "count", 8), count
        return former

    monkeypatch.setattr(blas, "_libraries", lambda _: [blas.Library("local", swap, per_thread=True)])
    with serial_blas():
        assert [settings.count, *Runtime(2).map("", lambda _: settings.count, range(3))] == [1] * 4
    assert settings.count == 8


def test_saving_and_opening_touch_no_setting_of_the_process():
    """Not even for a moment, since another thread could then put the wrong one back."""
    tags = Image.Exif()
    tags.update({0x0112: 6, 0x0110: "model"})

    def round_trip():
        Image.new("L", (8, 8)).save(stream := io.BytesIO(), "XCA", exif=tags.tobytes(), strip=True)
        assert Image.open(stream).tobytes() == bytes(64)

    def state():
        return np.geterr(), dict(os.environ), list(warnings.filters), list(logging.root.handlers)

    round_trip()  # Libraries add filters of their own as they load.
    before = state()
    with mock.patch.object(warnings, "catch_warnings", side_effect=AssertionError("this is not safe in threads")):
        round_trip()
    assert state() == before


LATE = """
import sys, numpy, threadpoolctl, xcodec

def counts():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info()}

def watch(frame, event, _):
    if event == "call" and frame.f_code.co_name == "cross" and "xcodec" in frame.f_code.co_filename:
        seen.append(counts())
        sys.setprofile(None)

before, seen, finders = counts(), [], list(sys.meta_path)
samples = numpy.random.default_rng(0).integers(0, 256, eval(sys.argv[2]), "u1")
assert "scipy.linalg" not in sys.modules
sys.setprofile(watch)
xcodec.encode(samples, method=sys.argv[1], rank=3, threads=1)
assert (seen, counts(), sys.meta_path) == ([{1}], before, finders), (seen, counts(), sys.meta_path)
"""


@pytest.mark.parametrize(("method", "shape"), [("paper", (16, 16)), ("bands", (12, 16, 16))])
def test_a_blas_that_loads_during_a_call_is_held_too_and_with_no_import_hook(method, shape):
    run_script(LATE, method, shape, OPENBLAS_NUM_THREADS="2")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_call_can_decode_and_has_its_threads(two_threads, blas_threads):
    data, locked = xcodec.encode(np.eye(4, dtype="u1"), max_error=0), threading.Event()

    def linger():
        with forks.fork_lock:
            locked.set()
            threading.Event().wait(0.1)

    with call_in_another_thread():
        threading.Thread(target=linger).start()
        locked.wait()
        if not (child := os.fork()):
            try:
                signal.alarm(20)
                with ThreadPoolExecutor(1) as pool:
                    os._exit(int(blas_threads() != {2} or pool.submit(xcodec.decode, data).result().sum() != 4))
            finally:
                os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
