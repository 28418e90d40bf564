"""The golden files, which cover every method and section and seed the fuzzer, and how the newest were made.

A name ends with its format's version, as in "-v3", unless that is 1. Today's encoder cannot write the older formats.
`python -m tests.support.recipes` writes the golden files that do not exist yet. It never replaces one.
"""

from pathlib import Path

import numpy as np

import xcodec
from tests.support import clouds, mixture, noise, sample
from tests.support.measurements import any_bits, extremes, gaussian, segments, smooth, waves
from xcodec import container
from xcodec.coding.predictive import forms, learning, taps
from xcodec.coding.predictive.chunks import Form
from xcodec.container.fields import prefixed, varint
from xcodec.container.header import Header
from xcodec.model.options import Options
from xcodec.model.raster import AlphaBands, Colour, Metadata, Original, Raster, Source, from_array
from xcodec.pipeline import encoder
from xcodec.runtime import Runtime

GOLDEN = Path(__file__).parents[1] / "golden"
FILES = {path.stem: path.read_bytes() for path in sorted(GOLDEN.glob("*.xca"))}
METADATA = Metadata(
    icc=b"a profile",
    exif=b"MM\0*\0\0\0\x08\0\0\0\0\0\0",
    xmp=b"<x:xmpmeta/>",
    dpi=(300, 150),
    aspect=(1, 4),
    gamma=(0.45455,),
    chromaticity=(0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    srgb=(1,),
    cicp=(1, 13, 0, 1),
    durations=(40, 100, 40),
    plays=(2,),
)


def whole_file():
    """The source of "whole-file-v2", which has all that a source file can add to its samples."""
    return Raster(
        clouds((4, 20, 20), "u2"),
        source=Source.PLANAR,
        mask=clouds((20, 20), seed=1) > 190,
        alpha_bands=AlphaBands(0, (1,)),
        measured=True,
        original=Original("example", b"a header", "SYX", 0.25),
        parts=(Raster(noise((6, 7)) // 64, exact=True), Raster(clouds((90,), "f8"))),
    )


def recipes():
    """The source and the options of each golden file of format 3."""
    rain = (
        np.exp(9 * clouds((20, 24), "f4")) * np.sign(clouds((20, 24), "f4", 1) - 0.3) * (clouds((20, 24), seed=2) > 90)
    )
    scaled = mixture(16, 18, 6) * 4.0 ** -np.arange(6)
    classes = mixture(24, 24, 5).astype("u2")
    classes[:, :, 2] = np.add.outer(np.arange(24) // 8, np.arange(24) // 12)
    sky = (100 + np.random.default_rng(0).exponential(2, (40, 40)) + 5000 * (clouds((40, 40)) > 200)).astype("f4")
    flagged = clouds((16, 20), "i2") // 64
    flagged[:3], flagged[5, 5:9] = -9, -8
    parts = (Raster(clouds((12, 14), "f8"), name="p", unit="Pa"),)
    speckled = np.where(clouds((64, 64)) > 180, noise((64, 64)), noise((64, 64), seed=1) > 250).astype("u1")
    coast = clouds((5, 20, 24), "i2") // 900
    coast[:, :6, :9] = 0
    poster = np.dstack([sample("chelsea")[100:164, 150:198], clouds((64, 48)) // 128 * 255])
    poster[32:, :, :3] = np.tile(noise((4, 4, 3)), (8, 12, 1)) // 128 * 255
    near_zero = gaussian((20, 24), 1).astype("f4")
    near_zero[::7, ::9], near_zero[9, 9] = 0, 1e9
    near_zero[3::5, 2::7] *= 1e-4
    steep = np.exp(mixture(16, 18, 8) / 900).astype("f4")
    listed = {
        "pointwise": (rain.astype("f4"), {"pointwise_error": "2%"}),
        "pointwise-capped": (rain, {"pointwise_error": 0.05, "pointwise_floor": 3, "max_error": 20}),
        "pointwise-integers": (mixture(16, 18, 8).astype("i4") - 300, {"pointwise_error": "3%", "method": "bands"}),
        "mean": (rain.astype("f4"), {"mean_error": "5%"}),
        "per-band": (scaled.astype("f4"), {"psnr": 35, "per_band": True}),
        "exact-bands": (classes, {"psnr": 40, "band_axis": 2}),
        "offsets": (sky, {"psnr": 30}),
        "offsets-bounded": (sky, {"max_error": 40}),
        "learning": (mixture(12, 14, 10), {"max_error": 0}),
        "learning-floats": (rain.astype("f4"), {"max_error": 0}),
        "learning-fill": (np.where(rain > 0, np.rint(4 * rain) / 4, np.nan), {"max_error": 0}),
        "learning-best": (waves((5, 16, 24)), {"max_error": 0.5, "best": True, "nodata": 0}),
        "labels": (segments((4, 20, 40), 8).astype("i8") << 20 | 1, {}),
        "masked-values": (np.where(rain == 0, np.resize([np.nan, np.inf], rain.shape), rain), {"psnr": 40}),
        "chunks": (mixture(16, 18, 10), {"max_error": 25, "chunks": (9, 18, 6)}),
        "names": (
            Raster(flagged, name="t", unit="K", nodata=-9, more_nodata=(-8,), parts=parts),
            {"psnr": 30, "chunks": (8, 20)},
        ),
        "compander-alone": (scaled.astype("f4") + 1e5, {"psnr": 40, "per_band": True, "method": "bands"}),
        "compander-offsets": (steep, {"pointwise_error": "2%", "method": "bands"}),
        "compander-residual": (np.stack([sky, sky[::-1] / 8]), {"max_error": "1%", "per_band": True, "band_axis": 0}),
        "compander-mixed": (steep, {"pointwise_error": {"*": "2%", "band2": "5%"}, "max_error": {"band3": 1}}),
        "offsets-mosaic": (Raster(speckled, Colour.GREY, measured=True), {"method": "mosaic", "psnr": 24}),
        "offsets-mosaic-bounded": (Raster(speckled, Colour.GREY, measured=True), {"method": "mosaic", "max_error": 30}),
        "outliers": (coast, {"nodata": 0, "psnr": 28, "method": "bands"}),
        "chunks-alpha": (poster, {"psnr": 30, "chunks": (32, 48, 4)}),
        "chunks-one-axis": (clouds((300,), "f4"), {"max_error": 0.01, "chunks": (128,)}),
        "chunks-of-a-part": (Raster(clouds((3, 30), "f4"), parts=parts), {"psnr": 30, "chunks": (8, 30)}),
        "float16": (clouds((6, 16, 20), "f2"), {"psnr": 35, "method": "bands"}),
        "float16-bounded": (clouds((16, 20), "f2"), {"max_error": 0.002}),
        "float16-exact": (extremes((12, 16), "f2"), {"max_error": 0}),
        "uint64": (smooth((10, 12), "u8").astype(">u8"), {}),
        "packed": (any_bits((6, 8), "i4"), {"max_error": 0}),
        "learning-near-zero": (near_zero, {"max_error": 0}),
    }
    return {f"{name}-v3": recipe for name, recipe in listed.items()}


def encoded(source, options):
    raster = source if isinstance(source, Raster) else from_array(source)
    return encoder.encode(raster, Options(**options), Runtime()).data


def with_restarts(samples):
    """The encoder lets the learning coder restart only in arrays that are too large for a golden file."""
    recipe = forms.Recipe(Form.LEARNING, learning.Model(False, taps.nearest(samples.shape, 22), restarts=True))
    order_and_grid = varint(samples.ndim, *range(samples.ndim), *[0] * samples.ndim)
    payload = order_and_grid + prefixed(forms.encode(samples, None, recipe))
    return container.pack(Header.of(Raster(samples)), {container.Section.PAYLOAD: payload})


if __name__ == "__main__":
    files = {name: encoded(*recipe) for name, recipe in recipes().items()}
    for name, data in (files | {"learning-restarts-v3": with_restarts(mixture(7, 9, 4).T)}).items():
        if not (path := GOLDEN / f"{name}.xca").exists():
            path.write_bytes(data)
            np.savez_compressed(path.with_suffix(".npz"), xcodec.decode(data))
