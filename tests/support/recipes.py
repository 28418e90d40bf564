"""One small picture for every method and section type: the golden files' sources, and the fuzzer's seeds.

`python -m tests.support.recipes` writes the golden files that do not exist yet. It never replaces one.
"""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from tests.support import clouds, mixture, noise, rough_low_rank, sample
from xcodec.model import chunking
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import AlphaBands, Colour, Metadata, Original, Raster, Source, from_array
from xcodec.pipeline import decoder, encoder
from xcodec.pipeline.patchwork import Patchwork
from xcodec.plugins.zarr import chunks, writes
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


def recipes():
    """For the present format. The files of format 1 came from release 1.0.0, and have no "-v2" in their names."""
    cat, chart = sample("chelsea"), sample("chart")
    holed = clouds((24, 30), "f4")
    holed[3:6, 4:9], holed[10, 10] = np.nan, -np.inf
    coast = (clouds((5, 20, 24), "i2") // 900).astype(">i2")
    coast[:, :6, :9] = 0
    further = Raster(noise((6, 7)) // 64, exact=True), Raster(clouds((90,), "f8"))
    whole = Raster(
        clouds((4, 20, 20), "u2"),
        source=Source.PLANAR,
        mask=clouds((20, 20), seed=1) > 190,
        alpha_bands=AlphaBands(0, (1,)),
        measured=True,
        original=Original("example", b"a header", "SYX", 0.25),
        parts=further,
    )
    listed = {
        "tiny": (np.uint8([[1, 2, 3], [4, 5, 6]]), {}),
        "mosaic": (cat[70:165, 120:262], {"psnr": 30}),
        "mosaic-best": (np.vstack([chart[190:254, 40:168], cat[100:140, 130:258]]), {"method": "mosaic", "best": True}),
        "mosaic-jpeg": (cat[100:170, 150:221, :2], {"method": "mosaic", "blocks": "jpeg"}),
        "mosaic-row-block": (rough_low_rank(64), {"method": "mosaic", "psnr": 30}),
        "mosaic-rank-5": (rough_low_rank(72, 3)[:40], {"rank": 5}),
        "mosaic-panels": (np.pad(clouds((12, 900)), ((0, 0), (140, 0))), {"method": "mosaic", "psnr": 26}),
        "mosaic-cmyk": (Raster(clouds((24, 24, 4)), Colour.CMYK, source=Source.PLANAR), {"psnr": 28}),
        "mosaic-bounded": (cat[100:140, 150:190], {"method": "mosaic", "max_error": 8}),
        "paper-bounded": (sample("camera")[100:124, 200:230], {"method": "paper", "max_error": 9}),
        "holes": (holed, {"psnr": 35}),
        "rescued": (coast, {"nodata": 0, "psnr": 28}),
        "whole-file": (whole, {"psnr": 35}),
        "bands-learned": (mixture(16, 18, 30), {"psnr": 45}),
        "bands-pyramid": (np.tanh(np.hypot(*np.mgrid[-20:28, -26:22]) - 15), {"method": "bands"}),
        "bands-dct": (clouds((40, 12, 12), "i2"), {"psnr": 42}),
        "bands-five-axes": (clouds((2520,), "f4").reshape(3, 4, 5, 6, 7), {"psnr": 40, "method": "bands"}),
        "bands-none": (np.stack([clouds((20, 24), "f4", seed) * 10.0**-seed for seed in range(3)]), {"psnr": 60}),
        "bands-rank": (mixture(9, 20, 12).reshape(9, 20, 2, 6), {"rank": 2}),
        "bands-bounded": (mixture(16, 18, 30), {"max_error": 25}),
        "bands-pieces": (mixture(16, 18, 30), {"max_error": 25}),
        "bands-holes": (holed, {"max_error": 0.02, "method": "bands"}),
        "residual": (clouds((30, 40), "f4") * (clouds((30, 40), seed=2) > 140), {"max_error": 0.01}),
        "residual-table": ((clouds((8, 12, 20)) // 32 * 62.5).astype("i2"), {}),
        "residual-drawn": (np.tile(noise((6, 5, 3)), (12, 12, 1)), {"max_error": 4, "method": "paper"}),
    }
    return {f"{name}-v2": recipe for name, recipe in listed.items()}


def encoded(source, options):
    raster = source if isinstance(source, Raster) else from_array(source)
    return encoder.encode(raster, Options(**options), Runtime()).data


def patchwork():
    """A box, with a patch over some of it and of the background."""
    samples, options = clouds((20, 24), "f4"), Options(max_error=0.01)
    stored = Patchwork.empty(samples.shape, np.array(np.nan, "f4"))
    for box in (np.s_[:15, 2:], np.s_[12:17, ::3]):
        written = np.zeros(samples.shape, bool)
        written[box] = True
        stored = writes.write(stored, samples, written, options)
    return chunks.pack(stored)


if __name__ == "__main__":
    makers = {name: partial(encoded, *recipe) for name, recipe in recipes().items()} | {"patchwork-v2": patchwork}
    for name, make in makers.items():
        if not (path := GOLDEN / f"{name}.xca").exists():
            small_chunks = patch.multiple(chunking, WHOLE_SAMPLES=3000, CHUNK_SAMPLES=3000)
            with small_chunks if "pieces" in name else nullcontext():
                path.write_bytes(make())
            np.savez_compressed(
                path.with_suffix(".npz"), decoder.decode(path.read_bytes(), MAX_SAMPLES, Runtime()).samples
            )
