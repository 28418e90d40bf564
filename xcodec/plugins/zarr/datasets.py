"""The encoding with which xarray writes a dataset through the codec, by the CF conventions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xcodec.errors import InputError, OptionError
from xcodec.files import cf
from xcodec.layers.nodata import held
from xcodec.model.raster import DTYPES
from xcodec.model.targets import KINDS, UNNAMED, Asked
from xcodec.plugins.zarr.codec import XcodecCodec

if TYPE_CHECKING:
    from xarray import Dataset, Variable

FILLS = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset")
# The codec keeps 64-bit integers exact, and float16 has few bits to spare.
LEFT_EXACT = ("float16", "uint64", "int64")
# Packing and unpacking lose at most this many epsilons of the largest value. xarray may do both in float32.
ROUNDINGS = 4

Nodata = Sequence[float] | float | None


def xarray_encoding(
    dataset: Dataset,
    max_error: Asked = None,
    *,
    psnr: Asked = None,
    pointwise_error: Asked = None,
    pointwise_floor: Asked = None,
    mean_error: Asked = None,
    per_band: bool = False,
    band_axis: Mapping[Any, str | int] | str | int | None = None,
    nodata: Mapping[Any, Nodata] | Nodata = None,
    best: bool = False,
    fast: bool = False,
) -> dict[Hashable, dict[str, Any]]:
    """The `encoding` for `dataset.to_zarr`. It reads none of the data.

    The targets are those of `xcodec.encode`, in physical units, for packed integers too. Each is one value for all
    variables of measurements, or a mapping from the names of variables, in which "*" stands for those that no target
    names. With no target, all those variables get the default. Whatever locates or indexes the data, and every other
    variable, stays exact. `band_axis` and `nodata` can be mappings too, and an axis can be given by its dimension.

    Raises `XcodecError` if a variable that is named is not there, or cannot be stored with loss.
    """
    asked = {option: value for option, value in locals().items() if option in KINDS and value is not None}
    if not hasattr(dataset, "data_vars"):
        raise InputError(f"xarray_encoding takes a Dataset, not {type(dataset).__name__}; use its to_dataset()")
    described = _described(dataset)
    roles = cf.why_exact(described) | dict.fromkeys(map(str, dataset.coords), cf.COORDINATES)
    mappings = [each for each in (*asked.values(), band_axis, nodata) if isinstance(each, Mapping)]
    for name in [name for each in mappings for name in each if name != UNNAMED]:
        if name not in dataset.variables:
            raise OptionError(f"the dataset has no variable {name!r}; it has {', '.join(map(str, dataset.data_vars))}")
        if reason := roles.get(str(name)) or _why_exact(dataset.variables[name]):
            raise OptionError(f"the variable {name!r} must stay exact, since {reason}")
    encoding = {}
    for name, variable in dataset.variables.items():
        targets = _targets_for(name, asked)
        if (targets or not asked) and str(name) not in roles and not _why_exact(variable):
            axis = _band_axis(name, band_axis, dataset)
            axis = cf.band_axis(described[str(name)], described, variable.shape) if axis is None else axis
            codec = XcodecCodec(
                **targets, per_band=per_band, band_axis=axis, nodata=_value_for(name, nodata), best=best, fast=fast
            )
            encoding[name] = _encoding(name, variable, codec)
        elif isinstance(variable.encoding.get("serializer"), XcodecCodec):
            # It was read from such a store, and xarray would code it with loss again.
            encoding[name] = _encoding(name, variable, XcodecCodec(max_error=0))
    return encoding


def _described(dataset: Dataset) -> dict[str, cf.Variable]:
    """xarray moves the attributes that it has decoded into the encoding."""
    return {
        str(name): cf.Variable(list(map(str, each.dims)), {str(k): v for k, v in (each.attrs | each.encoding).items()})
        for name, each in dataset.variables.items()
    }


def _value_for(name: Hashable, given: Any) -> Any:
    return given.get(name, given.get(UNNAMED)) if isinstance(given, Mapping) else given


def _targets_for(name: Hashable, asked: Mapping[str, Asked]) -> dict[str, Any]:
    named = any(isinstance(each, Mapping) and each.get(name) is not None for each in asked.values())
    key = name if named else UNNAMED
    found = {option: each.get(key) if isinstance(each, Mapping) else each for option, each in asked.items()}
    if found.get("pointwise_error", 0) is None and not isinstance(asked.get("pointwise_floor"), Mapping):
        # One floor is meant for the variables that have a pointwise bound.
        found["pointwise_floor"] = None
    return {option: each for option, each in found.items() if each is not None}


def _band_axis(name: Hashable, given: Any, dataset: Dataset) -> Any:
    """One axis for all variables is passed over by those that lack it."""
    axis, dimensions = _value_for(name, given), dataset.variables[name].dims
    meant = isinstance(given, Mapping) and name in given
    if not isinstance(axis, str):
        return axis if meant or len(dimensions) > 1 else None
    if axis not in (known := dimensions if meant else dataset.sizes):
        raise OptionError(f"there is no dimension {axis!r} for the bands of {name!r}; use {', '.join(map(str, known))}")
    return dimensions.index(axis) if axis in dimensions and len(dimensions) > 1 else None


def _why_exact(variable: Variable) -> str | None:
    if variable.dtype.kind not in "iuf":
        return f"its type is {variable.dtype}"
    if (stored := _storage(variable)["dtype"]).name not in DTYPES or stored.name in LEFT_EXACT:
        return f"it is stored as {stored}"
    if variable.ndim == 0:
        return "it is one number"
    if "_Unsigned" in variable.attrs:
        return "it has _Unsigned, and was opened with mask_and_scale=False"
    return None


def _storage(variable: Variable) -> dict[str, Any]:
    """How the values become stored numbers. What is passed to `to_zarr` replaces the variable's own encoding."""
    own = variable.encoding
    storage = {key: own[key] for key in (*FILLS, *PACKING, "units", "calendar") if key in own}
    dtype = np.dtype(own.get("dtype", variable.dtype)).newbyteorder("=")
    if dtype.kind == "f" and variable.dtype.kind == "f" and (dtype != variable.dtype or storage.keys() & PACKING):
        # Scaling or narrowing a float would add an error of unknown size, and save nothing.
        return {"dtype": variable.dtype}
    if dtype.kind in "iu" and own.get("_Unsigned") in ("true", "false"):
        # Stored with the wrong sign, neighbouring numbers could stand for the two ends of the range.
        dtype = np.dtype(f"{'u' if own['_Unsigned'] == 'true' else 'i'}{dtype.itemsize}")
        storage |= {key: np.asarray(own[key]).astype(dtype)[()] for key in FILLS if own.get(key) is not None}
    return storage | {"dtype": dtype}


