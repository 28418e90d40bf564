"""Smooth values for the masked samples, which a lossy method then codes at little cost. No decoder depends on them."""

import numpy as np

from xcodec.measures.quality import Reference
from xcodec.model.arrays import Array, Floats, Mask, cast

# Passes of averaging at each scale. More make the fill smoother, for ever less gain.
RELAXATIONS = 3


def fill(planes: Floats, masked: Mask) -> None:
    """In place, for planes shaped (..., height, width): coarse to fine, towards a solution of Laplace's equation."""
    np.copyto(planes, 0, where=masked)
    height, width = planes.shape[-2:]
    if height * width == 1 or not masked.any():
        return
    counts = _halved((~masked).astype(planes.dtype))
    coarse = _halved(planes) / np.maximum(counts, 1)
    fill(coarse, counts == 0)
    np.copyto(planes, coarse.repeat(2, -2).repeat(2, -1)[..., :height, :width], where=masked)
    for _ in range(RELAXATIONS):
        wide = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2, "edge")
        around = wide[..., :-2, 1:-1] + wide[..., 2:, 1:-1] + wide[..., 1:-1, :-2] + wide[..., 1:-1, 2:]
        np.copyto(planes, (around + planes) / 5, where=masked)


def fill_stack(values: Floats, masked: Mask, plane: tuple[int, int]) -> None:
    """In place, within the planes of those two axes. A plane that is wholly masked is filled from its neighbours."""
    fill(np.moveaxis(values, plane, (-2, -1)), np.moveaxis(masked, plane, (-2, -1)))
    empty = np.asarray(masked.all(axis=plane, keepdims=True))
    for axis in range(values.ndim):
        if axis not in plane and empty.any():
            missing = np.broadcast_to(empty, masked.shape)
            fill(np.moveaxis(values, axis, -1)[..., None, :], np.moveaxis(missing, axis, -1)[..., None, :])
            empty = np.asarray(empty.all(axis=axis, keepdims=True))


def filled_image(reference: Reference) -> Array:
    """For samples shaped (height, width, channels)."""
    if reference.masked is None:
        return reference.samples
    samples = reference.samples.copy()
    for channel in range(samples.shape[2]):
        plane = samples[:, :, channel].astype(np.float32)
        fill(plane, reference.masked[:, :, channel])
        samples[:, :, channel] = cast(plane, samples.dtype)
    return samples


def _halved(planes: Floats) -> Floats:
    """The sums over cells of 2×2."""
    rows = planes[..., ::2, :].copy()
    rows[..., : planes.shape[-2] // 2, :] += planes[..., 1::2, :]
    cells = rows[..., ::2].copy()
    cells[..., : planes.shape[-1] // 2] += rows[..., 1::2]
    return cells
