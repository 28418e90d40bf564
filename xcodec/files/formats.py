"""Names, signatures and extensions of file formats. Needs no numpy, so the command can plan with it."""

import re
from pathlib import Path

SIGNATURE_BYTES = 64
SIGNATURES = {
    "xca": rb"\x89XCA",
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF....WEBP",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "gif": rb"GIF8[79]a",
    "pnm": rb"P[1-6f]\s",
    "avif": rb"....ftyp(?:....)*avi[fs]",
    "npy": rb"\x93NUMPY",
}
ALIASES = {"jpg": "jpeg", "tif": "tiff", "apng": "png", "pbm": "pnm", "pgm": "pnm", "ppm": "pnm"}
WRITABLE = ("png", "tiff", "npy", "webp", "bmp", "pnm", "jpeg")


def by_content(start: bytes) -> str | None:
    start = start[:SIGNATURE_BYTES]
    return next((name for name, signature in SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)


def by_name(name: str) -> str | None:
    """The format that a name such as "JPG" stands for."""
    name = ALIASES.get(name.lower(), name.lower())
    return name if name in SIGNATURES else None


def by_extension(path: Path) -> str | None:
    return by_name(path.suffix[1:])
