"""The lossless size of NetCDF and HDF5 files, beside the same data under NetCDF's shuffle and zlib.

python -m benchmarks.containers PATH... [--least BYTES]

A path is a file or a folder. The peer is a NetCDF-4 copy that the netCDF library makes at zlib's level 9, with each
variable as one chunk. For other HDF5 files, h5py makes a copy with the same filters. Files of under 100 kB are left
out. Every round trip is verified.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np

from benchmarks.common import geometric_mean, print_table
from xcodec.files import pairs, refill

LEVEL = 9
# A larger variable gets the library's own chunks.
LARGEST_CHUNK = 1 << 26


def variables(group: Any) -> Iterator[Any]:
    """Those of all groups. They give their stored samples."""
    group.set_auto_maskandscale(False)
    group.set_auto_chartostring(False)
    yield from group.variables.values()
    for each in group.groups.values():
        yield from variables(each)


def copy_zipped(source: Any, target: Any) -> None:
    """Unlimited dimensions become fixed, and enums plain integers. Both favour the copy."""
    target.setncatts({key: source.getncattr(key) for key in source.ncattrs()})
    for name, dimension in source.dimensions.items():
        target.createDimension(name, len(dimension))
    for name, variable in source.variables.items():
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
        options = {"fill_value": attributes.pop("_FillValue", None)}
        if variable.dtype is not str and math.prod(variable.shape) > 1:
            chunks = variable.shape if math.prod(variable.shape) <= LARGEST_CHUNK else None
            options |= {"compression": "zlib", "complevel": LEVEL, "shuffle": True, "chunksizes": chunks}
        copy = target.createVariable(name, variable.dtype, variable.dimensions, **options)
        copy.set_auto_maskandscale(False)
        copy.set_auto_chartostring(False)
        copy.setncatts(attributes)
        copy[...] = variable[...]
    for name, group in source.groups.items():
        copy_zipped(group, target.createGroup(name))


def datasets(file: Any) -> list[Any]:
    found: list[Any] = []
    file.visititems(lambda _, item: found.append(item))
    return [item for item in found if isinstance(item, h5py.Dataset)]


def copy_zipped_hdf5(source: Any, target: Any) -> None:
    """The datasets alone, which favours the copy."""
    for each in datasets(source):
        options = {"compression": LEVEL, "shuffle": True, "chunks": each.size > LARGEST_CHUNK or each.shape}
        target.create_dataset(each.name, data=each[()], dtype=each.dtype, **(options if (each.size or 0) > 1 else {}))


def measure(path: Path, kind: str, folder: Path) -> tuple[int, int]:
    """The bytes of the peer's file, and of xcodec's."""
    peer, coded, decoded = folder / "peer", folder / "own.xca", folder / "decoded"
    for arguments in (["encode", path, "--lossless", "-o", coded], ["decode", coded, "-o", decoded]):
        subprocess.run([sys.executable, "-m", "xcodec", *map(str, arguments), "-f", "-q"], check=True)
    library: Any = (netCDF4.Dataset, copy_zipped, variables)
    opened, copy, arrays = library if kind == "netcdf" else (h5py.File, copy_zipped_hdf5, datasets)
    with opened(path) as source, opened(decoded) as result, opened(peer, "w") as target:
        for before, after in zip(arrays(source), arrays(result), strict=True):
            np.testing.assert_array_equal(before[...], after[...], strict=True)
        copy(source, target)
    return peer.stat().st_size, coded.stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--least", type=int, default=100_000)
    arguments, ratios = parser.parse_args(), []
    paths = [each for path in arguments.paths for each in (sorted(path.rglob("*")) if path.is_dir() else [path])]

    def rows(folder: Path) -> Iterator[list[str]]:
        for path in paths:
            kind = pairs.identify(pairs.start_of(path), path)
            if kind in refill.FORMATS and (size := path.stat().st_size) >= arguments.least:
                peer, own = measure(path, str(kind), folder)
                ratios.append(own / peer)
                yield [f"`{path.name}`", f"{size:,}", f"{peer:,}", f"{own:,}", f"{own / peer:.2f}"]
        if ratios:
            yield ["Geometric mean", "", "", "", f"{geometric_mean(ratios):.2f}"]

    with tempfile.TemporaryDirectory() as folder:
        head = ["File", "Source", "Shuffle and zlib", "xcodec", "Ratio"]
        print_table("NetCDF and HDF5 without loss, in bytes", head, rows(Path(folder)))


if __name__ == "__main__":
    main()
