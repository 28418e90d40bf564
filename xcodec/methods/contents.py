# Frozen: released files depend on what this module computes.
"""What a method tells of its payload."""

from dataclasses import field

from xcodec.runtime.immutable import immutable


@immutable
class Axis:
    """A stack's transform along one axis, the commonest among its chunks, and its coefficients to a fibre."""

    transform: str
    rank: float


@immutable
class Contents:
    """`ranks` has one number a channel, the mean over its tiles; a stack has one, its number of spectra.

    `stored_fraction` is stored entries over all entries, the paper's "Ratio".
    """

    ranks: list[float]
    stored_fraction: float
    tiles: dict[str, int] = field(default_factory=dict)
    band_axes: list[int] = field(default_factory=list)
    picked_bands: list[int] = field(default_factory=list)
    axes: list[Axis] = field(default_factory=list)
