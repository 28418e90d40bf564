"""A picture to a file, in a format that holds it whole."""

from dataclasses import fields, replace

from xcodec.errors import OutputError
from xcodec.files import formats
from xcodec.files.common import Capacity, Written, counted
from xcodec.picture import Colour, Original, Picture, Source

METADATA_NAMES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "DPI",
    "aspect": "the pixels' shape",
    "durations": "frame timing",
}


def default_format(picture: Picture) -> str:
    if home := _home(picture.original):
        return home.name
    if picture.source == Source.NPY:
        return "npy"
    # Deep planar data is more likely three bands than a photograph, and TIFF keeps its axis order.
    planar_bands = picture.source.planar and picture.samples.itemsize > 1
    return "tiff" if planar_bands or picture.parts or _obstacle(picture, "png") else "png"


def write(picture: Picture, name: str, extension: str = "") -> Written:
    """`extension` is the one that the output will have, if that is settled."""
    kind = formats.FORMATS[name]
    capacity: Capacity = kind.module.CAPACITY
    at_home = _home(picture.original) == kind
    if capacity.own and not at_home:
        raise OutputError(f"xcodec writes {kind.title} only for what came as {kind.title}; use --format tiff or npy")
    lost = [] if at_home else contents(picture.original)
    if capacity.colours:
        picture = shown(picture)
    if obstacle := _obstacle(picture, name):
        other = "tiff" if _obstacle(picture, "png") else "png"
        raise OutputError(f"{kind.title} cannot hold {obstacle}; use --format {other}")
    written: Written = kind.module.write(picture, extension.lower())
    lost += [] if capacity.own else _lost(picture, capacity)
    notes = [f"{kind.title} does not keep {', '.join(lost)}"] if lost else []
    return replace(written, notes=notes + written.notes, extension=extension or written.extension or kind.extension)


def contents(original: Original | None) -> list[str]:
    """What the source's header holds, in words."""
    if original is None or not original.header:
        return []
    home = _home(original)
    return list(home.module.contents(original)) if home else ["the header of a format that this xcodec does not know"]


def shown(picture: Picture) -> Picture:
    """With the samples as a viewer of the source shows them, for instance through its palette."""
    home = _home(picture.original)
    result: Picture = home.module.shown(picture) if home and hasattr(home.module, "shown") else picture
    return result


def _home(original: Original | None) -> formats.Format | None:
    """The format that can write the source's header back."""
    known = original and original.header and original.format in formats.WRITABLE
    return formats.FORMATS[original.format] if original and known else None


def _lost(picture: Picture, capacity: Capacity) -> list[str]:
    present = {
        field.name: METADATA_NAMES.get(field.name, field.name)
        for field in fields(picture.metadata)
        if getattr(picture.metadata, field.name) and field.name != "plays"
    }
    if picture.nodata is not None:
        present["nodata"] = f"the no-data value ({picture.nodata:g})"
    if picture.mask is not None:
        present["mask"] = "the mask"
    if picture.parts:
        present["parts"] = counted(len(picture.parts), "further array")
    return [text for name, text in present.items() if name not in capacity.keeps]


def _obstacle(picture: Picture, name: str) -> str | None:
    capacity: Capacity = formats.FORMATS[name].module.CAPACITY
    samples, colour = picture.samples, picture.colour
    if not capacity.colours:
        return None
    if colour == Colour.NONE:
        return f"a stack of shape {samples.shape}"
    if samples.ndim > colour.axes and not (picture.metadata.durations and "durations" in capacity.keeps):
        return f"{picture.frames} frames" + ("" if picture.metadata.durations else " without timing")
    if colour not in capacity.colours:
        return "alpha" if colour.alpha else colour.name
    if samples.dtype.name not in capacity.dtypes or (samples.dtype == bool and colour != Colour.GREY):
        return f"{8 * samples.itemsize}-bit samples ({samples.dtype.name})"
    if max(samples.shape[-colour.axes :]) > capacity.longest_side:
        return f"more than {capacity.longest_side} pixels a side"
    return None
