"""The photograph codecs that xcodec is compared with, at the settings of `docs/benchmarks.md`."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL import Image

from xcodec.model.arrays import Array
from xcodec.runtime.immutable import immutable


@immutable
class Peer:
    """A codec with one quality setting. `settings` runs from the smallest file to the best quality."""

    settings: Sequence[float]
    encode: Callable[[Array, float], bytes]
    decode: Callable[[bytes], Array]


def save(samples: Array, kind: str, **options: Any) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(samples).save(stream, kind, **options)
    return stream.getvalue()


def photograph_peers(samples: Array) -> dict[str, list[Peer]]:
    """For 8-bit grey or RGB samples: each peer's variants, of which the smallest counts."""
    colour = samples.ndim == 3

    def pillow(kind: str, settings: Sequence[float], options: Callable[[float], dict[str, Any]]) -> Peer:
        return Peer(
            settings,
            lambda array, setting: save(array, kind, **options(setting)),
            lambda data: np.asarray(Image.open(io.BytesIO(data)).convert("RGB" if colour else "L")),
        )

    def jpeg(subsampling: int) -> Peer:
        return pillow("JPEG", range(1, 101), lambda q: {"quality": q, "optimize": True, "subsampling": subsampling})

    jpeg2000 = {"irreversible": True, "mct": int(colour), "no_jp2": True}
    avif = {"speed": 6, "subsampling": "4:4:4", "max_threads": 1, "advanced": {"tune": "psnr"}}
    ratios = np.geomspace(4000, 1, 256).tolist()
    return {
        "JPEG": [jpeg(0), jpeg(2)] if colour else [jpeg(0)],
        "WebP": [pillow("WEBP", range(101), lambda q: {"quality": q, "method": 6})],
        "JPEG 2000": [pillow("JPEG2000", ratios, lambda r: {"quality_layers": [r], **jpeg2000})],
        "AVIF": [pillow("AVIF", range(101), lambda q: {"quality": q, **avif})],
    }
