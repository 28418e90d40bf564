"""The scientific codecs that the benchmarks compare with. They take float32, shaped (bands, height, width)."""

from typing import Any

import imagecodecs
import numpy as np
from scipy import ndimage

from xcodec.arrays import Array
from xcodec.study.peers import Peer


def as_peers_take_it(samples: Array) -> Array:
    """Non-finite samples take their nearest finite one's value, and the peers are not charged for a mask."""
    cube = np.ascontiguousarray(np.moveaxis(np.atleast_3d(samples), 2, 0), np.float32).squeeze()
    holes = ~np.isfinite(cube)
    if holes.any():
        return np.asarray(
            cube[tuple(ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True))]
        )
    return cube


def stack_peers(samples: Array, bound: float | None = None) -> dict[str, Peer]:
    """The peers for one (height, width[, bands]) array, with a knob for PSNR, or set to an error bound."""
    cube = as_peers_take_it(samples)
    low, span = float(cube.min()), float(np.ptp(cube))

    def back(decoded: Array) -> Array:
        """Rounded and clipped, as xcodec's own output is."""
        decoded = np.moveaxis(decoded, 0, 2) if decoded.ndim == 3 else decoded
        if samples.dtype.kind != "f":
            limits = np.iinfo(samples.dtype)
            decoded = np.rint(decoded).clip(limits.min, limits.max)
        return decoded.reshape(samples.shape)

    def per_band(_: Array, level: float) -> bytes:
        planes = np.rint((cube.reshape(-1, *cube.shape[-2:]) - low) * (65535 / span)).astype(np.uint16)
        options: dict[str, Any] = {"level": level, "codecformat": "j2k", "reversible": False}
        streams = [imagecodecs.jpeg2k_encode(plane, **options) for plane in planes]
        return b"".join(len(stream).to_bytes(3) + stream for stream in streams)

    def from_bands(data: bytes) -> Array:
        planes = []
        while data:
            end = 3 + int.from_bytes(data[:3])
            planes.append(imagecodecs.jpeg2k_decode(data[3:end]))
            data = data[end:]
        return back(np.array(planes) * (span / 65535) + low)

    decibels = np.arange(15, 79, 0.5).tolist()
    peers = {
        "SPERR": Peer(
            decibels if bound is None else [bound],
            lambda _, level: bytes(
                imagecodecs.sperr_encode(cube, level, "psnr" if bound is None else "pwe", numthreads=1)
            ),
            lambda data: back(imagecodecs.sperr_decode(data, numthreads=1)),
        ),
        "SZ3": Peer(
            [span / 10 ** (level / 20) for level in decibels] if bound is None else [bound],
            lambda _, level: bytes(imagecodecs.sz3_encode(cube, mode="abs", abs=level)),
            lambda data: back(imagecodecs.sz3_decode(data, cube.shape, cube.dtype)),
        ),
    }
    return peers | {"JPEG 2000": Peer(decibels, per_band, from_bands)} if bound is None else peers
