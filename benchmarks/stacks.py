"""Size and time on stacks and deep images, beside SPERR, SZ3 and JPEG 2000. Every round trip is verified.

python -m benchmarks.stacks [FOLDER] [--psnr 40 50 60] [--bound 0.01]

Stacks are taken as (height, width, bands).
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.linalg import svd
from threadpoolctl import threadpool_limits

import xcodec
from benchmarks.common import SAMPLES, geometric_mean, pictures, print_table, timed
from benchmarks.peers import match, psnr
from benchmarks.stack_peers import stack_peers
from xcodec.arrays import Array, Floats
from xcodec.layers import nodata
from xcodec.methods.bands import subspace
from xcodec.picture import Picture
from xcodec.study.peers import Peer


def by_svd(matrix: Floats, rank: int, **_: Any) -> subspace.Spectra:
    """What the cross stands in for."""
    left, strengths = svd(matrix, full_matrices=False)[:2]
    return subspace.Spectra(left.T, strengths, np.arange(len(strengths))).leading(rank)


def round_trip_seconds(peer: Peer, samples: Array, setting: float) -> float:
    return timed(lambda: peer.decode(peer.encode(samples, setting)), 3)[1]


def at_psnr(samples: Array, target: float) -> list[float]:
    peers = stack_peers(samples)
    sizes = {name: found.size if (found := match(peer, samples, target)) else np.inf for name, peer in peers.items()}
    best, yardstick = min(sizes["SPERR"], sizes["SZ3"]), round_trip_seconds(peers["SPERR"], samples, target)
    encode = partial(xcodec.encode, samples, target, threads=1)
    data, seconds = timed(encode, 2)
    with patch.object(subspace, "by_cross", by_svd):
        svd_data, svd_seconds = timed(encode, 2)
    assert min(psnr(samples, xcodec.decode(each)) for each in (data, svd_data)) >= target
    relative = [size / best for size in (len(data), len(svd_data), *sizes.values())]
    return [len(data), *relative, seconds / yardstick, svd_seconds / yardstick]


def at_bound(samples: Array, share: float) -> list[float]:
    bound = share * nodata.survey(Picture(samples)).subject.peak
    peers = stack_peers(samples, bound)
    sizes = [len(peer.encode(samples, bound)) for peer in peers.values()]
    data, seconds = timed(partial(xcodec.encode, samples, max_error=bound, threads=1))
    finite = np.isfinite(samples)
    assert np.abs(xcodec.decode(data)[finite].astype(float) - samples[finite]).max() <= bound
    relative = [size / min(sizes) for size in (len(data), *sizes)]
    return [len(data), *relative, seconds / round_trip_seconds(peers["SPERR"], samples, bound)]


def report(title: str, head: list[str], results: dict[str, list[float]]) -> None:
    results["geometric mean"] = [geometric_mean(column) for column in zip(*results.values(), strict=True)]
    rows = ([name, round(size), *(f"{ratio:.3f}" for ratio in ratios)] for name, (size, *ratios) in results.items())
    print_table(f"{title}. Sizes to the better of SPERR and SZ3; times to SPERR's round trip", ["file", *head], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=SAMPLES)
    parser.add_argument("--psnr", type=float, nargs="*", default=[40, 50, 60])
    parser.add_argument("--bound", type=float, nargs="*", default=[0.01], help="error bounds, as shares of the range")
    given = parser.parse_args()
    arrays = {name: picture.samples for name, picture in pictures(given.folder).items() if picture.samples.itemsize > 1}
    with threadpool_limits(1):
        for target in given.psnr:
            head = ["bytes", "xcodec", "with SVD", "SPERR", "SZ3", "JPEG 2000", "time", "time with SVD"]
            report(f"{target:g} dB", head, {name: at_psnr(samples, target) for name, samples in arrays.items()})
        for share in given.bound:
            results = {name: at_bound(samples, share) for name, samples in arrays.items()}
            report(f"A bound of {share:.1%} of the range", ["bytes", "xcodec", "SPERR", "SZ3", "time"], results)


if __name__ == "__main__":
    main()
