"""The command among other processes: signals, odd streams, limits and permissions."""

import array
import fcntl
import io
import os
import resource
import signal
import stat
import subprocess
import sys
import termios
import time

import numpy as np
import pytest

import xcodec
from tests.support import noise, saved
from xcodec.cli import tasks, workers
from xcodec.cli.batch import Batch, Settings
from xcodec.cli.outputs import Outputs
from xcodec.errors import NodataError, OutputError
from xcodec.files import access, atomic

IMAGE = noise((8, 8))


@pytest.fixture(autouse=True)
def files(tmp_path):
    before = os.umask(0o022)
    (tmp_path / "img.png").write_bytes(saved(IMAGE, "PNG"))
    for name in "ab":
        (tmp_path / f"{name}.xca").write_bytes(xcodec.encode(IMAGE, max_error=0))
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def patched(folder, patch, *arguments):
    """The command, after some lines that arrange for a signal to come at an awkward moment."""
    script = f"import os, signal\nfrom xcodec.cli import main, tasks\n{patch}\nmain.main()"
    return subprocess.run(
        [sys.executable, "-c", script, *arguments],
        cwd=folder,
        capture_output=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        timeout=100,
    )


WHILE_WRITING = "os.fsync = lambda _: signal.raise_signal(signal.{})"
IN_A_FINALISER = """
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
load = tasks.load
tasks.load = lambda *arguments: Doomed() and load(*arguments)
"""
AS_A_WORKER_STARTS = """
from multiprocessing.context import SpawnProcess
start = SpawnProcess.start
SpawnProcess.start = lambda self: (start(self), os.killpg(0, signal.SIGINT))
"""


@pytest.mark.parametrize(
    ("patch", "jobs", "number"),
    [
        (WHILE_WRITING.format("SIGINT"), "-j1", signal.SIGINT),
        (WHILE_WRITING.format("SIGTERM"), "-j1", signal.SIGTERM),
        (IN_A_FINALISER, "-j1", signal.SIGINT),
        (AS_A_WORKER_STARTS, "-j2", signal.SIGINT),
    ],
    ids=["writing", "terminated", "finaliser", "worker"],
)
def test_the_command_dies_of_a_signal_and_leaves_nothing(tmp_path, patch, jobs, number):
    result = patched(tmp_path, patch, "decode", jobs, "a.xca", "b.xca")
    assert (result.returncode, result.stderr) == (-number, b"")
    assert sorted(os.listdir(tmp_path)) == ["a.xca", "b.xca", "img.png"]


KILLED_WITH_A_FILE = """
from xcodec.files import content
content.LARGE_BYTES = 1
content.Content.append = lambda self, data: os.killpg(0, signal.SIGKILL)
"""


def test_a_temporary_file_is_removed_even_after_sigkill(tmp_path):
    (tmp_path / "out").mkdir()
    result = patched(tmp_path, f"os.dup2(os.open('a.xca', 0), 0){KILLED_WITH_A_FILE}", "decode", "-", "-o", "out/a.npy")
    deadline = time.monotonic() + 20
    while os.listdir(tmp_path / "out") and time.monotonic() < deadline:
        time.sleep(0.01)
    assert result.returncode == -signal.SIGKILL and os.listdir(tmp_path / "out") == []


def test_a_closed_or_full_stream_gets_one_line(run, tmp_path):
    assert "standard output" in run("decode", "a.xca", "-o", "-", status=1, preexec_fn=lambda: os.close(1)).stderr
    assert "cannot read" in run("decode", "-", "-o", "c.png", status=1, preexec_fn=lambda: os.close(0)).stderr
    run("decode", "a.xca", "-o", "c.npy", preexec_fn=lambda: os.close(2))
    assert np.array_equal(np.load(tmp_path / "c.npy"), IMAGE)
    with open(tmp_path / "version", "wb") as full:
        limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))}
        result = run("--version", stdout=full, status=1, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}, **limited)
    assert result.stderr == "xcodec: file too large\n"


def waiting_bytes(pipe):
    count = array.array("i", [0])
    fcntl.ioctl(pipe, termios.FIONREAD, count)
    return count[0]


def test_non_blocking_pipes_are_waited_for():
    samples = noise((600, 600))
    data = xcodec.encode(samples, max_error=0)
    (its_input, feed), (drain, its_output) = os.pipe(), os.pipe()
    os.set_blocking(its_input, False)
    os.set_blocking(its_output, False)
    os.write(feed, data[:100])
    line = [sys.executable, "-m", "xcodec", "decode", "-q", "-", "--format", "npy"]
    with subprocess.Popen(line, stdin=its_input, stdout=its_output) as process:
        os.close(its_output)
        while waiting_bytes(its_input) and process.poll() is None:
            time.sleep(0.01)
        os.close(its_input)
        with open(feed, "wb") as stream:
            stream.write(data[100:])
        while not waiting_bytes(drain) and process.poll() is None:
            time.sleep(0.01)
        with open(drain, "rb") as stream:
            received = stream.read()
    assert process.returncode == 0 and np.array_equal(np.load(io.BytesIO(received)), samples)


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_batch_makes_do_with_the_workers_that_it_can_start(monkeypatch, allowed):
    real, started = workers.Worker, []

    def limited(function):
        if len(started) == allowed:
            raise OSError("too many open files")
        started.append(real(function))
        return started[-1]

    monkeypatch.setattr(workers, "Worker", limited)
    assert list(workers.run(abs, [-1, -2, -3], 3)) == [(-1, 1), (-2, 2), (-3, 3)] and len(started) == allowed


