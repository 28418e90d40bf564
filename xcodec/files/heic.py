"""HEIC, through libheif, which turns and crops the pixels as the file says."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pi_heif

from xcodec.errors import InputError
from xcodec.files import common, exif, pil
from xcodec.files.common import COLOURS, Input
from xcodec.model.limits import check_size
from xcodec.model.raster import Original, Raster

# A track of a sequence, or a motion photo's clip.
VIDEO = re.compile(rb"moov\0\0\0.mvhd", re.DOTALL)


def read(file: Input) -> Raster:
    opened = pi_heif.open_heif(file.data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    images = sorted(opened, key=lambda image: not image.info["primary"])
    if not images:
        raise InputError("the HEIC file has no still image that libheif can decode")
    check_size((sum(image.size[0] * image.size[1] * _channels(image) for image in images),), file.max_samples)
    main, *parts = map(_raster, images)
    lost = [name for image in images for name in _lost(image.info)]
    notes = common.not_kept(lost + ["its video"] * bool(VIDEO.search(file.data)))
    return replace(main, parts=tuple(parts), notes=notes, original=Original("heic"))


def _channels(image: Any) -> int:
    return len(image.mode.partition(";")[0])


def _raster(image: Any) -> Raster:
    # A view would outlive libheif's memory, which goes with the image.
    samples, info = np.asarray(image)[:, : image.size[0]].copy(), image.info
    samples = common.stretched(samples, 2 ** max(info["bit_depth"], 8) - 1)
    metadata = exif.already_turned(pil.from_info({key: info.get(key) for key in ("icc_profile", "exif", "xmp")}))
    if space := info.get("nclx_profile"):
        metadata = replace(metadata, cicp=common.cicp(space["color_primaries"], space["transfer_characteristics"]))
    if len(set(sides := info.get("pixel_aspect_ratio", ()))) > 1:
        metadata = replace(metadata, aspect=tuple(sides[::-1]))
    samples = common.unpremultiplied(samples) if image.premultiplied_alpha else samples
    return Raster(samples, COLOURS[_channels(image)], metadata)


def _lost(info: dict[str, Any]) -> Iterator[str]:
    names = {
        "thumbnails": "its thumbnail",
        "depth_images": "its depth map",
        "aux": "its auxiliary images (a gain map or mattes)",
        "metadata": "its metadata other than EXIF and XMP",
        "heif": "its camera matrices",
    }
    return (name for key, name in names.items() if info.get(key))
