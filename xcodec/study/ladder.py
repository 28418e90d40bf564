"""Size against error, for targets that are finer and coarser than some given ones."""

import math
from collections.abc import Iterator
from dataclasses import replace

from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.model.targets import KINDS, Asked, Target
from xcodec.pipeline import decoder, encoder
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable
from xcodec.study.compare import Comparison, compare

# The allowed errors, as multiples of those that were given.
FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8)


@immutable
class Rung:
    """`ratio` is the compression ratio: the samples' own bytes over the file's."""

    targets: tuple[Target, ...]
    bytes: int
    ratio: float
    found: Comparison
    notes: list[str]


def ladder(raster: Raster, options: Options, runtime: Runtime) -> Iterator[Rung]:
    raw, quiet = sum(each.samples.nbytes for each in (raster, *raster.parts)), Runtime(runtime.threads)
    floor = next((each.value for each in options.targets if each.option == "pointwise_floor"), 0)
    ladders = dict.fromkeys(tuple(_scaled(each, factor) for each in options.targets) for factor in FACTORS)
    for targets in runtime.track("targets", [each for each in ladders if all(map(_is_usable, each))]):
        asked: dict[str, Asked] = {
            option: {each.name: each.asked for each in targets if each.option == option} for option in KINDS
        }
        encoded = encoder.encode(raster, replace(options, **asked), quiet)  # type: ignore[arg-type]
        decoded = decoder.decode(encoded.data, options.max_samples or MAX_SAMPLES, quiet)
        yield Rung(targets, encoded.size, raw / encoded.size, compare(raster, decoded, floor=floor), encoded.harms)


def _scaled(target: Target, factor: float) -> Target:
    if target.option == "pointwise_floor":
        return target
    if isinstance(target.asked, str):
        return replace(target, asked=f"{100 * target.value * factor:.12g}%")
    return replace(
        target, asked=target.value - 6 * math.log2(factor) if target.option == "psnr" else target.value * factor
    )


def _is_usable(target: Target) -> bool:
    most = 1 if isinstance(target.asked, str) else KINDS[target.option].most
    return (target.value > 0 or target.option != "psnr") and target.value <= most
