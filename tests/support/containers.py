"""NetCDF and HDF5 files made by recipe, and all that netCDF4 and h5py see in one."""

import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
from h5py import h5d

from tests.support import clouds, noise
from xcodec.files import hdf5

FLAVOURS = ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", "NETCDF4")
GRID = ("time", "lat", "lon")
FIELD = 250 + 50 * clouds((3, 15, 21), "f4")
PACKED = clouds(FIELD.shape, "i2", seed=1) // 2
LAND = np.broadcast_to(np.tri(15, 21, -6, dtype=bool), FIELD.shape)


def add(group, name, samples, dimensions=GRID, storage=None, **attributes):
    """The samples are stored as they are given."""
    samples = np.asarray(samples)
    options = {"fill_value": attributes.pop("_FillValue", None), **(storage or {})}
    variable = group.createVariable(name, options.pop("datatype", samples.dtype), dimensions, **options)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[...] = samples


def new_netcdf(name, flavour="NETCDF4"):
    file = netCDF4.Dataset(name, "w", format=flavour)
    for dimension, side in zip(GRID, (None, *FIELD.shape[1:]), strict=True):
        file.createDimension(dimension, side)
    return file


def write_netcdf(name="a.nc", flavour="NETCDF4"):
    """The variables `air` and `sea`, and `air` in the group `model`, may be lossy."""
    with new_netcdf(name, flavour) as file:
        zipped = {"zlib": True, "complevel": 2, "fletcher32": True, "chunksizes": (2, 8, 8)}
        file.setncatts({"title": "Wëather", "version": np.int16(3), "weights": np.array([1, 0.5], "f4")})
        file.createDimension("letters", 5)
        file.createDimension("ends", 2)
        add(file, "time", [0.0, 1.5, 3.0], ["time"], units="days since 2000-01-01", bounds="time_bnds")
        add(file, "time_bnds", np.arange(6.0).reshape(3, 2), ["time", "ends"])
        add(file, "lat", np.linspace(-70, 70, 15), ["lat"], units="degrees_north")
        add(file, "air", FIELD, storage=zipped, units="K", coordinates="height")
        sea = np.where(LAND, np.int16(-30000), PACKED)
        add(file, "sea", sea, units="K", scale_factor=0.002, add_offset=280.0, _FillValue=-30000)
        add(file, "height", 9 * clouds((15, 21), "f4"), GRID[1:], units="K")
        add(file, "count", noise(FIELD.shape, "i1"))
        add(file, "station", np.frombuffer(b"Oslo\0TurinLima\0", "S1").reshape(3, 5), ["time", "letters"])
        add(file, "crs", np.int32(4326), [], grid_mapping_name="latitude_longitude")
        file.createVariable("unwritten", "f4", GRID[1:])
        if flavour in ("NETCDF3_64BIT_DATA", "NETCDF4"):
            add(file, "serial", noise((15, 21), "u8"), GRID[1:])
        if flavour == "NETCDF4":
            _add_netcdf_4(file)


def _add_netcdf_4(file):
    group = file.createGroup("model")
    group.setncattr_string("members", ["one", "two"])
    group.createDimension("run", None)
    group.createDimension("none", None)
    group.createVariable("empty", "f4", ["none", "lat"])
    add(group, "air", FIELD[:2].astype(">f8"), ["run", "lat", "lon"], {"endian": "big"}, units="K")
    sky = group.createEnumType("u1", "sky", {"clear": 0, "cloudy": 1, "unknown": 255})
    add(group, "cover", noise(FIELD.shape) % 2, storage={"datatype": sky})
    pair = group.createCompoundType(np.dtype([("x", "f4"), ("y", "i4")]), "pair")
    add(group, "pairs", np.array([(1.5, 2), (3, 4)], pair.dtype), ["ends"], {"datatype": pair})
    add(group, "names", np.array(["één", "twee"], object), ["ends"], {"datatype": str})
    ragged = group.createVariable("ragged", group.createVLType("i4", "row"), ["ends"])
    ragged[0], ragged[1] = np.arange(3, dtype="i4"), np.arange(1, dtype="i4")


