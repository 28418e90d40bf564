"""One small picture for every method and section type: the golden files' sources, and the fuzzer's seeds.

`python -m tests.recipes` writes the golden files that do not exist yet. It never replaces one.
"""

from pathlib import Path

import numpy as np

from tests.support import clouds, mixture, noise, rough_low_rank, sample
from xcodec import decoder, encoder
from xcodec.options import MAX_SAMPLES, Options
from xcodec.picture import Colour, Metadata, Picture, Source, from_array
from xcodec.runtime import Runtime

GOLDEN = Path(__file__).parent / "golden"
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
    cat, chart = sample("chelsea"), sample("chart")
    holed = clouds((24, 30), "f4")
    holed[3:6, 4:9], holed[10, 10] = np.nan, -np.inf
    frames = np.stack([noise((10, 12, 4))] * 3)
    frames[1, 2] += 1
    return {
        "tiny": (np.uint8([[1, 2, 3], [4, 5, 6]]), {}),
        "exact-jpegxl": (sample("camera")[100:150, 200:250], {"max_error": 0}),
        "exact-webp": (np.tile(np.kron(noise((3, 4, 3)), np.ones((4, 4, 1), "u1")), (6, 6, 1)), {"max_error": 0}),
        "exact-bool": (sample("text")[:40, :60] > 120, {}),
        "exact-float64": (clouds((6, 7), ">f8"), {"max_error": 0}),
        "exact-int32": (clouds((30, 30), "i4") // 4000, {"max_error": 0}),
        "exact-animation": (Picture(frames, Colour.RGBA, METADATA), {"max_error": 0}),
        "paper-jpeg": (cat[100:132, 150:190], {"method": "paper", "rank": 3}),
        "paper-exact": (sample("camera")[100:140, 200:250], {"blocks": "exact", "psnr": 30}),
        "paper-bounded": (sample("camera")[100:124, 200:230], {"method": "paper", "max_error": 9}),
        "mosaic": (cat[70:165, 120:262], {"psnr": 33}),
        "mosaic-tiny": (cat[100:109, 150:161, :2], {"method": "mosaic"}),
        "mosaic-row-block": (rough_low_rank(64), {"method": "mosaic", "psnr": 34}),
        "mosaic-rank-5": (rough_low_rank(64, 3)[:40], {"rank": 5}),
        "mosaic-repacked": (cat[:100, :150], {"rank": 5}),
        "mosaic-two-rows": (np.tile(cat[:130, 200:220], (8, 1, 1)), {"method": "mosaic", "psnr": 28}),
        "mosaic-spill": (chart[236:284, 40:100], {"method": "mosaic", "psnr": 48}),
        "mosaic-best": (np.vstack([chart[190:286, 40:168], cat[100:164, 130:258]]), {"method": "mosaic", "best": True}),
        "mosaic-panels": (clouds((12, 1040)), {"method": "mosaic", "psnr": 26}),
        "mosaic-cmyk": (Picture(clouds((24, 24, 4)), Colour.CMYK, source=Source.PLANAR), {"psnr": 28}),
        "mosaic-bounded": (cat[100:140, 150:190], {"method": "mosaic", "max_error": 8}),
        "bands": (mixture(16, 18, 30), {"psnr": 45}),
        "bands-groups": (clouds((40, 12, 12), "i2"), {"psnr": 42}),
        "bands-nonfinite": (holed, {"psnr": 35}),
        "bands-bounded": (mixture(16, 18, 30), {"max_error": 25}),
        "residual": (noise((16, 16), "u2"), {"max_error": 500}),
    }


def encoded(source, options):
    picture = source if isinstance(source, Picture) else from_array(source)
    return encoder.encode(picture, Options(**options), Runtime()).data


if __name__ == "__main__":
    for name, recipe in recipes().items():
        if not (path := GOLDEN / f"{name}.xca").exists():
            path.write_bytes(encoded(*recipe))
            np.savez_compressed(
                path.with_suffix(".npz"), decoder.decode(path.read_bytes(), MAX_SAMPLES, Runtime()).samples
            )
