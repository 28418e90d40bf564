"""The encoding with which xarray writes a dataset through the codec, by the CF conventions."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xcodec.errors import InputError, OptionError
from xcodec.files import cf
from xcodec.model.raster import DTYPES
from xcodec.plugins.zarr.codec import XcodecCodec

if TYPE_CHECKING:
    from xarray import Dataset, Variable

FILLS = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset")
# The codec keeps 64-bit integers exact, and float16 has few bits to spare.
LEFT_EXACT = ("float16", "uint64", "int64")
# Packing and unpacking lose at most this many epsilons of the largest value. xarray may do both in float32.
ROUNDINGS = 4

Target = float | Mapping[Any, float] | None


def xarray_encoding(
    dataset: Dataset, max_error: Target = None, *, psnr: Target = None, best: bool = False
) -> dict[Hashable, dict[str, Any]]:
    """The `encoding` for `dataset.to_zarr`. It reads none of the data.

    `max_error` and `psnr` are each a mapping from the names of variables, or one number for all variables of
    measurements. `max_error` is in physical units, for packed integers too. With neither, all those variables get the
    default target. Whatever locates or indexes the data, and every other variable, stays exact.

    Raises `XcodecError` if a variable that is named is not there, or cannot be stored with loss.
    """
    if not hasattr(dataset, "data_vars"):
        raise InputError(f"xarray_encoding takes a Dataset, not {type(dataset).__name__}; use its to_dataset()")
    roles = _roles(dataset)
    for name in [name for target in (max_error, psnr) if isinstance(target, Mapping) for name in target]:
        if name not in dataset.variables:
            raise OptionError(f"the dataset has no variable {name!r}; it has {', '.join(map(str, dataset.data_vars))}")
        if reason := roles.get(str(name)) or _why_exact(dataset.variables[name]):
            raise OptionError(f"the variable {name!r} must stay exact, since {reason}")
    encoding = {}
    for name, variable in dataset.variables.items():
        bound, floor = (target.get(name) if isinstance(target, Mapping) else target for target in (max_error, psnr))
        wanted = bound is not None or floor is not None or (max_error is None and psnr is None)
        if wanted and str(name) not in roles and not _why_exact(variable):
            encoding[name] = _encoding(variable, XcodecCodec(max_error=bound, psnr=floor, best=best))
        elif isinstance(variable.encoding.get("serializer"), XcodecCodec):
            # It was read from such a store, and xarray would code it with loss again.
            encoding[name] = _encoding(variable, XcodecCodec(max_error=0))
    return encoding


def _roles(dataset: Dataset) -> dict[str, str]:
    """xarray moves the attributes that it has decoded into the encoding."""
    variables = {
        str(name): cf.Variable(list(map(str, each.dims)), {str(k): v for k, v in (each.attrs | each.encoding).items()})
        for name, each in dataset.variables.items()
    }
    return cf.why_exact(variables) | dict.fromkeys(map(str, dataset.coords), cf.COORDINATES)


def _why_exact(variable: Variable) -> str | None:
    if variable.dtype.kind not in "iuf":
        return f"its type is {variable.dtype}"
    if (stored := _storage(variable)["dtype"]).name not in DTYPES or stored.name in LEFT_EXACT:
        return f"it is stored as {stored}"
    if variable.ndim == 0:
        return "it is one number"
    if "_Unsigned" in variable.attrs or len(_fills(variable.attrs)) > 1:
        return "it has _Unsigned or several fill values, and was opened with mask_and_scale=False"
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


def _encoding(variable: Variable, codec: XcodecCodec) -> dict[str, Any]:
    encoding = _storage(variable)
    # A dataset that was opened with mask_and_scale=False has these among its attributes.
    described = variable.attrs | encoding
    if codec.max_error:
        codec = replace(codec, max_error=_stored_bound(codec.max_error, described, variable.dtype))
    if fills := _fills(described):
        # As Zarr's fill value too, so that what is never written reads as missing.
        encoding["fill_value"] = min(fills)
        codec = replace(codec, nodata=min(fills))
    if variable.chunks is None:
        encoding |= {key: variable.encoding[key] for key in ("chunks", "shards") if variable.encoding.get(key)}
    return encoding | {"serializer": codec, "compressors": None, "filters": None}


def _stored_bound(bound: float, described: Mapping[Any, Any], in_memory: np.dtype[Any]) -> float:
    dtype = described["dtype"]
    scale = abs(float(np.ravel(described.get("scale_factor", 1))[0])) or 1
    offset = abs(float(np.ravel(described.get("add_offset", 0))[0]))
    steps = bound / scale
    if dtype.kind == "f":
        return steps
    if in_memory.kind == "f":
        steps -= 0.5  # Packing rounds by this much, unless the values are just as they were unpacked.
    if described.keys() & PACKING:
        single = dtype.itemsize < 4 or in_memory.name == "float32"
        steps -= ROUNDINGS * float(np.finfo("f4" if single else "f8").eps) * (offset / scale + np.iinfo(dtype).max)
    return max(0, math.floor(steps))
