"""AVIF. Pillow supplies the metadata, but cuts 10 and 12 bits to 8, and does not tell the colour space."""

import re
from dataclasses import replace

import imagecodecs
from PIL import AvifImagePlugin

from xcodec.files import pil
from xcodec.files.common import COLOURS, Input, cicp, not_kept, stretched
from xcodec.model.raster import Raster

# Flags in the third byte of the av1C box.
HIGH_DEPTH, TWELVE_BITS = 0x40, 0x20
# Patterns that reveal images other than the main one.
OTHERS = {rb"infe.{8}tmap": "its gain map", rb"auxiliary:depth": "its depth map", rb"\0\0\0.thmb": "its thumbnail"}


def read(file: Input) -> Raster:
    raster = pil.from_file(AvifImagePlugin.AvifImageFile, file.data, file.max_samples)
    boxes = file.data.partition(b"mdat")[0]
    raster = replace(raster, notes=not_kept(name for sign, name in OTHERS.items() if re.search(sign, boxes, re.DOTALL)))
    space = re.search(rb"colrnclx\0(.)\0(.)", boxes, re.DOTALL)
    if space and not raster.metadata.icc:
        raster = replace(raster, metadata=replace(raster.metadata, cicp=cicp(ord(space[1]), ord(space[2]))))
    config = re.search(rb"av1C..(.)", boxes, re.DOTALL)
    if config is None or not ord(config[1]) & HIGH_DEPTH:
        return raster
    bits = 12 if ord(config[1]) & TWELVE_BITS else 10
    samples = stretched(imagecodecs.avif_decode(file.data, numthreads=1), 2**bits - 1)
    channels = samples.size * max(raster.colour.channels, 1) // raster.samples.size
    return replace(raster, samples=samples, colour=COLOURS[channels])
