"""The command, run as a user runs it."""

import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import termios
import threading
import time

import numpy as np
import psutil
import pytest
from PIL import Image

import xcodec
from tests.support import SAMPLES, mixture, noise, psnr, sample, saved

IMAGE = sample("chelsea")[60:160, 120:250]
PNG = saved(IMAGE, "PNG")
COMMAND = [sys.executable, "-m", "xcodec"]


@pytest.fixture(autouse=True)
def image(tmp_path):
    (tmp_path / "img.png").write_bytes(PNG)


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def write_pair(data, header):
    header.write_text("ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n")
    data.write_bytes(bytes(4))


def records(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_encode_and_decode_run_in_one_folder(run, tmp_path):
    (line,) = run("encode", "img.png", "--psnr", 35).stderr.splitlines()
    assert all(part in line for part in ("img.xca", "kB", "bits/pixel", "35.0", "ranks"))
    run("decode", "img.xca")
    assert names(tmp_path) == ["img.decoded.png", "img.png", "img.xca"]
    assert psnr(IMAGE, np.asarray(Image.open(tmp_path / "img.decoded.png"))) >= 35


def test_json_has_the_documented_keys(run, tmp_path):
    good, bad = records(run("encode", "img.png", "missing.png", "--json", "-j1", status=1))
    keys = {"input", "output", "method", "bytes", "psnr", "max_error", "ranks", "stored_fraction", "seconds"}
    assert set(good) >= keys and set(bad) == {"input", "error", "notes"}
    data = (tmp_path / "img.xca").read_bytes()
    assert (good["bytes"], len(good["ranks"])) == (len(data), 3)
    assert good["psnr"] == pytest.approx(psnr(IMAGE, xcodec.decode(data)))
    (info,) = records(run("info", "img.xca", "--json"))
    assert (info["shape"], info["ranks"], info["method"]) == ([100, 130, 3], good["ranks"], "mosaic")
    (exact,) = records(run("encode", "img.png", "--lossless", "--json", "-f"))
    assert (exact["psnr"], exact["max_error"], exact["method"]) == (None, 0, "exact")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("encode missing.png", 1, "no such file"),
        ("encode notes.txt", 1, "not an image"),
        ("encode .", 1, "-r"),
        ("encode img.png --rank 500 --method paper", 1, "rank 500 is impossible"),
        ("encode img.png --rank 1 --psnr 50", 1, "reach only"),
        ("encode img.png --max-samples 100", 1, "over the limit"),
        ("encode img.png -o img.png -f", 1, "never overwritten"),
        ("encode img.png -o notes.txt", 1, "use -f"),
        ("encode img.png -o notes.txt/a.xca", 1, "Not a directory"),
        ("encode img.png --psnr -3", 2, "PSNR target"),
        ("encode img.png --psnr loud", 2, "--psnr"),
        ("encode img.png --lossless --max-error 2", 2, "contradicts"),
        ("encode img.png -o /dev/stdout --json", 2, "standard output"),
        ("encode img.png -o - --json", 2, "standard output"),
        ("encode img.png notes.txt -o both.xca", 2, "folder"),
        ("decode img.png", 1, "not an .xca file"),
        ("decode img.png -o a.gif", 2, "cannot write gif"),
        ("decode img.png -o a.png --format tiff", 2, "contradicts"),
        ("info img.png --skeleton a.fits", 2, "cannot be fits"),
        ("compare img.png img.png --diff a.dat", 2, "cannot be dat"),
        ("info notes.txt", 1, "not an .xca file"),
        ("compare img.png notes.txt", 1, "notes.txt: not an image"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, tmp_path, arguments, status, cause):
    (tmp_path / "notes.txt").write_text("keep me")
    (line,) = run(*arguments.split(), status=status).stderr.splitlines()
    assert cause in line and names(tmp_path) == ["img.png", "notes.txt"]
    assert ((tmp_path / "img.png").read_bytes(), (tmp_path / "notes.txt").read_text()) == (PNG, "keep me")


def test_a_tree_is_mirrored_and_a_bad_file_does_not_stop_it(run, tmp_path):
    (tmp_path / "in/deep er").mkdir(parents=True)
    files = {
        "bad.png": PNG[:99],
        "deep er/crème.JPG": PNG,
        "notes.txt": b"text",
        "bare": PNG,
        "a.png": PNG,
        "a.bmp": PNG,
    }
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    lines = run("encode", "-r", "in", "-o", "out", "-j2", status=1).stderr.splitlines()
    assert names(tmp_path / "out") == ["bare.xca", "deep er/crème.xca"]
    assert sum("same output name" in line for line in lines) == 2 and "2 of 5 files done, 3 failed" in lines[-1]
    assert run("decode", "-r", "out", "-o", "back/", "-q").stderr == ""
    assert names(tmp_path / "back") == ["bare.png", "deep er/crème.png"]


def test_a_picture_keeps_its_output_name_beside_a_file_of_a_later_format(command, tmp_path):
    """Release 1 skipped the other two, and wrote img.xca."""
    write_pair(tmp_path / "img.img", tmp_path / "img.hdr")
    (tmp_path / "img.jp2").write_bytes(saved(IMAGE[:9, :9], "JPEG2000"))
    command("encode", "-r", ".", "-o", "out", "--json")
    found = {record["input"]: record["output"] for record in command.records}
    assert found == {"img.hdr": "out/img.hdr.xca", "img.jp2": "out/img.jp2.xca", "img.png": "out/img.xca"}
    command("decode", "-r", "out", "-o", "back")
    assert len(names(tmp_path / "back")) == 4
    (tmp_path / "img.png").unlink()
    command("encode", "-r", ".", "-o", "back", status=1)
    assert command.err.count("same output name") == 2


def test_an_output_folder_may_be_named_like_a_file_of_a_later_format(command, tmp_path):
    (tmp_path / "b.png").write_bytes(saved(IMAGE[:9, :9], "PNG"))
    command("encode", "img.png", "b.png", "-o", "scans.nii")
    assert names(tmp_path / "scans.nii") == ["b.xca", "img.xca"]


def test_a_drawing_never_replaces_the_other_file_of_a_pair(command, tmp_path):
    write_pair(tmp_path / "scene", tmp_path / "scene.hdr")
    with pytest.raises(xcodec.XcodecError, match="is an input"):
        command("compare", "scene.hdr", "scene.hdr", "--diff", "scene", "-f")


def test_a_name_that_is_not_utf8_stays_text(run, tmp_path):
    name = os.fsdecode(b"caf\xe9\n.png")
    (tmp_path / name).write_bytes(PNG)
    assert records(run("encode", name, "--json"))[0]["input"] == "caf\\xe9\n.png"
    assert len(run("encode", name, "-f").stderr.splitlines()) == 1


def test_a_larger_output_is_pointed_out(run, tmp_path):
    (tmp_path / "small.jpg").write_bytes(saved(IMAGE, "JPEG", quality=30))
    assert "larger than the input" in run("encode", "small.jpg", "--lossless").stderr


def test_notes_are_in_the_json_even_when_quiet(run, tmp_path):
    (tmp_path / "small.jpg").write_bytes(saved(IMAGE, "JPEG", quality=30))
    result = run("encode", "small.jpg", "gone.png", "--lossless", "--json", "-qj1", status=1)
    assert [record["notes"] for record in records(result)] == [["the output is larger than the input"], []]
    assert "larger" not in result.stderr
    assert [record["notes"] for record in records(run("decode", "small.xca", "--json", "-q"))] == [[]]


def test_standard_streams_and_named_pipes(run, tmp_path):
    encoded = run("encode", "-", input=PNG).stdout
    os.mkfifo(tmp_path / "in.xca")
    os.mkfifo(tmp_path / "out")
    received = []
    ends = [
        threading.Thread(target=(tmp_path / "in.xca").write_bytes, args=[encoded], daemon=True),
        threading.Thread(target=lambda: received.append((tmp_path / "out").read_bytes()), daemon=True),
    ]
    for end in ends:
        end.start()
    run("decode", "in.xca", "-o", "out")
    ends[1].join(10)
    assert received == [run("decode", "-", input=encoded).stdout] and received[0].startswith(b"\x89PNG")


def test_a_closed_pipe_ends_quietly(run):
    reading, writing = os.pipe()
    os.close(reading)
    assert run("encode", "img.png", "-o", "-", stdout=writing, status=141).stderr == ""
    os.close(writing)


def test_no_binary_goes_to_a_terminal(run):
    ours, terminal = pty.openpty()
    assert "terminal" in run("encode", "img.png", "-o", "-", stdout=terminal, status=1).stderr
    os.close(ours)
    os.close(terminal)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    script = "from xcodec.cli import console, main; console.BAR_DELAY = 0; main.main()"
    subprocess.run([sys.executable, "-c", script, "encode", "img.png"], cwd=tmp_path, stderr=terminal, check=True)
    assert b"[00:0" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(terminal)


def test_a_full_disk_leaves_the_earlier_file(run, tmp_path):
    (tmp_path / "img.xca").write_text("earlier")
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))}
    result = run("encode", "img.png", "-f", status=1, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}, **limited)
    assert "cannot write img.xca" in result.stderr
    assert names(tmp_path) == ["img.png", "img.xca"] and (tmp_path / "img.xca").read_text() == "earlier"


