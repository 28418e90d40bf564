"""Train the two context models, and fit the sweep's estimate to the plain one.

python -m tools.train_levels PHOTOGRAPHS [--rounds 3] [--steps 24000] [--only plain|trellis]

Each round encodes with the present weights, and trains on the levels that the encoder chose. The weights are part of
the format: files written with the old ones do not decode with the new, so new weights need a new method number.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy.optimize import nnls
from torch.nn.functional import softplus

from tools.drawn_images import drawn
from xcodec.measures.quality import Reference
from xcodec.methods.mosaic.format import levels, synthesis
from xcodec.methods.mosaic.format.tiles import Steps, alike, blocks_of, extent
from xcodec.methods.mosaic.search import encoder, rate, trellis
from xcodec.model.arrays import Array
from xcodec.runtime import Runtime

# As in the kernel's mosaic_model.h.
FEATURES, SYMBOLS, OUTPUTS = 43, 16, 48
NONZERO, NEGATIVE, LAST_AFTER_ONE, LAST_AFTER_MORE, LARGER = range(5)
CLASS_STARTS = torch.tensor([1 + (each if each < 4 else (2 + each % 2) << (each // 2 - 1)) for each in range(32)])
# The stored value of 1 in the first layer, the position biases, the last layer and its biases.
UNITS = (4096, 256, 2048, 256)
# A feature is below 8 and a unit's sum below 128, which these limits ensure.
FIRST_SUM, LARGEST_BIAS, LARGEST_OUTPUT = 14.0, 14.0, 3.99

SIDE, CROPS, DRAWN = 384, 5, 50
# Every image gives at most this many positions, since each counts alike in a mean of ratios.
POSITIONS, BATCH = 20_000, 4096

Network = list[torch.Tensor]


def images(folder: Path, random: np.random.Generator) -> Iterator[tuple[Array, float]]:
    """Crops at several scales and in all orientations, and drawn images, each with a PSNR to code it at."""
    paths = [path for path in sorted(folder.iterdir()) if path.suffix in Image.registered_extensions()]
    if not paths:
        raise SystemExit(f"{folder} has no images")
    for path in paths:
        whole = Image.open(path).convert("RGB")
        for _ in range(CROPS):
            side = int(random.uniform(SIDE, min(whole.size)))
            left, top = (int(random.integers(length - side + 1)) for length in whole.size)
            crop = np.asarray(
                whole.resize((SIDE, SIDE), Image.Resampling.LANCZOS, (left, top, left + side, top + side))
            )
            crop = np.rot90(crop, int(random.choice([0, 0, 0, 1, 2, 3])))[:, :: random.choice([-1, 1])]
            yield np.ascontiguousarray(crop), random.uniform(27, 45)
    for _ in range(DRAWN):
        yield np.ascontiguousarray(drawn(random)), random.uniform(28, 44)


def observe(samples: Array, psnr: float, coded: bool) -> tuple[Array, Array]:
    """The kernel's trace of each coded position; and each block's measures, with its cost in the last column."""
    search = encoder.Encoder(
        Reference.of(samples), encoder.best_effort() if coded else encoder.default_effort(), Runtime()
    )
    step = float(np.float16(search.guess(psnr).start))
    search.sweep_at(step)
    swept, sides = search.swept[0], extent(search.windows[0])
    steps = Steps(step, step * trellis.TUNINGS[coded].step_ratio, coded)
    blocks = blocks_of(swept.info.tiles, steps)[: len(swept.info.tiles)]
    chosen = levels.empty(blocks)
    costs = trellis.choose(blocks, chosen, swept.coefficients, steps.base / steps.level, steps, sides)
    trace = np.full((chosen.size, FEATURES + 4), -1, np.int16)
    levels.encode(blocks, chosen, steps, sides, trace)
    measured = [
        np.column_stack([rate.measures(synthesis.decoded(blocks[members], swept.coefficients)), costs[members]])
        for members in alike(blocks, "down", "across", among=blocks["down"] > 0)
    ]
    return trace[trace[:, FEATURES] >= 0], np.concatenate(measured)


def bits(network: Network, rows: torch.Tensor) -> torch.Tensor:
    """For each position, without the bypass bits."""
    first, position_bias, output, output_bias = network
    position, start, index, ends = rows[:, FEATURES:].long().T
    active = (rows[:, :FEATURES].float() / 4096 @ first + position_bias.index_select(0, position)).clamp(0, 16)
    logits = (active @ output.T + output_bias).gather(1, start[:, None] + torch.arange(SYMBOLS))
    ones, made = torch.zeros((2, *logits.shape))
    size = index.abs()
    made[:, NONZERO], ones[:, NONZERO] = 1, size > 0
    made[:, NEGATIVE], ones[:, NEGATIVE] = size > 0, index < 0
    asked, more = ((size > 0) | (position == 0)) & (position < 63), size > (position > 0)
    made[:, LAST_AFTER_ONE], made[:, LAST_AFTER_MORE] = asked & ~more, asked & more
    ones[:, LAST_AFTER_ONE:LARGER] = made[:, LAST_AFTER_ONE:LARGER] * ends[:, None]
    passed = torch.bucketize(size, CLASS_STARTS, right=True)[:, None] - torch.arange(SYMBOLS - LARGER)
    most = torch.tensor([1] * (SYMBOLS - LARGER - 1) + [32])  # The last output serves all further classes.
    made[:, LARGER:], ones[:, LARGER:] = passed.clamp(0).minimum(most), (passed - 1).clamp(0).minimum(most)
    return (made * softplus(logits) - ones * logits).sum(dim=1) / float(np.log(2))


def load(coded: bool) -> Network:
    """The present weights, or random ones in place of zeros."""
    units, stored = 64 if coded else 32, torch.tensor(levels.weights(coded), dtype=torch.float32)
    shapes = (FEATURES, units), (64, units), (OUTPUTS, units), (OUTPUTS,)
    parts = stored.split([int(np.prod(shape)) for shape in shapes])
    return [
        (part.reshape(shape) / unit if stored.any() else 0.1 * torch.randn(shape)).requires_grad_()
        for part, shape, unit in zip(parts, shapes, UNITS, strict=True)
    ]


def train(network: Network, rows: torch.Tensor, steps: int) -> None:
    optimiser = torch.optim.Adam(network)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.012, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        start = int(torch.randint(len(rows) - BATCH, ()))
        bits(network, rows[start : start + BATCH]).mean().backward()
        optimiser.step()
        schedule.step()
        with torch.no_grad():
            network[0].clamp_(-7.9, 7.9)
            network[0] /= (network[0].abs().sum(dim=0) / FIRST_SUM).clamp(1)
            network[1].clamp_(-LARGEST_BIAS, LARGEST_BIAS)
            network[2].clamp_(-LARGEST_OUTPUT, LARGEST_OUTPUT)


def fitted_costs(table: Array) -> Array:
    """The first stays 1: the energy of small coefficients is lost, just like the energy that downsampling loses."""
    weighted = table / np.sqrt(1 + table[:, -1:])
    return np.append(1, nnls(weighted[:, 1 : len(rate.COSTS)], weighted[:, -1] - weighted[:, 0])[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path, help=f"a folder of photographs, at least {SIDE} pixels a side")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["plain", "trellis"])
    given = parser.parse_args()
    torch.manual_seed(given.seed)
    random = np.random.default_rng(given.seed)
    for coded in [given.only == "trellis"] if given.only else [False, True]:
        network = load(coded)
        for _ in range(given.rounds):
            traces, measured = [], []
            for samples, psnr in images(given.photographs, random):
                trace, blocks = observe(samples, psnr, coded)
                traces.append(trace[random.permutation(len(trace))[:POSITIONS]])
                measured.append(blocks)
            rows, table = torch.from_numpy(random.permutation(np.concatenate(traces))), np.concatenate(measured)
            before = bits(network, rows[:200_000]).mean().item()
            train(network, rows, given.steps)
            after = bits(network, rows[:200_000]).mean().item()
            print(f"{len(rows)} positions: from {before:.4f} to {after:.4f} bits each")
            stored = [(part.detach().numpy() * unit).round().ravel() for part, unit in zip(network, UNITS, strict=True)]
            levels.weights_path(coded).write_bytes(np.concatenate(stored).astype("<i2").tobytes())
            levels.weights.cache_clear()
            if not coded:
                print("rate.COSTS:", fitted_costs(table).round(4))


if __name__ == "__main__":
    main()
