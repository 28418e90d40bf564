"""From the variables of a NetCDF or HDF5 file to a raster: which are coded, which may be lossy, and what is no-data."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.errors import InputError
from xcodec.files import cf, formats, views
from xcodec.files.common import Input, check_other_bytes, declared
from xcodec.files.content import LARGE_BYTES
from xcodec.files.plain import FileArray
from xcodec.files.stored.sparse import Flag, Place, SparseFile
from xcodec.model.arrays import Array, Integers
from xcodec.model.lazy import Samples
from xcodec.model.raster import MOST_AXES, Colour, Loss, Original, Packing, Raster
from xcodec.runtime.immutable import immutable

# An array that is coded can be read by its name, but costs time and some bytes. So if a file has more than
# `MOST_SMALL` arrays of under `SMALL_BYTES`, the smallest stay in the header.
SMALL_BYTES, MOST_SMALL = 1 << 14, 64
# A table is coded as an array of bytes from this size on. Text packs better in the header, so it stays there unless it
# must stream.
LARGE_TABLE_BYTES = 1 << 16
# If a small file has no array to code, so many of its first bytes stand in for one.
STAND_IN_BYTES = 4
# A matrix of fewer samples is more likely to hold parameters than measurements.
FEWEST_LOSSY = 256
WIDE_INTEGERS = ("int64", "uint64")
# What NetCDF's readers take for no-data in a variable that has no `_FillValue`.
DEFAULT_FILLS = {
    "int8": -127,
    "int16": -32767,
    "int32": -2147483647,
    "uint8": 255,
    "uint16": 65535,
    "uint32": 4294967295,
    **dict.fromkeys(("float32", "float64"), 9.969209968386869e36),
}
# Each attribute by its name in CF, and then in HDF-EOS and NeXus. Case does not matter.
FILLS = ("_fillvalue", "missing_value", "missingvalue", "fillvalue", "fill_value")
SCALES = ("scale_factor", "scalefactor", "scaling_factor")
OFFSETS = ("add_offset", "offset")
RANGES = ("valid_range", "validrange")
UNITS = ("units", "unit")


@immutable
class Storage:
    """A variable's samples, and their place. Each row of `holes` is the start and the stop of bytes that hold them.

    With a stride, the holes are those of the first record. `fills` are no-data, whatever the attributes say.
    """

    samples: Samples
    place: Place
    holes: Integers
    fills: tuple[float, ...] = ()


@immutable
class Variable(cf.Variable):
    """An attribute is a text or an array. With no `storage`, the variable stays in the header as it is."""

    storage: Storage | None = None
    exact: bool = False
    is_text: bool = False

    def attribute(self, keys: Sequence[str]) -> list[Any]:
        """The values of these attributes, in their order."""
        return [value for key in keys for own, value in self.attributes.items() if own.lower() == key]

    def numbers(self, *keys: str) -> Array:
        """Those of the first attribute that has any."""
        return next((each.reshape(-1) for each in self.attribute(keys) if isinstance(each, np.ndarray)), np.empty(0))


def contiguous(file: Input, shape: tuple[int, ...], dtype: np.dtype[Any], place: Place) -> Storage:
    """For samples that are not chunked."""
    samples = FileArray(file.content, place.offset, shape, place.stored(dtype), stride=place.stride)
    size = samples.nbytes // shape[0] if place.stride else samples.nbytes
    return Storage(samples, place, np.array([[place.offset, place.offset + size]]))


def to_raster(file: Input, kind: str, variables: Mapping[str, Variable], *, is_netcdf: bool) -> Raster:
    """The largest array of data, with the others as its parts and the rest of the file as its header."""
    roles, stored = cf.why_exact(variables), _chosen(variables)
    rasters = {name: _raster(name, variables, storage, name in roles, is_netcdf) for name, storage in stored.items()}
    names = list(rasters)
    if names:
        main = max(names, key=lambda name: _rank(rasters[name], stored[name], is_netcdf))
        names.insert(0, names.pop(names.index(main)))
        if not is_netcdf and _is_a_field(rasters[main].samples, is_netcdf):
            rasters[main] = replace(rasters[main], loss=Loss.BY_DEFAULT)
    else:
        size = len(file.content) if len(file.content) >= LARGE_BYTES else STAND_IN_BYTES
        start = contiguous(file, (size,), np.dtype("u1"), Place(Flag.BYTES))
        notes = ("it has no array to code, so its bytes are stored exactly",)
        names, stored, rasters = [""], {"": start}, {"": Raster(start.samples, notes=notes, exact=True, measured=True)}
    file.check_streamed((sum(each.samples.size for each in rasters.values()),))
    header = _sparse(file, kind, [stored[name] for name in names]).pack()
    first, *parts = (rasters[name] for name in names)
    return replace(first, original=Original(kind, header), parts=tuple(parts))


def _chosen(variables: Mapping[str, Variable]) -> dict[str, Storage]:
    found = {
        name: each.storage
        for name, each in variables.items()
        if each.storage and each.storage.samples.ndim <= MOST_AXES and each.storage.samples.size >= _fewest(each)
    }
    sizes = {name: each.samples.nbytes for name, each in found.items() if each.samples.nbytes < SMALL_BYTES}
    left = set(sorted(sizes, key=lambda name: -sizes[name])[MOST_SMALL:])
    return {name: each for name, each in found.items() if name not in left}


def _fewest(variable: Variable) -> int:
    """The fewest samples that it must have to be coded. With fewer it stays in the header."""
    if variable.storage and Flag.BYTES in variable.storage.place.flags:
        return LARGE_BYTES if variable.is_text else LARGE_TABLE_BYTES
    return 2


def _rank(raster: Raster, storage: Storage, is_netcdf: bool) -> tuple[int, ...]:
    """Bounds are in the main array's unit, so that array should be one that they can apply to."""
    may_be_lossy = raster.loss == Loss.BY_DEFAULT if is_netcdf else _is_a_field(raster.samples, is_netcdf)
    return (
        not raster.exact,
        may_be_lossy and not raster.exact,
        Flag.BYTES not in storage.place.flags,
        raster.samples.size,
    )


