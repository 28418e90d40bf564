"""What an `.xca` file holds, without rebuilding its samples."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from xcodec import decoder
from xcodec.arrays import spans
from xcodec.container import Header, Section
from xcodec.decoder import Method
from xcodec.methods.bands import rebuild as bands
from xcodec.methods.mosaic import payload as mosaic
from xcodec.methods.mosaic.tiles import Kind
from xcodec.methods.paper import rebuild as paper
from xcodec.runtime import Runtime
from xcodec.wire import Buffer


@dataclass(frozen=True)
class Summary:
    """`ranks` has one number a channel, the mean over its tiles; a stack has one, its number of spectra.

    `stored_fraction` is stored entries over all entries, the paper's "Ratio".
    """

    header: Header
    ranks: list[float]
    stored_fraction: float
    tiles: dict[str, int] = field(default_factory=dict)
    band_axes: list[int] = field(default_factory=list)
    picked_bands: list[int] = field(default_factory=list)

    @property
    def method(self) -> str:
        return Method(self.header.method).name.lower()


def summarise(data: Buffer, max_samples: int) -> Summary:
    header, sections = decoder.open_file(data, max_samples)
    shape = decoder.colour_shape(header.shape, header.colour)
    image = decoder.image_shape(header.shape, header.dtype, header.colour) or shape
    if header.method == Method.PAPER:
        ranks = [len(cross.rows) for cross in paper.unpack(sections[Section.PAYLOAD], image)]
        stored = sum(rank * (image[0] + image[1] - rank) for rank in ranks)
        return Summary(header, list(ranks), stored / np.prod(image).item())
    if header.method == Method.MOSAIC:
        return _of_mosaic(header, mosaic.unpack(sections[Section.PAYLOAD], image, Runtime()))
    if header.method == Method.BANDS:
        return _of_bands(header, sections[Section.PAYLOAD], shape)
    sides = header.shape[-header.colour.axes :][:2]
    return Summary(header, [min(sides)] * (shape[-1] if header.colour.channels else 1), 1)


def tile_class(kind: Kind) -> str:
    if kind.thin:
        return "thin"
    if kind.skeleton != "even":
        return "cross_with_row_block" if kind.row_block else "cross"
    return "full_rank" if kind.full else "even" if kind.down else "flat"


def _of_mosaic(header: Header, stored: mosaic.Mosaic) -> Summary:
    areas, ranks = np.zeros((2, len(stored.basis)))
    entries, census = 0, Counter[str]()
    for group in (group for groups in stored.groups for group in groups):
        kind, counts = group.kind, np.bincount(group.places[:, 0], minlength=len(areas))
        areas += counts * kind.height * kind.width
        ranks += counts * kind.height * kind.width * kind.rank
        row_block = kind.row_block_shape[0] * kind.row_block_shape[1]
        entries += len(group.places) * (kind.down * kind.across + row_block + kind.thin * (kind.height + kind.width))
        census[tile_class(kind)] += len(group.places)
    return Summary(header, (ranks / areas).tolist(), entries / float(areas.sum()), dict(census.most_common()))


def _of_bands(header: Header, payload: Buffer, shape: tuple[int, ...]) -> Summary:
    layout, pieces = bands.unpack(payload, shape)
    picked: set[int] = set()
    planes = spectra = 0
    for place, piece in pieces:
        count, height, width = place.shape
        for group, subspace in zip(spans(count, piece.group), piece.subspaces, strict=True):
            picked.update((place.bands.start + group.start + subspace.picked).tolist())
            planes, spectra = planes + len(subspace.picked) * height * width, spectra + subspace.spectra.size
    axes = [axis for axis in range(len(shape)) if axis not in (layout.down, layout.across)]
    rank = planes / (shape[layout.down] * shape[layout.across])
    return Summary(header, [rank], (planes + spectra) / np.prod(shape).item(), {}, axes, sorted(picked))
