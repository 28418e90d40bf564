"""Made-up DICOM files, which pydicom writes."""

from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import encapsulate, encapsulate_extended

from tests.support import clouds

# Twelve bits, with a sign.
VOLUME = clouds((6, 20, 24), "i2") // 16
DECODERS = {
    uid.JPEGLosslessSV1: imagecodecs.jpeg8_decode,
    uid.JPEGLSLossless: imagecodecs.jpegls_decode,
    uid.JPEG2000Lossless: imagecodecs.jpeg2k_decode,
}


def dataset(samples, number=1, series=1, bits=None, syntax=uid.ExplicitVRLittleEndian, colour=None, **attributes):
    """An axial CT image, `number` millimetres up, with a private element and a sequence of undefined length."""
    frames = samples.reshape(-1, *samples.shape[-3 if colour else -2 :])
    made, code = pydicom.Dataset(), pydicom.Dataset()
    made.file_meta = pydicom.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = syntax
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = "T-D3000", "SRT", "Chest"
    made.update(
        {
            "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
            "SOPClassUID": uid.CTImageStorage,
            "SOPInstanceUID": f"2.25.{1000 * series + number}",
            "Modality": "CT",
            "AnatomicRegionSequence": [code],
            "PatientName": "Made^Up",
            "SeriesInstanceUID": f"2.25.{series}",
            "SeriesNumber": series,
            "InstanceNumber": number,
            "ImagePositionPatient": [0, 0, number],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "SamplesPerPixel": 3 if colour else 1,
            "PhotometricInterpretation": colour or "MONOCHROME2",
            "Rows": frames.shape[1],
            "Columns": frames.shape[2],
            "BitsAllocated": 8 * samples.itemsize,
        }
    )
    made["AnatomicRegionSequence"].is_undefined_length = True
    made.private_block(0x0029, "MAKER", create=True).add_new(1, "OB", bytes(range(256)))
    if len(frames) > 1:
        made.NumberOfFrames = len(frames)
    if colour:
        made.PlanarConfiguration = 0
    if samples.dtype.kind == "f":
        setattr(made, "FloatPixelData" if samples.itemsize == 4 else "DoubleFloatPixelData", samples.tobytes())
    else:
        bits = bits or 8 * samples.itemsize
        made.BitsStored, made.HighBit, made.PixelRepresentation = bits, bits - 1, int(samples.dtype.kind == "i")
        _add_pixels(made, frames, syntax)
    for keyword, value in attributes.items():
        setattr(made, keyword, value)
    return made


def _add_pixels(made, frames, syntax):
    if syntax in (*DECODERS, uid.JPEGBaseline8Bit):
        made.add_new("PixelData", "OB", encapsulate([_compressed(each, made.BitsStored, syntax) for each in frames]))
        return
    stored = frames.astype(frames.dtype.newbyteorder("<" if syntax.is_little_endian else ">"))
    made.add_new("PixelData", "OW" if frames.itemsize > 1 else "OB", stored.tobytes())
    if syntax == uid.RLELossless:
        made.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        made.compress(syntax, encoding_plugin="pydicom", generate_instance_uid=False)


def _compressed(frame, bits, syntax):
    words = frame.view(f"u{frame.itemsize}")
    if syntax == uid.JPEG2000Lossless:
        return imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True, bitspersample=bits, mct=False)
    if syntax == uid.JPEGLSLossless:
        return imagecodecs.jpegls_encode(words)
    return imagecodecs.jpeg8_encode(words & (1 << bits) - 1, lossless=syntax == uid.JPEGLosslessSV1, bitspersample=bits)


def with_extended_offsets(made):
    frames = list(pydicom.encaps.generate_frames(made.PixelData, number_of_frames=made.NumberOfFrames))
    made.PixelData, made.ExtendedOffsetTable, made.ExtendedOffsetTableLengths = encapsulate_extended(frames)
    return made


def save(name, made):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    made.save_as(name, enforce_file_format=True)
    return Path(name)


def write_dicom(name, samples, **options):
    return save(name, dataset(samples, **options))


def write_series(folder, volume=VOLUME, **options):
    """The files' names are in the opposite order to their positions."""
    for number, frame in enumerate(volume, 1):
        write_dicom(Path(folder, f"I{100 - number}"), frame, number=number, **options)


def files_in(folder):
    return {str(each.relative_to(folder)): each.read_bytes() for each in Path(folder).rglob("*") if each.is_file()}


def pixels(name):
    """pydicom needs plugins for the JPEG family, so it only finds those frames, through their offset table."""
    made = pydicom.dcmread(name, force=True)
    if (decode := DECODERS.get(made.file_meta.TransferSyntaxUID)) is None:
        return made.pixel_array.astype(made.pixel_array.dtype.newbyteorder("="))
    extended = (made.ExtendedOffsetTable, made.ExtendedOffsetTableLengths) if "ExtendedOffsetTable" in made else None
    count, spare = made.get("NumberOfFrames", 1), made.BitsAllocated - made.BitsStored
    frames = pydicom.encaps.generate_frames(made.PixelData, number_of_frames=count, extended_offsets=extended)
    words = np.stack(list(map(decode, frames))).astype(f"{'ui'[made.PixelRepresentation]}{made.BitsAllocated // 8}")
    return (words << spare >> spare)[0 if count == 1 else ...]


def differences(one, other):
    """The keywords of the elements in which two files differ."""
    first, second = (pydicom.dcmread(each, force=True) for each in (one, other))
    pairs = (first, second), (first.file_meta, second.file_meta)
    found = (tag for a, b in pairs for tag in {*a.keys(), *b.keys()} if a.get(tag) != b.get(tag))
    return {pydicom.datadict.keyword_for_tag(tag) or str(tag) for tag in found}