def _is_a_field(samples: Samples, is_netcdf: bool) -> bool:
    """Outside NetCDF, a vector often has a second axis of length 1. MATLAB's always do."""
    axes = sum(side > 1 or is_netcdf for side in samples.shape)
    return axes >= 2 and samples.size >= FEWEST_LOSSY


def _raster(name: str, variables: Mapping[str, Variable], storage: Storage, has_role: bool, is_netcdf: bool) -> Raster:
    variable, samples = variables[name], storage.samples
    if Flag.BYTES in storage.place.flags:
        return Raster(samples, exact=True, measured=True, name=name, is_table=not variable.is_text)
    stored = samples.dtype
    if stored.kind in "iu" and variable.says("_Unsigned", "true|false"):
        dtype = np.dtype(f"{'u' if variable.says('_Unsigned', 'true') else 'i'}{stored.itemsize}")
        samples = views.converted(samples, lambda block: block.view(dtype), dtype)
    packing, fills = _packing(variable, is_netcdf), _fills(variable, storage, samples, is_netcdf)
    is_quantity = stored.kind == "f" or packing != Packing()
    return Raster(
        samples,
        Colour.GREY if samples.ndim == 2 else Colour.NONE,
        nodata=fills[0] if fills else None,
        exact=has_role or variable.exact or stored.name in WIDE_INTEGERS,
        measured=True,
        name=name,
        unit=next((each.strip() for each in variable.attribute(UNITS) if isinstance(each, str)), ""),
        band_axis=cf.band_axis(variable, variables, samples.shape),
        more_nodata=tuple(fills[1:]),
        valid_range=_valid_range(variable, stored, samples.dtype, packing),
        packing=packing,
        loss=Loss.BY_DEFAULT if is_quantity and _is_a_field(samples, is_netcdf) else Loss.IF_NAMED,
    )


