"""The `.xca` file of one of a Zarr array's chunks, or of a part of one."""

from dataclasses import dataclass, replace

from xcodec import container
from xcodec.container import Section
from xcodec.methods.table import EXACT
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.runtime import Runtime

# Zarr and Dask run chunks side by side, so each gets one thread.
RUNTIME = Runtime(1)
# Masked samples come back without their mask, and the array's metadata tells the guarantees.
NEEDLESS = (Section.MASK, Section.RECORD)


@dataclass(frozen=True)
class ChunkFile:
    """`nodata_share` is at least the share of the bytes that no-data takes. `harms` tell of damage to the samples."""

    data: bytes
    nodata_share: float
    harms: list[str]


def encode(raster: Raster, options: Options) -> ChunkFile:
    from xcodec.pipeline import encoder

    options = replace(options, max_samples=raster.samples.size, chunks=raster.samples.shape)
    encoded = encoder.encode(replace(raster, one_of_many=True), options, RUNTIME)
    header, sections = container.unpack(encoded.data)
    data = container.pack(header, {tag: each for tag, each in sections.items() if tag not in NEEDLESS})
    apart = sum(len(sections.get(tag, b"")) for tag in (Section.MASKED, Section.OUTLIERS))
    return ChunkFile(data, 1 if header.method == EXACT.number else apart / len(data), encoded.harms)
