"""What the caller asks of the encoder, checked before any image is read."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from xcodec.errors import OptionError
from xcodec.model.limits import MAX_SAMPLES

METHODS = ("auto", "paper", "mosaic", "bands")
BLOCKS = ("jpeg", "exact")
# Even 32-bit integers are exact a little above this.
HIGHEST_PSNR = 200


@dataclass(frozen=True)
class Options:
    """The arguments of `xcodec.encode`."""

    psnr: float | None = None
    max_error: float | None = None
    best: bool = False
    method: str = "auto"
    rank: int | None = None
    greedy: int | None = None
    blocks: str | None = None
    jpeg_quality: int | None = None
    max_samples: int = MAX_SAMPLES
    nodata: float | Literal[False] | None = None
    rel_error: float | None = None

    def __post_init__(self) -> None:
        if self.nodata is True or not (self.nodata is None or isinstance(self.nodata, Real)):
            raise OptionError(f"the no-data value must be a number, or False for none, not {self.nodata!r}")
        if self.rel_error is not None and not (isinstance(self.rel_error, Real) and 0 <= self.rel_error <= 1):
            raise OptionError(
                f"the relative error must be a share of the range, from 0 to 1, not {_shown(self.rel_error)}"
            )
        if self.psnr is not None and not (isinstance(self.psnr, Real) and 0 < self.psnr <= HIGHEST_PSNR):
            raise OptionError(f"the PSNR target must be above 0 and at most {HIGHEST_PSNR} dB, not {_shown(self.psnr)}")
        if self.max_error is not None and not (_is_finite(self.max_error) and self.max_error >= 0):
            raise OptionError(f"the error bound must be a finite number of at least 0, not {_shown(self.max_error)}")
        for field, name, most in (
            ("rank", "the rank", math.inf),
            ("greedy", "greedy", math.inf),
            ("jpeg_quality", "the JPEG quality", 100),
        ):
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, whole(name, value, most))
        object.__setattr__(self, "max_samples", whole("the sample limit", self.max_samples))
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
        if self.best and (self.rank or self.method == "paper"):
            raise OptionError(
                "best widens the mosaic's rank sweep, so it goes with neither a rank nor the method paper"
            )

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
        raise OptionError(f"{name} must be a whole number {limits}, not {_shown(value)}")
    return int(value)


def _is_finite(value: object) -> bool:
    try:
        return isinstance(value, Real) and math.isfinite(value)
    except OverflowError:
        return False


def _shown(value: object) -> str:
    """Text is quoted, so that "30" does not pass for a number."""
    return str(value) if isinstance(value, Real) else repr(value)