def _packing(variable: Variable, is_netcdf: bool) -> Packing:
    """NetCDF's readers apply only the attributes of CF. An `offset` of several numbers is a position in NeXus."""
    found = (variable.numbers(*keys[: 1 if is_netcdf else None]) for keys in (SCALES, OFFSETS))
    scale, offset = (float(each[0]) if len(each) == 1 else math.nan for each in found)
    return Packing(scale if scale and math.isfinite(scale) else 1, offset if math.isfinite(offset) else 0)


def _fills(variable: Variable, storage: Storage, samples: Samples, is_netcdf: bool) -> list[float]:
    """The distinct values that mean no data, as the samples hold them."""
    stored = storage.samples.dtype
    if stored.name in WIDE_INTEGERS:  # They are exact, and a float cannot name each of their values.
        return []
    named = [value for each in variable.attribute(FILLS) for value in np.ravel(each).tolist()]
    if is_netcdf and "_FillValue" not in variable.attributes and stored.name in DEFAULT_FILLS:
        named.append(DEFAULT_FILLS[stored.name])
    held = (declared(_with_sign(value, stored, samples.dtype), samples) for value in (*named, *storage.fills))
    # By their text, since NaN does not equal itself.
    return list({repr(value): value for value in held if value is not None}.values())


def _with_sign(value: Any, stored: np.dtype[Any], dtype: np.dtype[Any]) -> Any:
    """An attribute's number for samples that `_Unsigned` gives another type than they are `stored` in."""
    if stored == dtype or isinstance(value, str) or not np.iinfo(stored).min <= value <= np.iinfo(stored).max:
        return value
    return np.array(value, stored).view(dtype).item()


def _valid_range(
    variable: Variable, stored: np.dtype[Any], dtype: np.dtype[Any], packing: Packing
) -> tuple[float, float] | None:
    both, least, most = (variable.numbers(*keys).tolist() for keys in (RANGES, ["valid_min"], ["valid_max"]))
    low, high = both if len(both) == 2 else (next(iter(least), -math.inf), next(iter(most), math.inf))
    ends = [end for end in (low, high) if math.isfinite(end)]
    if not ends or math.isnan(low) or math.isnan(high):
        return None
    # Some files give the range of packed integers in physical units. Readers take whole numbers for stored ones.
    if stored.kind != "f" and any(end != int(end) for end in ends):
        low, high = sorted((end - packing.offset) / packing.scale for end in (low, high))
    else:
        low, high = (_with_sign(end, stored, dtype) for end in (low, high))
    return (low, high) if low <= high else None


def _sparse(file: Input, kind: str, stored: Sequence[Storage]) -> SparseFile:
    length, own = len(file.content), formats.FORMATS[kind]
    holes = [each.holes for each in stored if not each.place.stride]
    if records := [each for each in stored if each.place.stride]:
        first, stride, count = _joined(each.holes for each in records), records[0].place.stride, len(records[0].samples)
        if np.diff(first).max() == stride:
            holes.append(np.array([[first[0, 0], first[0, 0] + count * stride]]))
        else:
            check_other_bytes(first.nbytes * count, file.max_samples)
            holes.append((first + stride * np.arange(count)[:, None, None]).reshape(-1, 2))
    extents = np.concatenate([[0], _joined(holes).reshape(-1), [length]]).reshape(-1, 2)
    if (np.diff(extents) < 0).any():
        raise InputError(f"the {own.title} file is truncated or damaged: its arrays overlap, or run past its end")
    check_other_bytes(int(np.diff(extents).sum()), file.max_samples)
    data = b"".join(file.content[start:stop] for start, stop in extents)
    extension = file.path.suffix[1:].lower() if file.path else ""
    return SparseFile(extension, length, [each.place for each in stored], extents, data)


def _joined(holes: Iterable[Integers]) -> Integers:
    """In order, with those that touch made one."""
    rows = np.concatenate(list(holes))
    rows = rows[rows[:, 0].argsort()]
    apart = rows[1:, 0] != rows[:-1, 1]
    return np.stack([rows[np.r_[True, apart], 0], rows[np.r_[apart, True], 1]], axis=1)
