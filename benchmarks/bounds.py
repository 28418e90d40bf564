"""Size and time under a pointwise and a mean error, beside peers that meet the same bound. Round trips are verified.

python -m benchmarks.bounds PATH... [--share 0.01] [--no-peers]

A path is a file or a folder. Each array of floats with at least 2^14 samples that may be coded with loss is one field.
SPERR and SZ3 keep neither zeros, signs nor no-data, so each of those that the bound needs is a mask under zstd.
"""

import argparse
import math
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from pcodec import ChunkConfig, standalone
from threadpoolctl import threadpool_limits

import xcodec
from benchmarks import stack_peers
from benchmarks.common import fields, timed
from benchmarks.stack_peers import BISECTIONS, NAMES, Run
from benchmarks.stacks import report
from xcodec.model.arrays import Array

ZSTD_LEVEL = 19
REPEATS = 3


def mask_bytes(*masks: Array) -> int:
    mixed = (mask for mask in masks if mask.any() and not mask.all())
    return sum(len(imagecodecs.zstd_encode(np.packbits(mask).tobytes(), ZSTD_LEVEL)) for mask in mixed)


def by_bit_rounding(samples: Array, share: float) -> int:
    """The smaller of zstd with shuffle and pcodec, on floats rounded to the fewest bits that keep the bound."""
    dropped = 23 - math.ceil(-math.log2(share) - 1)
    bits = (samples.view(np.uint32) + np.uint32(1 << dropped - 1)) >> dropped << dropped
    shuffled = np.ascontiguousarray(bits.ravel().view(np.uint8).reshape(-1, 4).T)
    by_pcodec = standalone.simple_compress(bits.ravel().view(np.float32), ChunkConfig())
    return min(len(imagecodecs.zstd_encode(shuffled.tobytes(), ZSTD_LEVEL)), len(by_pcodec))


def by_logarithms(samples: Array, share: float) -> int:
    logarithms = np.log2(np.abs(np.where(samples == 0, np.nan, samples)))
    runs = (run for name in NAMES for run in stack_peers.at_bound(name, logarithms, math.log2(1 + share)))
    return min(len(run.encode()) for run in runs) + mask_bytes(samples == 0, samples < 0, np.isnan(samples))


def by_searched_setting(samples: Array, share: float) -> int:
    allowed, sizes = share * np.nansum(np.abs(samples), dtype=np.float64), []
    for volume, valid in stack_peers.arrangements(samples):
        counted = valid & (volume != 0)
        for name in NAMES:
            low, high = (float(allowed / counted.sum()) * factor for factor in (0.5, 256))
            high = min(high, float(np.ptp(volume)) / 2)  # SPERR takes only a PSNR above 0.
            low = min(low, high)
            for _ in range(BISECTIONS):
                run = Run(name, volume, math.sqrt(low * high), bounded=False)
                errors = run.decode(run.encode())[counted] - volume[counted].astype(float)
                low, high = (run.setting, high) if np.abs(errors).sum() <= allowed else (low, run.setting)
            sizes.append(len(Run(name, volume, low, bounded=False).encode()))
    return min(sizes) + mask_bytes(samples == 0, np.isnan(samples))


def seconds_at_like_size(samples: Array, size: int) -> float:
    """Of encoding under the error bound that gives about that size."""
    high = float(np.nanmax(samples)) - float(np.nanmin(samples))
    low = high * 1e-9
    for _ in range(BISECTIONS - 2):
        bound = math.sqrt(low * high)
        low, high = (bound, high) if len(xcodec.encode(samples, max_error=bound)) > size else (low, bound)
    return timed(lambda: xcodec.encode(samples, max_error=bound, threads=1), REPEATS)[1]


def measured(samples: Array, share: float, *, pointwise: bool, peers: bool) -> dict[str, float]:
    asked = f"{100 * share}%"
    first, second = (asked, None) if pointwise else (None, asked)
    data, seconds = timed(lambda: xcodec.encode(samples, pointwise_error=first, mean_error=second, threads=1), REPEATS)
    valid = np.isfinite(samples)
    sizes, errors = (
        np.abs(samples[valid].astype(float)),
        np.abs(xcodec.decode(data)[valid] - samples[valid].astype(float)),
    )
    assert (errors <= share * sizes).all() if pointwise else errors.sum() <= share * sizes.sum()
    assert not errors[sizes == 0].any()
    row = {"bytes": len(data), "ratio": samples.nbytes / len(data)}
    if peers:
        ways = (by_bit_rounding, by_logarithms) if pointwise else (by_searched_setting,)
        row["of the best peer"] = len(data) / min(way(samples, share) for way in ways)
    return row | {"time, of --max-error's": seconds / seconds_at_like_size(samples, len(data))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", type=Path, nargs="+")
    parser.add_argument("--share", type=float, default=0.01)
    parser.add_argument("--no-peers", action="store_true")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "xcodec")  # A mean over all bands can erase a faint one, by any codec.
    found = dict(fields(given.paths))
    for title, pointwise in (("Pointwise error", True), ("Mean error", False)):
        with threadpool_limits(1):
            rows = {
                name: measured(each, given.share, pointwise=pointwise, peers=not given.no_peers)
                for name, each in found.items()
            }
        report(f"{title} of {given.share:.2%}", rows)


if __name__ == "__main__":
    main()
