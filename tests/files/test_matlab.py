"""MATLAB files, made and checked by scipy."""

import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tests.support import clouds, noise, psnr
from tests.support.files import assert_within, decoded
from tests.support.scientific import (
    NEWER_VARIABLES,
)

VARIABLES = {
    "name": "a sample",
    "waves": np.linspace(400, 900, 5000),
    "small": clouds((9, 8), "f8"),
    "image": clouds((70, 64), "f8") * 500,
    "complex": np.full((70, 70), 1 + 2j),
    "sparse": scipy.sparse.csc_array(np.eye(4)),
}


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab_codes_its_large_arrays_and_keeps_the_rest(command, options):
    scipy.io.savemat("a.mat", VARIABLES | ({} if "format" in options else NEWER_VARIABLES), **options)
    result = command.through("a.mat", "--max-error", "1%")
    assert result == "a.decoded.mat" and scipy.io.whosmat(result) == scipy.io.whosmat("a.mat")
    before, after = (scipy.io.loadmat(each, simplify_cells=True, spmatrix=False) for each in ("a.mat", result))
    assert np.array_equal(decoded("a.xca"), after.get("cube", after["image"]))
    for one, other, name in [
        (before, after, "image"),
        (before, after, "cube"),
        (before.get("nested"), after.get("nested"), "inner"),
    ]:
        if one and name in one:
            assert_within(image := one.pop(name), other.pop(name), 0.01 * np.ptp(image))
    assert (before.pop("sparse") != after.pop("sparse")).nnz == 0
    np.testing.assert_equal(after, before)


def test_a_matlab_variable_is_not_unpacked_past_the_limit(command):
    scipy.io.savemat("a.mat", {})
    packed = zlib.compress(struct.pack("<II", 14, 1 << 25) + bytes(1 << 25), 1)
    Path("a.mat").write_bytes(Path("a.mat").read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    command.refusal("a.mat", "--max-samples", 1000)  # Loads the modules.
    tracemalloc.start()
    cause, peak = command.refusal("a.mat", "--max-samples", 1000), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "--max-samples" in cause and peak < 1 << 22


def test_a_matlab_file_that_is_cut_is_refused(command):
    scipy.io.savemat("a.mat", VARIABLES, do_compression=True)
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-9])
    assert "truncated" in command.refusal("a.mat")


def test_the_data_of_objects_is_found_again_when_it_moves(command):
    scipy.io.savemat("a.mat", {"name": "a sample " * 99})
    data = Path("a.mat").read_bytes()
    packed = zlib.compress(data[128:], 0)
    element = struct.pack("=II", 15, len(packed)) + packed
    Path("a.mat").write_bytes(data[:116] + struct.pack("=Q", 128 + len(element)) + data[124:128] + 2 * element)
    result = Path(command.through("a.mat")).read_bytes()
    (place,) = struct.unpack_from("=Q", result, 116)
    assert place < 128 + len(element) and zlib.decompress(result[place + 8 :]) == data[128:]
    assert command("compare", "a.mat", "a.decoded.mat", "--json")["max_error"] == 0


@pytest.mark.parametrize(("kind", "dtype"), [(6, "u1"), (7, "i1"), (11, "u1"), ("version 4", "u1")])
def test_a_wider_class_that_is_stored_in_bytes_has_its_own_range_as_the_peak(command, kind, dtype):
    samples = (noise((70, 70)) % 21).astype(dtype)
    scipy.io.savemat("a.mat", {"a": samples}, format="4" if kind == "version 4" else "5")
    data = Path("a.mat").read_bytes()
    if kind != "version 4":
        Path("a.mat").write_bytes(data := data[:144] + bytes([kind]) + data[145:])
    result = command.through("a.mat", "--psnr", 25)
    assert 25 <= psnr(samples.astype(float), scipy.io.loadmat(result)["a"]) < 30
    assert scipy.io.whosmat(result) == scipy.io.whosmat("a.mat")
    assert Path(command.through("a.mat")).read_bytes() == data


def test_an_array_of_an_8_bit_class_is_coded_as_8_bits(command):
    scipy.io.savemat("a.mat", {"a": clouds((70, 70))})
    command("encode", "a.mat")
    assert decoded("a.xca").dtype == np.uint8
