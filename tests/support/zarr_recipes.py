"""How the golden Zarr stores were made. `python -m tests.support.zarr_recipes` adds those that are missing."""

import shutil

import numcodecs
import numpy as np
import xarray
import zarr
from zarr.codecs import TransposeCodec

from tests.support import ROOT, clouds
from xcodec.plugins.numcodecs import Xcodec
from xcodec.plugins.zarr import XcodecCodec, xarray_encoding

GOLDEN = ROOT / "tests" / "golden_zarr"
FIELD = 270 + 20 * clouds((6, 16, 20), "f4")
LAND = np.broadcast_to(clouds((16, 20), "f4", 1) > 0.7, FIELD.shape)


def written(samples, codec, regions=(...,), **options):
    def make(path):
        given = {"chunks": samples.shape, "compressors": None} | options
        array = zarr.create_array(path, shape=samples.shape, dtype=samples.dtype, serializer=codec, **given)
        for region in regions:
            array[region] = samples[region]

    return make


def appended(path):
    """The first chunk has a box and a patch beside it, and the second only a patch, since its box is written over."""
    samples = np.where(LAND, np.nan, FIELD)
    written(samples[:2], XcodecCodec(max_error=0.1), chunks=(4, 16, 20), fill_value=np.nan)(path)
    for frame in samples[2:]:
        zarr.open_array(path).append(frame[None])
    zarr.open_array(path)[4] = samples[0]


def written_over(name, region, source):
    """A copy of an earlier release's store, with some of its samples written to another place."""

    def make(path):
        array = zarr.open_array(shutil.copytree(GOLDEN / name, path))
        array[region] = array[source]

    return make


def zarr_format_2(path):
    codec, chunks = Xcodec(max_error=0.1, nodata=-1), (4, 16, 20)
    options = {"compressors": codec, "filters": None, "fill_value": -1, "order": "F", "zarr_format": 2}
    zarr.create_array(path, shape=FIELD.shape, dtype=">f4", chunks=chunks, **options)[:] = FIELD


def dataset(path):
    axes = ("time", "y", "x")
    made = xarray.Dataset({name: (axes, np.where(LAND, np.nan, FIELD)) for name in ("packed", "plain")})
    made["packed"].encoding = {"dtype": "int16", "_FillValue": -32767, "scale_factor": 0.01, "add_offset": 280.0}
    made["plain"].encoding = {"_FillValue": -9999.0}
    made = made.assign_coords(time=np.arange(6))
    first = made.isel(time=slice(5)).chunk(time=4)
    first.to_zarr(path, encoding=xarray_encoding(made.chunk(time=4), max_error=0.1), consolidated=False)
    made.isel(time=[5]).to_zarr(path, append_dim="time", consolidated=False)


SMOOTH = (clouds((96, 96), "u2") >> 6) + 1
SECOND = {
    "bounded": written(FIELD, XcodecCodec(max_error=0.1), chunks=(3, 16, 20)),
    "psnr": written(clouds((24, 48), "u1"), XcodecCodec(psnr=30), chunks=(24, 24), fill_value=255),
    "nodata": written(np.where(LAND, -9999, 10 * FIELD).astype("i2"), XcodecCodec(max_error=9, nodata=-9999)),
    "appended": appended,
    "rewritten": written(FIELD.astype("f8"), XcodecCodec(psnr=40), [..., np.s_[2, 3:9], np.s_[::5, 1, ::3]]),
    "boxes": written(SMOOTH, XcodecCodec(max_error=60), [np.s_[:44], np.s_[44:90, 2:], np.s_[40:50, 7]]),
    "scattered": written(FIELD[0], XcodecCodec(max_error=0.1), [~LAND[0]], fill_value=-1),
    "empty": written(np.full(9, 7, "i4"), XcodecCodec(), fill_value=7, config={"write_empty_chunks": True}),
    "sharded": written(FIELD[0], XcodecCodec(max_error=0.1), [np.s_[:9], 12], chunks=(8, 12), shards=(24, 24)),
    "filtered": written(
        FIELD[0], XcodecCodec(max_error=0.1), [..., 3], filters=[TransposeCodec(order=(1, 0))], compressors="auto"
    ),
    "number": written(np.array(2.5), XcodecCodec()),
    # A box of format 1, which has an axis more than its chunk.
    "mixed": written_over("compressed.zarr", np.s_[10:20], np.s_[30:40]),
    "dataset": dataset,
}
WIDE = np.where(LAND, 0, np.exp(FIELD - 280))
THIRD = {
    "pointwise": written(WIDE, XcodecCodec(pointwise_error="1%", max_error=9), [np.s_[:5], 5], chunks=(3, 16, 20)),
    "per-band": written(
        np.where(LAND, -1 - np.arange(20) % 2, FIELD),
        XcodecCodec(psnr=40, mean_error="1%", per_band=True, band_axis=1, nodata=[-1, -2]),
    ),
    "mixed": written_over("scattered-v2.zarr", np.s_[3:9], np.s_[9:15]),
}
RECIPES = {f"{name}-v{version}": make for version, own in ((2, SECOND), (3, THIRD)) for name, make in own.items()}
FORMAT_2 = GOLDEN / "numcodecs-v3.zarr"


def arrays(path, mode="r"):
    """The store's arrays that use the codec, by their folders."""
    root = zarr.open(path, mode=mode)
    found = dict(root.arrays()) if isinstance(root, zarr.Group) else {".": root}
    return {name: array for name, array in found.items() if isinstance(array.serializer, XcodecCodec)}


if __name__ == "__main__":
    for name, make in RECIPES.items():
        if not (path := GOLDEN / f"{name}.zarr").exists():
            make(path)
            np.savez_compressed(path.with_suffix(".npz"), **{key: array[...] for key, array in arrays(path).items()})
    if not FORMAT_2.exists():
        numcodecs.register_codec(Xcodec)
        zarr_format_2(FORMAT_2)
        np.save(FORMAT_2.with_suffix(".npy"), zarr.open_array(FORMAT_2)[:])
