"""What the caller asks of the encoder, checked before any image is read."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Literal

from xcodec.errors import OptionError
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.targets import KINDS, Asked, Target, parse, shown
from xcodec.runtime.immutable import immutable

METHODS = ("auto", "paper", "mosaic", "bands")
BLOCKS = ("jpeg", "exact")
# The most samples in a chunk that the caller asks for.
LARGEST_CHUNK = 1 << 28


@immutable
class Options:
    """The arguments of `xcodec.encode`."""

    psnr: Asked = None
    max_error: Asked = None
    best: bool = False
    method: str = "auto"
    rank: int | None = None
    greedy: int | None = None
    blocks: str | None = None
    jpeg_quality: int | None = None
    max_samples: int | None = MAX_SAMPLES  # None admits any number of chunks.
    nodata: Sequence[float] | float | Literal[False] | None = None
    rel_error: Asked = None
    pointwise_error: Asked = None
    pointwise_floor: Asked = None
    mean_error: Asked = None
    per_band: bool = False
    band_axis: int | None = None
    chunks: Sequence[int] | None = None
    fast: bool = False

    def __post_init__(self) -> None:
        self._check_data_options()
        self._check_method_options()

    @property
    def targets(self) -> tuple[Target, ...]:
        return parse({option: getattr(self, option) for option in KINDS})

    @property
    def nodata_values(self) -> tuple[float, ...]:
        """Those that the caller named."""
        if self.nodata is None or self.nodata is False:
            return ()
        return tuple(self.nodata) if isinstance(self.nodata, Iterable) else (self.nodata,)

    def _check_data_options(self) -> None:
        if _is_list(self.nodata):
            object.__setattr__(self, "nodata", tuple(self.nodata_values) or None)
        elif not (self.nodata is None or isinstance(self.nodata, Real)):
            raise OptionError(f"the no-data value must be a number, or False for none, not {self.nodata!r}")
        for value in self.nodata_values:
            if isinstance(value, bool) or not isinstance(value, Real):
                raise OptionError(f"the no-data value must be a number, or False for none, not {value!r}")
        if self.per_band not in (True, False):
            raise OptionError(f"per_band must be True or False, not {self.per_band!r}")
        if not self.targets and self.per_band:
            raise OptionError("a target for each band needs a target, such as a PSNR or an error bound")
        if self.band_axis is not None and (
            isinstance(self.band_axis, bool) or not isinstance(self.band_axis, Integral)
        ):
            raise OptionError(f"the band axis must be a whole number, not {shown(self.band_axis)}")
        if self.chunks is not None:
            if not _is_list(self.chunks):
                raise OptionError(f"the chunks must be a length for each axis, not {self.chunks!r}")
            object.__setattr__(self, "chunks", tuple(whole("a chunk's side", side) for side in self.chunks))
        if self.max_samples is not None:
            object.__setattr__(self, "max_samples", whole("the sample limit", self.max_samples))

    def _check_method_options(self) -> None:
        for field, name, most in (
            ("rank", "the rank", math.inf),
            ("greedy", "greedy", math.inf),
            ("jpeg_quality", "the JPEG quality", 100),
        ):
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, whole(name, value, most))
        if self.method not in METHODS:
            raise OptionError(f"the method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.blocks not in (None, *BLOCKS):
            raise OptionError(f"the blocks must be {' or '.join(BLOCKS)}, not {self.blocks!r}")
        if self.jpeg_quality or (self.blocks and (self.method, self.blocks) != ("mosaic", "jpeg")):
            if self.method not in ("auto", "paper"):
                raise OptionError(
                    "exact blocks and a JPEG quality belong to the method paper; mosaic takes JPEG blocks too"
                )
            if self.blocks == "exact" and self.jpeg_quality:
                raise OptionError("exact blocks have no JPEG quality")
            object.__setattr__(self, "method", "paper")
        if self.best and self.fast:
            raise OptionError("best and fast contradict each other")
        if self.best and (self.rank or self.method == "paper"):
            raise OptionError("best widens the search, so it goes with neither a rank nor the method paper")

    @property
    def free(self) -> bool:
        """Whether the encoder may choose another method, such as exact storage, when that is smaller."""
        return self.method == "auto" and self.rank is None

    @property
    def constrained(self) -> bool:
        """Whether these options can put a target out of reach."""
        return bool(self.rank or self.jpeg_quality or (self.blocks == "jpeg" and self.method == "paper"))


def whole(name: str, value: object, most: float = math.inf) -> int:
    """As a plain int, since arithmetic on numpy's narrow ones wraps round."""
    if not (isinstance(value, Integral) and 1 <= int(value) <= most):
        limits = "of at least 1" if most == math.inf else f"from 1 to {most}"
        raise OptionError(f"{name} must be a whole number {limits}, not {shown(value)}")
    return int(value)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) == 1