def as_in_a_terminal():
    """A shell makes its background jobs ignore Ctrl-C, and the tests may be one."""
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def batch_in_progress(folder):
    """A running batch that has written its first file, and its workers."""
    for number in range(8):
        shutil.copy(SAMPLES / "camera.png", folder / f"{number}.png")
    line = [*COMMAND, "encode", "-j2", *(f"{number}.png" for number in range(8))]
    process = subprocess.Popen(line, cwd=folder, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal)
    while not list(folder.glob("*.xca")) and process.poll() is None:
        time.sleep(0.01)
    children = psutil.Process(process.pid).children()
    return process, [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def assert_only_whole_files(folder):
    for path in folder.iterdir():
        assert path.suffix == ".png" or xcodec.decode(path.read_bytes()).shape == (512, 512)


def test_a_killed_worker_costs_only_its_own_file(tmp_path):
    process, workers = batch_in_progress(tmp_path)
    workers[0].kill()
    messages = process.communicate(timeout=100)[1]
    assert process.returncode == 1 and "was killed" in messages and "7 of 8 files done" in messages
    assert_only_whole_files(tmp_path)


def test_ctrl_c_ends_quietly_with_no_partial_file(tmp_path):
    process, workers = batch_in_progress(tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    messages = process.communicate(timeout=100)[1]
    assert process.returncode == -signal.SIGINT and "Traceback" not in messages
    assert not any(worker.is_running() for worker in workers)
    assert_only_whole_files(tmp_path)


def imported(run, *arguments):
    result = run(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    return result.stdout.decode(), {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


@pytest.mark.parametrize("name", ["", "encode", "decode", "info", "compare", "sweep"])
def test_help_has_examples_and_needs_no_numpy(run, name):
    printed, modules = imported(run, *name.split(), "--help")
    assert "Examples:" in printed and "click" in modules and "numpy" not in modules


@pytest.mark.parametrize("samples", [IMAGE, mixture(), noise((4, 4))], ids=["mosaic", "bands", "exact"])
def test_decode_imports_no_search(run, tmp_path, samples):
    (tmp_path / "a.xca").write_bytes(xcodec.encode(samples))
    modules = imported(run, "decode", "a.xca")[1]
    assert "numpy" in modules and not modules & {"scipy", "skimage", "tqdm", "xcodec.linalg", "xcodec.pipeline.encoder"}


def test_version(run):
    assert run("--version").stdout.decode() == f"xcodec {xcodec.__version__}\n"
