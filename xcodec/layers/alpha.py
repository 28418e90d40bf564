# Frozen: released files depend on what this module computes.
"""Bands that are taken out and stored exactly: alpha, which tells which pixels can be seen, and bands of labels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xcodec.coding import exact, masks
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader, varint
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, Mask
from xcodec.model.raster import AlphaBands
from xcodec.runtime import Runtime


def visible(samples: Array, bands: AlphaBands) -> Mask:
    """Broadcasts to the samples, with or without their alpha."""
    return np.asarray((samples.take(bands.indices, bands.axis) > 0).all(bands.axis, keepdims=True))


def encode(samples: Array, bands: AlphaBands, store: Callable[[Array, Layout], bytes]) -> bytes:
    """`store` is the encoder of exact storage."""
    planes = np.moveaxis(samples.take(bands.indices, bands.axis), bands.axis, 0)
    planes = planes.reshape(_stored_shape(samples.shape, bands))
    return store(planes, Layout(planes.ndim - 2, planes.ndim - 1))


def pack_exact_bands(axis: int, exact: Mask, stored: bytes) -> bytes:
    """`stored` is what `encode` gave for the bands that are set in `exact`."""
    return varint(axis) + masks.encode(exact) + stored


def read_exact_bands(data: Buffer, shape: tuple[int, ...]) -> tuple[AlphaBands, Buffer]:
    reader = Reader(data, "the exact bands")
    axis = reader.varint("the axis of the exact bands", len(shape) - 1)
    exact = masks.decode(reader, (shape[axis],))
    if exact.all() or not exact.any():
        raise DamagedError("its exact bands are all of its bands, or none")
    return AlphaBands(axis, tuple(np.flatnonzero(exact).tolist())), reader.view(reader.remaining)


def restore(data: Buffer, colours: Array, bands: AlphaBands, runtime: Runtime) -> Array:
    """The other samples with those bands among them."""
    shape: list[Any] = list(colours.shape)
    shape[bands.axis] += len(bands.indices)
    planes = exact.decode(data, _stored_shape(tuple(shape), bands), colours.dtype, runtime)
    samples = np.empty(shape, colours.dtype)
    by_band = np.moveaxis(samples, bands.axis, 0)
    by_band[list(bands.indices)] = planes.reshape(-1, *by_band.shape[1:])
    by_band[np.delete(np.arange(len(by_band)), bands.indices)] = np.moveaxis(colours, bands.axis, 0)
    return samples


def _stored_shape(shape: tuple[int, ...], bands: AlphaBands) -> tuple[int, ...]:
    others = (*shape[: bands.axis], *shape[bands.axis + 1 :])
    return others if len(bands.indices) == 1 and len(others) > 1 else (len(bands.indices), *others)
