# Frozen: released files depend on what this module computes.
"""The numbers of the tags that xcodec understands, and which kinds of tag there are."""

SUBFILE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
DESCRIPTION, STRIP_OFFSETS, SAMPLES, STRIP_ROWS, STRIP_BYTES, PLANAR = 270, 273, 277, 278, 279, 284
OLD_SUBFILE, PAGE_NUMBER, PALETTE, INK_SET, DEPTH = 255, 297, 320, 332, 32997
TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES = 322, 323, 324, 325
EXTRA_SAMPLES, SAMPLE_FORMAT, XMP, ICC = 338, 339, 700, 34675
GDAL_METADATA, GDAL_NODATA, DNG_VERSION = 42112, 42113, 50706
# A page's count of samples in a pixel has 16 bits.
MOST_BANDS = 0xFFFF

# Values of those tags.
REDUCED, OLD_REDUCED, MASK = 1, 2, 4
INTERLEAVED, SEPARATE = 1, 2
UNCOMPRESSED, DEFLATE, LERC, JPEG, APERIO_JPEG2000 = 1, 8, 34887, (6, 7), 33005
WHITE_AT_ZERO, GREY, RGB, INDEXED, TRANSPARENCY, INKS, YCBCR = range(7)
CAMERA_RAW = (32803, 34892)
PREMULTIPLIED, ALPHA = 1, 2

# These tell where one file's pixels lie and how they are packed: the fill order, strips, tiles, free space, predictor,
# sub-images, the options of fax, JPEG and LERC compression, YCbCr's coefficients, and depth. They are written anew.
STORAGE = frozenset(
    (266, 273, 278, 279, 288, 289, 292, 293, 317, 324, 325, 326, 327, 328, 330, 339, 347, *range(512, 522),
     *range(529, 533), 32997, 32998, 50674)
)  # fmt: skip
# These tell what a page's samples are, and the last three how to pack them. A raster implies them.
LAYOUT = frozenset(
    (SUBFILE, OLD_SUBFILE, WIDTH, HEIGHT, BITS, PHOTOMETRIC, SAMPLES, PLANAR, EXTRA_SAMPLES,
     COMPRESSION, TILE_WIDTH, TILE_HEIGHT)
)  # fmt: skip
# These hold offsets in their own file, and would mislead in another.
UNMOVABLE = {
    **dict.fromkeys(range(33628, 33632), "MetaMorph's tags"),
    33560: "Olympus's SIS tag",
    34412: "Zeiss's LSM tag",
    37706: "TVIPS's tag",
    **dict.fromkeys((65324, 65325, 65420, 65426, 65432), "Hamamatsu's NDPI tags"),
}
# Pixel scale, tie points, transformation, the keys and their values, and rational polynomial coefficients.
GEO = frozenset((33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844))
IMAGEJ = frozenset((50838, 50839))
# IPTC, and Photoshop's resources and layers.
EDITORIAL = frozenset((33723, 34377, 37724))
