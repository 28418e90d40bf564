"""The attributes that change once a file's pixels have lost something (PS3.3, C.7.6.1.1.5)."""

import hashlib
import re
import struct
import uuid
from collections.abc import Iterable

from xcodec.files.dicom import bits, tags
from xcodec.files.dicom.elements import Changes, DataSet, element_at
from xcodec.files.segments import as_bytes
from xcodec.files.stored.dicom import Fill, Storage
from xcodec.model.arrays import Array

METHOD = b"XCODEC"
DERIVATION, LONGEST_DERIVATION = b"Lossy compression with xcodec", 1024


def lossy(
    attributes: DataSet, frames: Iterable[Array], storage: Storage, ratio: float
) -> dict[int, tuple[bytes, bytes]]:
    """The new UID is made from the old attributes and the new frames, so decoding twice gives the same instance."""
    digest, ends = hashlib.sha256(attributes.data[: attributes.stop]), []
    for frame in frames:
        digest.update(as_bytes(frame, frame.dtype.newbyteorder("<")).data)
        samples = frame if storage.fill == Fill.SIGN else bits.samples_of(frame, storage.bits_stored)
        ends += [samples.min(), samples.max()]
    _, *further_types = _stripped(attributes, tags.IMAGE_TYPE).split(b"\\")
    told = b"; ".join(filter(None, (_stripped(attributes, tags.DERIVATION), DERIVATION)))
    changes = {
        tags.IMAGE_TYPE: (b"CS", b"\\".join([b"DERIVED", *(further_types or [b"SECONDARY"])])),
        tags.INSTANCE_UID: (b"UI", b"2.25.%d" % uuid.UUID(bytes=digest.digest()[:16], version=5).int),
        tags.LOSSY: (b"CS", b"01"),
        **({tags.DERIVATION: (b"ST", told)} if len(told) <= LONGEST_DERIVATION else {}),
        **_steps(attributes, ratio),
        **_source(attributes),
        **_frame_types(attributes),
    }
    for tag, end in ((tags.SMALLEST, min(ends)), (tags.LARGEST, max(ends))):
        if len(attributes.value(tag)) == 2 and end.dtype.kind in "iu" and end.itemsize <= 2:
            changes[tag] = attributes.elements[tag].vr, struct.pack(f"{attributes.dialect.order}H", int(end) & 0xFFFF)
    return changes


def _stripped(attributes: DataSet, tag: int) -> bytes:
    return attributes.value(tag).rstrip(b"\0 ")


def _steps(attributes: DataSet, ratio: float) -> Changes:
    """Each lossy step adds a ratio and a method. If earlier ones are not in pairs, a method would seem to be theirs."""
    ratios, methods = (
        text.split(b"\\") if (text := _stripped(attributes, tag)) else []
        for tag in (tags.LOSSY_RATIO, tags.LOSSY_METHOD)
    )
    named = {tags.LOSSY_METHOD: (b"CS", b"\\".join([*methods, METHOD]))} if len(ratios) == len(methods) else {}
    return {tags.LOSSY_RATIO: (b"DS", b"\\".join([*ratios, b"%.4g" % ratio])), **named}


def _source(attributes: DataSet) -> Changes:
    """The old instance joins the Source Image Sequence."""
    kind, instance = attributes.value(tags.CLASS_UID), attributes.value(tags.INSTANCE_UID)
    if not (kind and instance):
        return {}
    old = attributes.elements.get(tags.SOURCE_IMAGES)
    dialect = old.within(attributes.dialect) if old else attributes.dialect
    item = dialect.element(tags.REFERENCED_CLASS_UID, b"UI", kind)
    item += dialect.element(tags.REFERENCED_INSTANCE_UID, b"UI", instance)
    value = attributes.value(tags.SOURCE_IMAGES) + dialect.element(tags.ITEM, b"", item)
    return {tags.SOURCE_IMAGES: (old.vr if old else b"SQ", value)}


def _frame_types(attributes: DataSet) -> Changes:
    """Each frame's type must agree with the image's. A space pads it to its old length, so no other length changes.

    Each modality has a sequence of its own for it, so it is found by its tag and its first value.
    """
    changes = {}
    for tag in attributes.elements.keys() & tags.FUNCTIONAL_GROUPS:
        element, value = attributes.elements[tag], bytearray(attributes.value(tag))
        dialect = element.within(attributes.dialect)
        old = bytes(value)
        for found in re.finditer(rb"(?s)%s....ORIGINAL" % re.escape(dialect.tag(tags.FRAME_TYPE)), old):
            each = element_at(old, found.start(), dialect)
            value[each.value : each.end] = old[each.value : each.end].replace(b"ORIGINAL", b"DERIVED", 1) + b" "
            changes[tag] = element.vr, value
    return {tag: (vr, bytes(value)) for tag, (vr, value) in changes.items()}
