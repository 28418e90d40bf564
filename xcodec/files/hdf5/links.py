"""The names that an HDF5 file gives its objects. None of this follows a link to another file."""

import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
from h5py import h5d, h5g, h5l, h5o

from xcodec.errors import InputError
from xcodec.files.common import listed
from xcodec.files.hdf5.conventions import name_of


def _links(file: Any) -> dict[bytes, int]:
    """The kind of each link, by its path. Only hard links are followed."""
    kinds: dict[bytes, int] = {}
    file.id.links.visit(lambda path, info: kinds.update({path: info.type}), info=True)
    return kinds


def addresses(file: Any) -> dict[bytes, int]:
    """By its path, the address that each hard link leads to, and each soft link that names a hard one."""
    kinds = _links(file)
    hard = {path: h5o.get_info(file.id, path).addr for path, kind in kinds.items() if kind == h5l.TYPE_HARD}
    soft = {
        path: posixpath.normpath(posixpath.join(posixpath.dirname(path), file.id.links.get_val(path))).lstrip(b"/")
        for path, kind in kinds.items()
        if kind == h5l.TYPE_SOFT
    }
    return hard | {path: hard[target] for path, target in soft.items() if target in hard}


def in_other_files(file: Any) -> list[bytes]:
    """The paths of the external links, and of the datasets whose samples lie in other files."""
    kinds = _links(file)

    def is_outside(path: bytes) -> bool:
        if kinds[path] != h5l.TYPE_HARD or h5o.get_info(file.id, path).type != h5o.TYPE_DATASET:
            return bool(kinds[path] == h5l.TYPE_EXTERNAL)
        plist = h5d.open(file.id, path).get_create_plist()
        if plist.get_layout() == h5d.VIRTUAL:
            return any(plist.get_virtual_filename(index) != "." for index in range(plist.get_virtual_count()))
        return bool(plist.get_external_count())

    return list(filter(is_outside, kinds))


def coded_names(path: Path) -> dict[str, str]:
    """For each path to a dataset, the one that its array is named after.

    It refuses what the netCDF library should not be given, since that follows every link.
    """
    with h5py.File(path, "r") as file:
        if outside := list(map(name_of, in_other_files(file))):
            raise InputError(f"xcodec opens no other file, and it refers to some in {listed(outside)}; decode it first")
        first: dict[int, bytes] = {}
        h5o.visit(file.id, lambda own, info: first.update({info.addr: own}), info=True)
        found = dict(_datasets(file, b"/", ()))
    # A variable can share its name with a dimension, whose dataset holds nothing. Both then give the same name.
    return {name_of(own.lstrip(b"/")): name_of(first[address]) for own, address in found.items()}


def _datasets(file: Any, folder: bytes, above: tuple[int, ...]) -> Iterator[tuple[bytes, int]]:
    """Every path to a dataset below a group, with its address. `above` has the addresses of the groups on the way."""
    if (address := h5o.get_info(file.id, folder).addr) in above:
        raise InputError(f"its group {name_of(folder)} contains itself, which NetCDF cannot express; decode it first")
    for name in h5g.open(file.id, folder):
        try:
            info = h5o.get_info(file.id, path := posixpath.join(folder, name))
        except (KeyError, RuntimeError):  # A soft link that leads nowhere.
            continue
        if info.type == h5o.TYPE_GROUP:
            yield from _datasets(file, path, (*above, address))
        elif info.type == h5o.TYPE_DATASET:
            yield path, info.addr