def _fills(described: Mapping[Any, Any]) -> set[float]:
    values = [value for key in FILLS if described.get(key) is not None for value in np.ravel(described[key])]
    return {value.item() for value in values if np.isfinite(value)}


def _encoding(name: Hashable, variable: Variable, codec: XcodecCodec) -> dict[str, Any]:
    encoding, targets = _storage(variable), codec.options.targets
    # A share of the samples' sizes is another share of packed numbers, and packing could round it away.
    if any(not each.in_units and each.option != "psnr" for each in targets):
        if _packing(variable.attrs)[1]:
            raise OptionError(f"the variable {name!r} is packed with an offset, so a percentage needs mask_and_scale")
        encoding = {"dtype": variable.dtype} if variable.dtype.kind == "f" != encoding["dtype"].kind else encoding
    # A dataset that was opened with mask_and_scale=False has these among its attributes.
    described = variable.attrs | encoding
    stored: dict[str, Any] = {
        each.option: _stored_bound(each.value, described, variable.dtype) for each in targets if each.in_units
    }
    if fills := _fills(described):
        # As Zarr's fill value too, so that what is never written reads as missing.
        encoding["fill_value"] = min(fills)
    values = sorted(fills | _stored_values(codec.options.nodata_values, described))
    codec = replace(codec, **stored, nodata=values or (False if codec.nodata is False else None))
    if variable.chunks is None:
        encoding |= {key: variable.encoding[key] for key in ("chunks", "shards") if variable.encoding.get(key)}
    return encoding | {"serializer": codec, "compressors": None, "filters": None}


def _packing(described: Mapping[Any, Any]) -> tuple[float, float]:
    scale, offset = (float(np.ravel(described.get(key, usual))[0]) for key, usual in zip(PACKING, (1, 0), strict=True))
    return scale or 1, offset


def _stored_values(values: Sequence[float], described: Mapping[Any, Any]) -> set[float]:
    """The stored numbers that stand for some physical values, where the type holds them."""
    dtype, (scale, offset) = described["dtype"], _packing(described)
    numbers = ((value - offset) / scale for value in values)
    rounds = dtype.kind != "f" and described.keys() & PACKING
    return {number for each in numbers if (number := held(round(each) if rounds else each, dtype)) is not None}


def _stored_bound(bound: float, described: Mapping[Any, Any], in_memory: np.dtype[Any]) -> float:
    dtype, (scale, offset) = described["dtype"], map(abs, _packing(described))
    steps = bound / scale
    if dtype.kind == "f":
        return steps
    if in_memory.kind == "f":
        steps -= 0.5  # Packing rounds by this much, unless the values are just as they were unpacked.
    if described.keys() & PACKING:
        single = dtype.itemsize < 4 or in_memory.name == "float32"
        steps -= ROUNDINGS * float(np.finfo("f4" if single else "f8").eps) * (offset / scale + np.iinfo(dtype).max)
    return max(0, steps)
