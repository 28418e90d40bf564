"""An ENVI header for a region: its sizes, its map info, and its lists of a value for each band."""

import math
import re

from xcodec.files import views
from xcodec.files.cutting import Cut
from xcodec.files.stored.envi import fields_of, layout_of, pack, unpack
from xcodec.files.stored.text import plain_text
from xcodec.model.raster import Raster

FIELD = re.compile(r"^(?![ \t]*;)([^=\n]*)=[ \t]*(\{[^}]*\}[^\n]*|[^\n]*)\n?", re.MULTILINE)
# These lists are not of bands, even if they are as long.
NOT_OF_BANDS = re.compile(r"description|class \w+|\w+ (?:info|points)|default \w+|z plot \w+|pixel size|coordinate .*")
# These name places in the whole image.
PLACES = ("geo points", "rpc info")
ROTATION = re.compile(r"rotation\s*=\s*([^,]*)", re.IGNORECASE)


def cut(region: Cut) -> Raster:
    assert region.file.original is not None
    extension, view, others = unpack(region.file.original.header)
    fields = fields_of(bytes(view))
    layout = layout_of(fields)
    picks = {"S": range(1)} | dict(zip(layout.raster_axes, region.picks, strict=True))
    changes: dict[str, str | None] = {"header offset": "0"}
    changes |= {key: str(len(picks[axis])) for key, axis in (("samples", "X"), ("lines", "Y"), ("bands", "S"))}
    if picks["S"] != range(count := layout.shape[layout.axes.index("S")]):
        changes |= _for_bands(fields, picks["S"], count)
    if not region.is_whole(*map(layout.raster_axes.index, "YX")):
        changes |= _for_pixels(fields, picks["X"], picks["Y"])

    def changed(field: re.Match[str]) -> str:
        key = " ".join(field[1].lower().replace("_", " ").split())
        return field[0] if key not in changes else f"{field[1]}= {changes[key]}\n" if changes[key] else ""

    # Latin-1 gives every byte back as it was.
    text = FIELD.sub(changed, re.sub(r"\r\n?", "\n", plain_text(bytes(view)).decode("latin-1")))
    lost = [f"the ENVI header's {key}" for key, value in changes.items() if value is None and key in fields]
    lost += ["the data file's bytes beside its samples"] * bool(others)
    single = [layout.raster_axes.index("S")] if "S" in layout.raster_axes and len(picks["S"]) == 1 else []
    return region.with_header(region.raster(single), pack(extension, text.encode("latin-1"), b"", b""), lost)


def _for_bands(fields: dict[str, str], bands: range, count: int) -> dict[str, str | None]:
    lists = {key: _items(value) for key, value in fields.items() if not NOT_OF_BANDS.fullmatch(key)}
    changes = {key: _braced(items[views.as_slice(bands)]) for key, items in lists.items() if len(items) == count}
    shown = [int(each) - 1 if each.isdecimal() else -1 for each in _items(fields.get("default bands", ""))]
    kept = all(band in bands for band in shown)
    return changes | {"default bands": _braced([str(bands.index(band) + 1) for band in shown]) if kept else None}


def _for_pixels(fields: dict[str, str], across: range, down: range) -> dict[str, str | None]:
    changes: dict[str, str | None] = dict.fromkeys(PLACES)
    for key, positions in (("x start", across), ("y start", down)):
        if key in fields:
            changes[key] = f"{float(fields[key]) + positions.start:.15g}" if positions.step == 1 else None
    if (across.step, down.step) != (1, 1):
        changes["pixel size"] = None
    if "map info" in fields:
        changes["map info"] = _map_info(fields["map info"], across, down)
    return changes


def _map_info(text: str, across: range, down: range) -> str | None:
    """Its numbers are a reference pixel, with 1, 1 at the image's corner, that pixel's place, and a pixel's size."""
    items, rotation = _items(text), ROTATION.search(text)
    column, row, east, north, width, height = map(float, items[1:7])
    angle = math.radians(float(rotation[1])) if rotation else 0
    # ENVI and GDAL read a turned map alike only if its pixels are square and the reference is the corner.
    agreed = not angle or ((column, row, width, across.step) == (1, 1, height, down.step) and abs(angle) != math.pi)
    if min(across.step, down.step) < 0 or not agreed:
        return None
    x, y = (each.start + (1 - each.step) / 2 + 1 - at for each, at in ((across, column), (down, row)))
    east += x * width * math.cos(angle) + y * height * math.sin(angle)
    north += x * width * math.sin(angle) - y * height * math.cos(angle)
    items[1:7] = map(repr, (1, 1, east, north, width * across.step, height * down.step))
    return _braced(items)


def _items(value: str) -> list[str]:
    return [each.strip() for each in value.rstrip(", ").split(",")]


def _braced(items: list[str]) -> str:
    """As the bytes of UTF-8, one a character, like the text that it goes into."""
    return ("{" + ", ".join(items) + "}").encode().decode("latin-1")
