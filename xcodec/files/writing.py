"""Writing a raster as a file, by default in a format that loses nothing of it."""

from dataclasses import fields, replace

from xcodec.errors import OutputError
from xcodec.files import formats
from xcodec.files.common import Capacity, Written, counted
from xcodec.model.raster import Colour, Original, Raster, Source

METADATA_NAMES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "DPI",
    "aspect": "the pixels' shape",
    "durations": "frame timing",
}


def default_format(raster: Raster) -> str:
    if own := source_format(raster.original):
        return own.name
    if raster.source == Source.NPY:
        return "npy"
    # Deep planar data is more likely three bands than a photograph, and TIFF keeps its axis order.
    planar_bands = raster.source.planar and raster.samples.itemsize > 1
    return "tiff" if planar_bands or raster.parts or _obstacle(raster, "png") else "png"


def write(raster: Raster, name: str, extension: str = "") -> Written:
    """`extension` is the one that the output will have, if that is settled."""
    kind, own = formats.FORMATS[name], source_format(raster.original)
    if own and name in own.aliases:
        kind = own
    capacity: Capacity = kind.module.CAPACITY
    is_own = own == kind
    if capacity.own and not is_own:
        raise OutputError(f"xcodec writes {kind.title} only for what came as {kind.title}; use --format tiff or npy")
    lost = [] if is_own else contents(raster.original)
    if capacity.colours and not is_own:
        raster = shown(raster)
    if obstacle := _obstacle(raster, name):
        other = "tiff" if _obstacle(raster, "png") else "png"
        raise OutputError(f"{kind.title} cannot hold {obstacle}; use --format {other}")
    if not capacity.streams:
        main, *parts = (replace(each, samples=each.array) for each in arrays_for(raster, capacity))
        raster = replace(main, parts=tuple(parts) or raster.parts)
    written: Written = kind.module.write(raster, extension.lower())
    lost += [] if capacity.own else _lost(raster, capacity)
    notes = [f"{kind.title} does not keep {', '.join(lost)}"] if lost else []
    return replace(written, notes=notes + written.notes, extension=extension or written.extension or kind.extension)


def arrays_for(raster: Raster, capacity: Capacity) -> tuple[Raster, ...]:
    """The raster, and its parts if the format holds those."""
    return (raster, *raster.parts) if capacity.own or "parts" in capacity.keeps else (raster,)


def contents(original: Original | None) -> list[str]:
    """What the source's header holds, in words."""
    if original is None or not original.header:
        return []
    own = source_format(original)
    return list(own.module.contents(original)) if own else ["the header of a format that this xcodec does not know"]


def shown(raster: Raster) -> Raster:
    """With the samples as a viewer of the source shows them, for instance through its palette."""
    own = source_format(raster.original)
    result: Raster = own.module.shown(raster) if own and hasattr(own.module, "shown") else raster
    return result


def source_format(original: Original | None) -> formats.Format | None:
    """The format that can write the source's header back."""
    known = original and original.header and original.format in formats.WRITABLE
    return formats.FORMATS[original.format] if original and known else None


def _lost(raster: Raster, capacity: Capacity) -> list[str]:
    present = {
        field.name: METADATA_NAMES.get(field.name, field.name)
        for field in fields(raster.metadata)
        if getattr(raster.metadata, field.name) and field.name != "plays"
    }
    if raster.nodata is not None:
        present["nodata"] = f"the no-data value ({raster.nodata:g})"
    if raster.mask is not None:
        present["mask"] = "the mask"
    if raster.parts:
        present["parts"] = counted(len(raster.parts), "further array")
    return [text for name, text in present.items() if name not in capacity.keeps]


def _obstacle(raster: Raster, name: str) -> str | None:
    capacity: Capacity = formats.FORMATS[name].module.CAPACITY
    samples, colour = raster.samples, raster.colour
    if not capacity.colours:
        return None
    if colour == Colour.NONE:
        return f"a stack of shape {samples.shape}"
    if samples.ndim > colour.axes and not (raster.metadata.durations and "durations" in capacity.keeps):
        return f"{raster.frames} frames" + ("" if raster.metadata.durations else " without timing")
    if colour not in capacity.colours:
        return "alpha" if colour.alpha else colour.name
    if samples.dtype.name not in capacity.dtypes or (samples.dtype == bool and colour != Colour.GREY):
        return f"{8 * samples.itemsize}-bit samples ({samples.dtype.name})"
    if max(samples.shape[-colour.axes :]) > capacity.longest_side:
        return f"more than {capacity.longest_side} pixels a side"
    return None