def test_workers_run_no_script_that_lies_in_the_current_folder(tmp_path):
    (tmp_path / "signal.py").write_text("open('ran', 'w')")
    (tmp_path / "bin").mkdir()
    # As pip installs it. With `python -m`, the current folder is on the path by the user's wish.
    (tmp_path / "bin/run").write_text("from xcodec.cli.main import main\nif __name__ == '__main__': main()")
    result = subprocess.run([sys.executable, "bin/run", "decode", "-j2", "a.xca", "b.xca"], cwd=tmp_path, timeout=100)
    assert result.returncode == 0 and not (tmp_path / "ran").exists()


def test_a_nodata_value_that_one_file_cannot_hold_is_wrong_usage(tmp_path):
    errors = [NodataError("uint8 cannot hold -1"), OutputError("no room")]

    def convert(read, runtime):
        raise errors.pop(0)

    plan = tasks.plan([str(tmp_path / "a.xca"), str(tmp_path / "b.xca")], None, recursive=False, decoding=True)
    assert Batch(plan, convert, "png", Settings(force=False, jobs=1, quiet=True, as_json=False)).run() == 2
    assert not errors


def test_paths_that_cannot_be_examined_do_not_end_a_batch(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "long.png").symlink_to("x" * 255 + "/" + "y" * 300)
    (tmp_path / ("x" * 255)).mkdir()
    plan = tasks.plan([str(tmp_path)], f"{tmp_path}/loop/", recursive=True, decoding=False)
    assert [os.path.basename(task.source) for task in plan.tasks] == ["img.png", "long.png", "loop"]
    for path in (tmp_path / "loop/a.xca", tmp_path / ("z" * 300)):
        with pytest.raises(OutputError, match="cannot write"):
            atomic.write_all({path: [b"data"]}, force=True)


def test_outputs_are_no_more_open_than_their_inputs(run, tmp_path):
    (tmp_path / "img.png").chmod(0o600)
    (tmp_path / "a.xca").chmod(0o640)
    run("encode", "img.png")
    run("decode", "-j1", "img.xca", "a.xca", "b.xca")
    run("compare", "b.xca", "img.png", "--diff", "diff.png")
    expected = {"img.xca": 0o600, "img.decoded.png": 0o600, "a.decoded.png": 0o640, "b.decoded.png": 0o644}
    assert {name: mode(tmp_path / name) for name in expected} == expected and mode(tmp_path / "diff.png") == 0o600


def test_standard_input_passes_on_a_files_permissions_but_not_a_pipes(run, tmp_path):
    (tmp_path / "a.xca").chmod(0o600)
    with open(tmp_path / "a.xca", "rb") as stream:
        run("decode", "-", "-o", "file.npy", stdin=stream)
    run("decode", "-", "-o", "pipe.npy", input=(tmp_path / "a.xca").read_bytes())
    assert (mode(tmp_path / "file.npy"), mode(tmp_path / "pipe.npy")) == (0o600, 0o644)


def test_a_private_folder_is_mirrored_as_one(run, tmp_path):
    (tmp_path / "in/private/open").mkdir(parents=True)
    (tmp_path / "in/private").chmod(0o700)
    (tmp_path / "a.xca").rename(tmp_path / "in/private/open/a.xca")
    run("decode", "-r", "in", "-o", "out/")
    assert [mode(tmp_path / name) for name in ("out", "out/private", "out/private/open")] == [0o755, 0o700, 0o755]


@pytest.mark.parametrize(
    ("source", "earlier", "expected"),
    [(0o777, None, 0o644), (0o600, 0o644, 0o600), (0o644, 0o600, 0o600), (0o666, 0o664, 0o664)],
)
def test_the_umask_and_an_overwritten_file_limit_the_permissions_too(tmp_path, source, earlier, expected):
    (tmp_path / "img.png").chmod(source)
    if earlier:
        (tmp_path / "out").touch()
        (tmp_path / "out").chmod(earlier)
    Outputs([str(tmp_path / "img.png")], force=True).write(tmp_path / "out", b"data")
    assert mode(tmp_path / "out") == expected


def test_another_group_does_not_inherit_the_sources_rights(tmp_path):
    source = access.Access(0o640, (tmp_path / "img.png").stat().st_gid + 1)
    atomic.write_all({tmp_path / "out": [b"data"]}, force=False, sources=[source])
    assert mode(tmp_path / "out") == 0o600


@pytest.mark.parametrize("force", [False, True])
def test_the_file_is_synced_before_it_has_its_name_and_the_folder_after(tmp_path, monkeypatch, force):
    path, synced = tmp_path / "out", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, path.exists())))
    atomic.write_all({path: [b"data"]}, force=force)
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
