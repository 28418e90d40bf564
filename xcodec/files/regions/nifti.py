"""A NIfTI header for a region: its shape, both of its affine transforms, and its times."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.files.cutting import Cut, left_out
from xcodec.files.stored import template
from xcodec.model.raster import Raster

SPACE_AXES = TIME_AXIS = 3
# The bytes after the header, which announce extensions.
EXTENDER = bytes(4)
SLICE_TIMING = ("slice_code", "slice_start", "slice_end", "slice_duration")
ROWS, OFFSETS = ("srow_x", "srow_y", "srow_z"), ("qoffset_x", "qoffset_y", "qoffset_z")


def parse(block: bytes) -> Any:
    """nibabel's header for a file that starts with these bytes."""
    kind = header_class(block[:4])
    return kind(block[: kind.sizeof_hdr], "<" if block[0] else ">", check=False)


def header_class(start: bytes) -> Any:
    import nibabel

    is_first = nibabel.Nifti1Header.sizeof_hdr in (int.from_bytes(start), int.from_bytes(start, "little"))
    return nibabel.Nifti1Header if is_first else nibabel.Nifti2Header


def cut(region: Cut) -> Raster | None:
    """An axis means what its position says, so one that is picked by a number stays unless it is among the last."""
    (block, slot, _), marks = template.parse(region.file)
    assert isinstance(block, bytes) and isinstance(slot, template.Slot)
    header, lost = parse(block), []
    first = int(bool(header.get_data_dtype().names))  # A colour's channels come before the header's axes.
    if first and not region.is_whole(0):
        return None
    picks, count = region.picks[first:], len(region.picks)
    while count > first + 1 and count - 1 in region.indexed:
        count -= 1
    whole = [positions == range(side) for positions, side in zip(picks, header.get_data_shape(), strict=True)]
    header["dim"] = [count - first, *map(len, picks), *[1] * (len(header["dim"]) - 1 - len(picks))]
    if not all(whole[:SPACE_AXES]):
        _move(header, picks[:SPACE_AXES])
    if len(picks) > TIME_AXIS:
        header["toffset"] += picks[TIME_AXIS].start * header["pixdim"][1 + TIME_AXIS]
        header["pixdim"][1 + TIME_AXIS] *= picks[TIME_AXIS].step
    if header["slice_code"] and not all(whole[header.get_dim_info()[2] or 0 :][:1]):
        lost.append("the timing of the slices")
        for field in SLICE_TIMING:
            header[field] = 0
    if header["intent_code"] and not all(whole[TIME_AXIS + 1 :]):
        lost.append("the meaning of the vectors")
        header.set_intent(0)
    if any(block[len(header.binaryblock) :]):
        lost.append("the NIfTI extensions")
    header["vox_offset"] = len(header.binaryblock) + len(EXTENDER)
    raster = region.raster(range(count, len(region.picks)))
    notes = left_out(lost)
    if not (header["qform_code"] or header["sform_code"] or all(whole[:SPACE_AXES])):
        notes += ("the source has no place in the world, so the region has none either",)
    packed = template.to_raster("nifti", [header.binaryblock + EXTENDER, replace(slot, raster=raster)], marks)
    return replace(packed, notes=notes)


def _move(header: Any, picks: tuple[range, ...]) -> None:
    to_source = np.eye(SPACE_AXES + 1)
    for axis, positions in enumerate(picks):
        to_source[axis, [axis, -1]] = positions.step, positions.start
    steps, spacing = to_source.diagonal()[:SPACE_AXES], header["pixdim"][1 : 1 + SPACE_AXES].copy()
    if header["sform_code"]:
        for field, row in zip(ROWS, header.get_sform() @ to_source, strict=False):
            header[field] = row
    if header["qform_code"]:
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # The standard takes 0 for 1.
        affine = header.get_qform() @ to_source
        if min(steps) < 0:  # Only a flip changes the rotation, which loses digits when it is computed again.
            header.set_qform(affine, int(header["qform_code"]))
        for field, offset in zip(OFFSETS, affine[:, -1], strict=False):
            header[field] = offset
    header["pixdim"][1 : 1 + SPACE_AXES] = spacing * abs(steps)
