"""What programs rely on: names, signatures, flags and JSON keys. A release may add to these, and never take away."""

import ast
import inspect
import json

import click
import numpy as np
import pytest
from PIL import Image, ImageFile
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin

import xcodec
import xcodec.linalg
import xcodec.plugins.numcodecs
import xcodec.plugins.pillow
import xcodec.plugins.zarr
from tests.support import ROOT, clouds, saved
from xcodec.cli import commands

SIGNATURES = {
    xcodec: {
        "encode": "(array, psnr=None, *, max_error=None, rel_error=None, pointwise_error=None, pointwise_floor=None, "
        "mean_error=None, per_band=False, band_axis=None, nodata=None, chunks=None, best=False, fast=False, "
        "method='auto', rank=None, greedy=None, blocks=None, jpeg_quality=None, max_samples=1073741824, threads=None)",
        "save": "(file, source, psnr=None, **options)",
        "decode": "(data, *, max_samples=1073741824, threads=None)",
        "XcodecError": "ValueError",
        "NotXcaError": "XcodecError",
        "TruncatedError": "XcodecError",
        "DamagedError": "XcodecError",
        "VersionError": "XcodecError",
        "TooLargeError": "XcodecError",
    },
    xcodec.linalg: {
        "maxvol": "(tall, h=None, start=None, tol=1e-08, *, count=None, keep=None, avoid=None, max_solves=10000)",
        "DominantRows": "(rows, solves, converged)",
        "DominantRows.coefficients": "(self)",
        "maxvol_batch": "(matrices, start, *, h=None, tol=0.01, max_solves=100)",
        "Skeletons": "(rows, cols, solves, converged)",
        "cross": "(matrix, rank=None, *, rtol=None, h=None, alternate=True, start=None, tol=1e-08, max_solves=10000)",
        "Cross": "(rows, cols, column_block, row_block, solves, converged, error=None)",
        "Cross.rank": "property",
        "Cross.core": "property",
        "Cross.factors": "(self)",
        "Cross.to_array": "(self)",
        "LazyMatrix": "(shape, rows, cols, probes=16)",
        "tucker": "(tensor, ranks=None, rtol=None)",
        "Tucker": "(indices, core, factors, converged, error=None)",
        "Tucker.ranks": "property",
        "Tucker.to_array": "(self)",
        "pivotal_system": "(matrix, rank=None, *, rtol=None)",
        "PivotalSystem": "(matrix, approximation)",
        "PivotalSystem.solve": "(self, rhs)",
        "PivotalSystem.solve_pivotal": "(self, values)",
        "PivotalSystem.residual_bound": "(self, rhs)",
        "classic_bound": "(singular_values, rank)",
        "improved_bound": "(singular_values, rank)",
        "dominant_bound": "(singular_values, rank, volume_ratio)",
    },
    xcodec.plugins.zarr: {
        "XcodecCodec": "(*, max_error=None, psnr=None, pointwise_error=None, pointwise_floor=None, mean_error=None, "
        "per_band=False, band_axis=None, best=False, fast=False, nodata=None)",
        "xarray_encoding": "(dataset, max_error=None, *, psnr=None, pointwise_error=None, pointwise_floor=None, "
        "mean_error=None, per_band=False, band_axis=None, nodata=None, best=False, fast=False)",
    },
    xcodec.plugins.numcodecs: {"Xcodec": "(**options)"},
    xcodec.plugins.pillow: {},
}

# An option that takes a value ends in "=", and an argument that takes any number of them in "...".
COMMON = "-f/--force --json --max-samples="
BATCH = f"inputs... -o/--output= -r/--recursive -j/--jobs= -q/--quiet {COMMON}"
TARGETS = "--psnr= --max-error= --pointwise-error= --pointwise-floor= --mean-error= --per-band --band-axis= --nodata="
FLAGS = {
    "encode": f"{TARGETS} --lossless --best --fast --method=auto,bands,mosaic,paper --rank= --greedy= "
    f"--blocks=exact,jpeg --jpeg-quality= --series --strip --chunks= {BATCH}",
    "decode": f"--format= --region= --name= {BATCH}",
    "info": f"inputs... --skeleton= {COMMON}",
    "compare": f"a b --diff= --band-axis= --pointwise-floor= {COMMON}",
    "sweep": f"source --plot= {TARGETS} {COMMON}",
}

