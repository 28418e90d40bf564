"""A region of one of a file's arrays, as a raster of its own."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from xcodec.errors import OptionError
from xcodec.files import views
from xcodec.model.arrays import Mask
from xcodec.model.lazy import selection
from xcodec.model.raster import AlphaBands, Colour, Metadata, Raster, Source
from xcodec.runtime.immutable import immutable

# The layouts of TIFF pages whose first bands are red, green and blue, and what they are without those.
WITHOUT_RGB = {Source.INTERLEAVED_RGB: Source.INTERLEAVED, Source.PLANAR_RGB: Source.PLANAR}
# What is left of a picture with alpha when only its colours are picked.
WITHOUT_ALPHA = {Colour.RGBA: Colour.RGB}


@immutable
class Cut:
    """The positions `picks` along each axis of array `number` of `file`: 0 is the main one, then come its parts.

    `indexed` are the axes that were picked by a single number, which numpy drops.
    """

    file: Raster
    number: int
    picks: tuple[range, ...]
    indexed: frozenset[int]

    @classmethod
    def of(cls, file: Raster, number: int, index: tuple[Any, ...]) -> "Cut":
        """`index` is made of integers, slices and `...`."""
        shape = (file, *file.parts)[number].samples.shape
        sides = "×".join(map(str, shape))
        try:
            ascending, finish = selection(index, shape)
        except IndexError as error:
            raise OptionError(f"the region does not fit the shape {sides}: {error}") from None
        if empty := [axis for axis, positions in enumerate(ascending) if not positions]:
            raise OptionError(f"the region holds nothing along axis {empty[0]} of the shape {sides}")
        # A single position has no step.
        picks = (
            positions[step] if len(positions) > 1 else range(positions[0], positions[0] + 1)
            for positions, step in zip(ascending, finish, strict=False)
        )
        return cls(file, number, tuple(picks), frozenset(axis for axis, step in enumerate(finish) if step == 0))

    @property
    def source(self) -> Raster:
        return (self.file, *self.file.parts)[self.number]

    def is_whole(self, *axes: int) -> bool:
        """Whether these axes, or else all, keep every position in its place."""
        shape = self.source.samples.shape
        return all(self.picks[axis] == range(shape[axis]) for axis in axes or range(len(shape)))

    def raster(self, dropped: Collection[int] | None = None) -> Raster:
        """Without the source's header. It lacks the `dropped` axes, which by default are those that numpy drops."""
        source, dropped = self.source, self.indexed if dropped is None else dropped
        axes = [axis for axis in range(len(self.picks)) if axis not in dropped]
        colour = self._colour(axes)
        return Raster(
            views.picked(source.samples, self.picks, tuple(len(self.picks[axis]) for axis in axes)),
            colour,
            self._metadata(axes, colour),
            self._layout(axes, colour),
            nodata=source.nodata,
            more_nodata=source.more_nodata,
            mask=self._mask(axes),
            alpha_bands=None if colour.alpha else self._alpha_bands(axes),
            exact=source.exact,
            measured=source.measured,
            name=source.name,
            unit=source.unit,
            changed=source.changed,
            ratio=source.ratio,
        )

    def picture(self) -> Raster:
        """As `raster`, but a picture keeps its rows and columns as axes even if they are picked by a number."""
        rows = len(self.picks) - self.source.colour.axes
        return self.raster(self.indexed - {rows, rows + 1} if self.source.colour else None)

    def with_header(self, raster: Raster, header: bytes, lost: Collection[str] = ()) -> Raster:
        """For a format's module: the result of `raster` with the header that it has made, and what that lacks."""
        assert self.file.original is not None
        return replace(raster, original=replace(self.file.original, header=header), notes=left_out(lost))

    def _keeps_last(self, count: int, axes: list[int]) -> bool:
        return axes[-count:] == list(range(len(self.picks) - count, len(self.picks)))

    def _colour(self, axes: list[int]) -> Colour:
        colour = self.source.colour
        if colour and self._keeps_last(colour.axes, axes):
            if not colour.channels or self.is_whole(-1):
                return colour
            if colour in WITHOUT_ALPHA and self.picks[-1] == range(colour.channels - 1):
                return WITHOUT_ALPHA[colour]
        return Colour.GREY if len(axes) == 2 else Colour.NONE

    def _layout(self, axes: list[int], colour: Colour) -> Source:
        layout, had_channels = self.source.source, self.source.colour.channels
        if layout == Source.NPY or colour.channels:
            return layout
        if not self._keeps_last(3, axes):
            return Source.IMAGE
        if had_channels:
            return Source.INTERLEAVED
        return layout if self.is_whole(-3 if layout.planar else -1) else WITHOUT_RGB.get(layout, layout)

    def _metadata(self, axes: list[int], colour: Colour) -> Metadata:
        metadata, own = self.source.metadata, self.source.colour
        if colour not in (own, WITHOUT_ALPHA.get(own)):  # A profile is for one colour model.
            metadata = replace(metadata, icc=b"")
        if colour and len(axes) > colour.axes and len(metadata.durations) == self.source.samples.shape[0]:
            return replace(metadata, durations=metadata.durations[views.as_slice(self.picks[0])])
        return replace(metadata, durations=(), plays=())

    def _mask(self, axes: list[int]) -> Mask | None:
        if (mask := self.source.mask) is None:
            return None
        mask = mask.reshape((1,) * (len(self.picks) - mask.ndim) + mask.shape)
        picks = [positions if side > 1 else range(1) for positions, side in zip(self.picks, mask.shape, strict=True)]
        return views.picked(mask, picks, tuple(len(picks[axis]) for axis in axes))

    def _alpha_bands(self, axes: list[int]) -> AlphaBands | None:
        if (alpha := self.source.alpha) is None or alpha.axis not in axes:
            return None
        positions = self.picks[alpha.axis]
        indices = sorted(positions.index(band) for band in alpha.indices if band in positions)
        return AlphaBands(axes.index(alpha.axis), tuple(indices)) if 0 < len(indices) < len(positions) else None


def left_out(names: Collection[str]) -> tuple[str, ...]:
    return (f"this part of the file leaves out {', '.join(dict.fromkeys(names))}",) if names else ()
