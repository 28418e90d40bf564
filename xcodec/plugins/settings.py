"""The options of the codecs for Zarr, as an array's metadata holds them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np

from xcodec.errors import OptionError
from xcodec.model.options import Options
from xcodec.model.targets import KINDS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the `Options` field of its name."""

    max_error: float | str | None = None
    psnr: float | None = None
    pointwise_error: float | str | None = None
    pointwise_floor: float | None = None
    mean_error: float | str | None = None
    per_band: bool = False
    band_axis: int | None = None
    best: bool = False
    fast: bool = False
    nodata: Sequence[float] | float | Literal[False] | None = None

    def __post_init__(self) -> None:
        """JSON holds neither numpy's scalars nor NaN and the infinities. Those samples are exact without `nodata`."""
        if not isinstance(self.best, Integral | np.bool_ | None):
            raise OptionError(f"best must be True or False, not {self.best!r}")
        if named := [name for name, value in self._given.items() if name in KINDS and isinstance(value, Mapping)]:
            raise OptionError(
                f"the codec takes one value for {named[0]}, since a chunk does not know its variable or its bands' "
                "numbers; use per_band, or xarray_encoding"
            )
        options = self.options
        plain: dict[str, Any] = {each.option: each.asked for each in options.targets}
        plain |= {each.name: bool(getattr(self, each.name)) for each in fields(self) if each.default is False}
        if self.band_axis is not None:
            plain["band_axis"] = int(self.band_axis)
        if self.nodata is not False:
            values = tuple(float(each) for each in options.nodata_values if math.isfinite(each))
            plain["nodata"] = values[0] if len(values) == 1 else values or None
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_configuration(cls, configuration: Mapping[str, Any]) -> Self:
        names = [each.name for each in fields(cls)]
        if unknown := [name for name in configuration if name not in names]:
            raise OptionError(f"the codec takes {', '.join(names)}, and not {unknown[0]}")
        return cls(**configuration)

    @property
    def _given(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def options(self) -> Options:
        return Options(**self._given)

    @property
    def configuration(self) -> dict[str, Any]:
        """Those that are not the default."""
        chosen = {each.name: value for each in fields(self) if (value := getattr(self, each.name)) is not each.default}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in chosen.items()}

    def tell(self, harms: Sequence[str]) -> None:
        """Only the first time, since an array can have thousands of chunks."""
        if harms and not hasattr(self, "_has_told"):
            object.__setattr__(self, "_has_told", True)
            for harm in harms:
                warnings.warn(f"xcodec: in one write to a chunk, {harm}", stacklevel=2)