MEASURES = "psnr ssim max_error alpha_equal mean_error relative_mean_error pointwise_error bias band_axis worst_band"
KEYS = {
    "encode a.png -o b.xca": "input output bytes method psnr max_error ranks stored_fraction nodata guarantees "
    "arrays notes seconds",
    "decode a.xca": "input output bytes format shape dtype notes seconds",
    "decode cube.xca": "input output companion bytes format shape dtype notes seconds",
    "info a.xca": "input bytes version method shape dtype colour ranks stored_fraction tiles band_axes picked_bands "
    "axes metadata nodata source_format source_axes scale kept parts chunks names band_axis guarantees "
    "measured arrays notes",
    "compare a.png a.xca": f"a b {MEASURES} arrays notes",
    "sweep a.png": "rank stored_fraction psnr svd_psnr bytes max_error mean_error notes",
    "sweep a.png --mean-error 2": f"guarantees bytes ratio {MEASURES} notes",
    "encode missing.png": "input error notes",
    "decode a.png": "input error notes",
    "info a.png": "input error notes",
}


def described(thing):
    if isinstance(thing, property):
        return "property"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return thing.__base__.__name__
    given = inspect.signature(thing).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in given if each.name[0] != "_"]))


@pytest.mark.parametrize("module", SIGNATURES, ids=lambda module: module.__name__)
def test_names_and_signatures(module):
    found = {}
    for name in module.__all__:
        found[name] = described(thing := getattr(module, name))
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            # A method that a base class has is Zarr's to call.
            own = key[0] != "_" and not any(hasattr(base, key) for base in thing.__bases__)
            if own and (inspect.isfunction(member) or isinstance(member, property)):
                found[f"{name}.{key}"] = described(member)
    assert found == SIGNATURES[module]


def test_open_is_public_but_a_star_import_keeps_the_builtin():
    assert described(xcodec.open) == "(file, name=None, *, max_samples=None, threads=None)"
    assert "open" not in xcodec.__all__


def spelled(parameter):
    if isinstance(parameter, click.Argument):
        return parameter.name + "..." * (parameter.nargs == -1)
    value = "" if parameter.is_flag else "=" + ",".join(sorted(getattr(parameter.type, "choices", ())))
    return "/".join(parameter.opts) + value


def test_commands_and_flags():
    found = {name: set(map(spelled, command.params)) for name, command in commands.xcodec.commands.items()}
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}
    assert list(map(spelled, commands.xcodec.params)) == ["--version"]


@pytest.mark.parametrize("line", KEYS)
def test_json_keys(line, tmp_path, monkeypatch, capfd):
    image = clouds((24, 24))
    (tmp_path / "a.png").write_bytes(saved(image, "PNG"))
    (tmp_path / "a.xca").write_bytes(xcodec.encode(image))
    (tmp_path / "cube.hdr").write_text("ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n")
    (tmp_path / "cube.img").write_bytes(bytes(4))
    monkeypatch.chdir(tmp_path)
    commands.xcodec.main(["encode", "-q", "cube.hdr"], standalone_mode=False)
    commands.xcodec.main([*line.split(), "--json"], standalone_mode=False)
    records = [json.loads(text) for text in capfd.readouterr().out.splitlines()]
    assert {frozenset(record) for record in records} == {frozenset(KEYS[line].split())}
    assert all(isinstance(record["notes"], list) for record in records)


def test_pillow_knows_the_format_by_these_names():
    assert (Image.registered_extensions()[".xca"], Image.MIME["XCA"]) == ("XCA", "image/x-xca")


def test_the_plugins_use_no_private_name_but_those_that_the_architecture_lists():
    theirs = {*dir(ImageFile.ImageFile), *dir(ArrayBytesCodec), *dir(ArrayBytesCodecPartialEncodeMixin)}
    with Image.open(ROOT / "sample_images" / "text.png") as opened:
        theirs |= set(vars(opened))
    used = set()
    for path in (ROOT / "xcodec" / "plugins").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module.startswith("zarr.core") or "._" in node.module):
                used.add(node.module)
            name = node.name if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) else getattr(node, "attr", "")
            if name.startswith("_") and not name.endswith("__") and name in theirs:
                used.add(name)
    assert used == {"_open", "_mode", "_size", "_decode_single", "_encode_single", "zarr.core.array_spec"}


@pytest.mark.parametrize(
    ("shape", "dtype", "name", "value"), [((5, 32, 40), "f4", "rank", 2), ((16, 16), "u1", "jpeg_quality", 80)]
)
def test_a_numpy_integer_does_what_the_plain_one_does(shape, dtype, name, value):
    samples = clouds(shape, dtype)
    assert xcodec.encode(samples, 10, **{name: np.uint8(value)}) == xcodec.encode(samples, 10, **{name: value})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_samples": None}, "sample limit"),
        ({"max_error": 10**400}, "finite"),
        ({"psnr": "30"}, "not '30'"),
        ({"rank": "4"}, "not '4'"),
    ],
)
def test_an_option_of_the_wrong_type_is_named(options, cause):
    with pytest.raises(xcodec.XcodecError, match=cause):
        xcodec.encode(clouds((8, 8)), **options)


def test_decode_needs_a_sample_limit():
    with pytest.raises(xcodec.XcodecError, match="sample limit"):
        xcodec.decode(xcodec.encode(clouds((8, 8))), max_samples=None)
