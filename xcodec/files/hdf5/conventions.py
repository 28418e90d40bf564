"""What NetCDF-4, HDF-EOS5, NeXus and MATLAB say of a dataset, in its attributes and by its place in the file."""

import re
from collections.abc import Mapping
from typing import Any

# NetCDF-4 puts this before the name of a variable that shares it with a dimension, and is not its coordinate.
NOT_A_COORDINATE = "_nc4_non_coord_"
NETCDF_MARKS = {"_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates"}
# HDF-EOS5's positions, the data of MATLAB's objects, and what NeXus and others call masks, times and indices.
EXACT_PATHS = (
    r"(.*/)?Geolocation Fields/.*|#subsystem#/.*"
    r"|(.*/)?((\w+_)?(mask|time|timestamps?|index|indices|id|ids|flags?)|image_key|status)"
)


def name_of(path: bytes) -> str:
    folder, slash, name = path.decode(errors="backslashreplace").rpartition("/")
    return folder + slash + name.removeprefix(NOT_A_COORDINATE)


def is_exact(name: str, attributes: Mapping[str, Any], group: Mapping[str, Any]) -> bool:
    """For a file that is not NetCDF. `group` has the attributes of the dataset's group."""
    last, own = name.rpartition("/")[2], str(attributes.get("MATLAB_class", "double"))
    return bool(
        re.fullmatch(EXACT_PATHS, name, re.IGNORECASE | re.DOTALL)
        or str(attributes.get("CLASS")) == "PALETTE"
        or str(attributes.get("IMAGE_SUBCLASS")) == "IMAGE_INDEXED"
        or last in re.split(r"[\s:,]+", str(group.get("axes", "")))
        or f"{last}_indices" in group
        or not re.fullmatch(r"double|single|u?int\d+", own)
        or "MATLAB_empty" in attributes
        or "MATLAB_sparse" in group
    )
