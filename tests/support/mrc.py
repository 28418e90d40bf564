"""Made-up MRC files."""

import struct
from pathlib import Path

import mrcfile
import numpy as np

from tests.support import clouds, noise

DENSITY = clouds((6, 20, 24), "f4") - np.float32(0.4)


def write_mrc(name, samples=DENSITY, **options):
    """With a cell, an origin and an extended header, as mrcfile writes them."""
    with mrcfile.new(name, samples, overwrite=True, **options) as made:
        made.voxel_size, made.header.origin, made.header.label[0] = 1.25, (1, 2, 3), b"Made-up numbers"
        made.set_extended_header(noise(160))
        made.header.exttyp = b"CCP4"
    return Path(name)


def patch(name, offset, form, *values):
    data = bytearray(Path(name).read_bytes())
    struct.pack_into(form, data, offset, *values)
    Path(name).write_bytes(data)


def write_mode(name, mode, size, data):
    """For the modes that mrcfile lacks. `size` is the columns, rows and sections."""
    Path(name).write_bytes(write_mrc(name).read_bytes()[: 1024 + 160] + data.tobytes())
    patch(name, 0, "<4i", *size, mode)
    return Path(name)