def write_hdf5(name="a.h5", **options):
    """`scan/frames` and `scan/dark` may be lossy."""
    with h5py.File(name, "w", **options) as file:
        file.attrs.update(title="Scän", fixed=np.bytes_("abc"), nothing=h5py.Empty("f4"), big=np.arange(3, dtype=">u2"))
        scan = file.create_group("scan", track_order=True)
        zipped = {"chunks": (2, 8, 8), "compression": "gzip", "shuffle": True, "fletcher32": True}
        frames = scan.create_dataset("frames", data=PACKED, maxshape=(None, 15, 21), **zipped)
        scan["dark"] = (9000 * clouds((15, 21), "f4")).astype(">f4")
        scan["hits"], scan["angle"] = noise((15, 21), "u2"), np.linspace(0, 1, 3)
        scan["angle"].make_scale("angle")
        frames.dims[0].attach_scale(scan["angle"])
        file["twin"], file["soft"], file["broken"] = frames, h5py.SoftLink("/scan/dark"), h5py.SoftLink("/gone")
        scan["loop"] = scan
        file["type"] = np.dtype([("id", "u2"), ("position", ">f8", (2,)), ("tag", "S3")])
        file.create_dataset("table", data=np.array([(7, (1, 2), b"ab")] * 5, file["type"].dtype), dtype=file["type"])
        file["state"] = noise((15, 21)).astype(h5py.enum_dtype({"off": 0, "on": 1}, "u1")) % 2
        file["names"], file["scalar"], file["complex"] = ["a", "bç"], 1.5, np.array([1j, 2])
        file["truth"], file["empty"], file["null"] = LAND[0], np.zeros((0, 3)), h5py.Empty("i2")
        file.create_dataset("pointers", data=[frames.ref, scan.ref], dtype=h5py.ref_dtype)
        file.attrs["part"] = frames.regionref[1, 2:5]


def write_matlab_73(name="a.mat"):
    """As MATLAB lays one out. Only `cube` may be lossy."""
    arrays = {"cube": ("double", FIELD.astype("f8")), "ok": ("logical", LAND[0].astype("u1"))}
    arrays |= {"row": ("double", FIELD.reshape(1, -1)), "text": ("char", noise((40, 30), "u2"))}
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, (kind, samples) in arrays.items():
            file.create_dataset(key, data=samples, compression="gzip").attrs["MATLAB_class"] = np.bytes_(kind)
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def seen_by_netcdf(name):
    """The file's structure, and each variable's stored samples, both by path."""
    structure, arrays = {}, {}

    def attributes(item):
        return [(key, _plain(item.getncattr(key))) for key in item.ncattrs()]

    def visit(group):
        structure[group.path] = group.data_model, attributes(group), list(map(repr, group.dimensions.values()))
        for key, each in group.variables.items():
            path = f"{group.path}/{key}".lstrip("/")
            storage = each.chunking(), each.filters(), each.endian()
            structure[path] = repr(each.datatype), each.dimensions, attributes(each), storage
            each.set_auto_maskandscale(False)
            arrays[path] = np.asarray(each[...])
        for each in group.groups.values():
            visit(each)

    with netCDF4.Dataset(name) as file:
        visit(file)
    return structure, arrays


def seen_by_h5py(name):
    """As `seen_by_netcdf`. A dataset with several names has its samples under the first in the alphabet."""
    structure, arrays = {}, {}
    with h5py.File(name, "r") as file:

        def attributes(item):
            return [
                (key, item.attrs.get_id(key).get_type().encode(), _plain(item.attrs[key], file)) for key in item.attrs
            ]

        def visit(path, link):
            if not isinstance(link, h5py.HardLink):
                structure[path] = repr(link)
                return
            item = file[path]
            structure[path] = [h5py.h5o.get_info(item.id).addr, attributes(item)]
            if isinstance(item, h5py.Dataset):
                plist = item.id.get_create_plist()
                filters = [plist.get_filter(index) for index in range(plist.get_nfilters())]
                written = item.id.get_num_chunks() if plist.get_layout() == h5d.CHUNKED else None
                structure[path] += [item.id.get_type().encode(), item.maxshape, item.chunks, filters, written]
                if item.dtype.hasobject or item.shape is None:
                    structure[path].append(_plain(item[()], file))
                elif structure[path][0] not in [each[0] for key, each in structure.items() if key in arrays]:
                    arrays[path] = np.asarray(item[()])

        structure["/"] = attributes(file), Path(name).read_bytes()[: file.userblock_size]
        file.visititems_links(visit)
    return structure, arrays


def _plain(value, file=None):
    """Something that `==` compares in full, with references replaced by what they point to."""
    if isinstance(value, h5py.Reference):
        is_region = isinstance(value, h5py.RegionReference)
        return value and (file[value].name, is_region and h5py.h5r.get_region(value, file.id).get_select_bounds())
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            return [_plain(each, file) for each in (value.item() if value.dtype.names and not value.ndim else value)]
        if value.dtype.names:  # The padding between fields is arbitrary.
            return [_plain(value[field]) for field in value.dtype.names]
        return value.dtype.str, value.shape, value.tobytes()
    return repr(value)


def changes(first, second, seen):
    """The samples, before and after, of each array that differs. All else must be the same."""
    (structure, before), (other, after) = seen(first), seen(second)
    assert structure == other and list(structure) == list(other)
    return {key: (before[key], after[key]) for key in before if _plain(before[key]) != _plain(after[key])}


def hide_h5py(monkeypatch):
    """As if it were not installed."""
    monkeypatch.setitem(sys.modules, "h5py", None)
    for name in ("reader", "writer", "datasets", "links", "samples"):
        monkeypatch.delitem(sys.modules, f"xcodec.files.hdf5.{name}", raising=False)
        monkeypatch.delattr(hdf5, name, raising=False)
