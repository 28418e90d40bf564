# Frozen: released files depend on what this module computes.
"""What an ENVI pair's stored header shares with the code that finds such pairs, which must not load numpy."""

# A data file's extensions, with "" for none. An `.xca` file stores an index, so the list only grows at its end.
DATA_EXTENSIONS = ("img", "raw", "dat", "bsq", "bil", "bip", "bin", "envi", "sli", "cube", "hyspex", "")


def plain_text(data: bytes) -> bytes:
    """Without a byte-order mark, and as UTF-8 if it is UTF-16, which is how Windows' editors may save a header."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf")
