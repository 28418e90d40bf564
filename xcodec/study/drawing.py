"""A drawing of what a file stores: the decoded image with its skeleton marked."""

from typing import Any, cast

import numpy as np
from PIL import Image, ImageDraw

from xcodec.container import Section
from xcodec.container.file import File
from xcodec.errors import InputError
from xcodec.files import pil
from xcodec.layers.chunk import CodedChunk
from xcodec.methods.mosaic.format.rebuild import TileSkeleton
from xcodec.methods.paper.format import rebuild as paper
from xcodec.model.arrays import Array, Floats, Integers
from xcodec.model.limits import Budget
from xcodec.model.raster import Colour, Raster
from xcodec.pipeline import decoder
from xcodec.pipeline.stored import open_image
from xcodec.runtime import Runtime

COLUMN_COLOUR, ROW_COLOUR, BORDER_COLOUR = (255, 40, 40), (0, 150, 255), (255, 255, 255, 110)
OPACITY = 0.5
HEAT = np.array([(0, 0, 0), (90, 20, 140), (230, 70, 50), (255, 200, 40), (255, 255, 255)])


def heat(shares: Floats) -> Array:
    """RGB for values from 0 to 1."""
    ramp = np.stack([np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(HEAT)), each) for each in HEAT.T], axis=1)
    return np.asarray(ramp.astype(np.uint8)[np.rint(shares * 255).astype(np.uint8)])


def skeleton(data: bytes, max_samples: int, runtime: Runtime) -> Raster:
    """Stored columns in red and stored rows in blue, for the first channel. Each tile shows its rank."""
    chunk = open_image(File(data), Budget(max_samples, len(data))).chunks
    if not isinstance(chunk, CodedChunk):
        raise InputError("a skeleton is drawn only for a file of one chunk")
    method, shape, sections = chunk.method, chunk.payload_shape, chunk.sections
    if not method.images:
        raise InputError(f"the method {method.name} stores no rows and columns to draw")
    samples = decoder.decode(data, max_samples, runtime).colour_samples.reshape(shape)
    plain = samples if shape[2] > 2 else samples[:, :, 0]
    shown = pil.to_image(plain, "CMYK") if shape[2] == 4 else Image.fromarray(plain)
    canvas = np.array(shown.convert("RGB"))
    if method.name == "paper":
        cross = paper.unpack(sections[Section.PAYLOAD], shape)[0]
        skeletons = [TileSkeleton(0, 0, shape[0], shape[1], len(cross.rows), cross.rows, cross.cols)]
    else:
        skeletons = list(cast(Any, method.decoder()).skeletons(sections[Section.PAYLOAD], shape))
    for each in skeletons:
        _mark(canvas[each.top : each.top + each.height, each.left : each.left + each.width], each.rows, each.cols)
    image = Image.fromarray(canvas)
    pen = ImageDraw.Draw(image, "RGBA")
    for each in skeletons:
        pen.rectangle((each.left, each.top, each.left + each.width, each.top + each.height), outline=BORDER_COLOUR)
        pen.text((each.left + 3, each.top + 1), str(each.rank), fill="white", stroke_width=1, stroke_fill="black")
    return Raster(np.asarray(image), Colour.RGB)


def _mark(canvas: Array, rows: Integers, cols: Integers) -> None:
    for view, lines, colour in ((canvas, rows, ROW_COLOUR), (canvas.swapaxes(0, 1), cols, COLUMN_COLOUR)):
        inside = lines[lines < len(view)]
        view[inside] = view[inside] * (1 - OPACITY) + np.array(colour) * OPACITY
