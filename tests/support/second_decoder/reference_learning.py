"""The learning coder, written plainly from docs/format.md. It shares no code with the package.

Python's floats are f64, but beside numpy's f32 they count as f32.
"""

import bisect
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

f = np.float32
SHARED = 2**24 - 2**14


class Kind(NamedTuple):
    bits: int
    mantissa: int = 0
    unit: int | None = None

    def value(self, word):
        if self.unit is None:
            return float(word)
        sign, rest = divmod(word, 2 ** (self.bits - 1))
        e, fraction = divmod(rest, 2**self.mantissa)
        power, m = max(e, 1) - self.unit, fraction + (e > 0) * 2**self.mantissa
        return 0.0 if power < -40 else (-m if sign else m) * 2.0 ** (min(power, 40) - self.mantissa)


class Cell(NamedTuple):
    word: int = 0
    value: float = 0.0
    error: f = f(0)
    level: f = f(0)
    repeats: tuple = (False,) * 4


def sum4(terms):
    """Along the first axis."""
    parts = [np.add.accumulate(terms[start::4])[-1] for start in range(4)]
    return (parts[0] + parts[1]) + (parts[2] + parts[3])


def rounded(x, bound):
    return x + 1.5 * bound - 1.5 * bound


def lg(x):
    return (x.view(np.int32) - (127 << 23)).astype(f) * 2**-23


def ex(x):
    return ((x * 2**23).astype(np.int32) + (127 << 23)).view(f)


def exponent(x):
    return math.frexp(x)[1] - 1 if x else -1023


class Fit:
    def __init__(self, taps):
        self.weights, self.gram = np.zeros(taps + 1), np.zeros((taps + 2, taps + 2))
        self.rows, self.batches = [], 0

    def change(self, features):
        return float(sum4(features[: len(self.weights)] * self.weights))

    def add(self, features, change, root):
        self.rows.append(np.append(features[: len(self.weights)], change) * root)

    def train(self, period):
        for row in self.rows:
            self.gram += np.outer(row, row)
        self.rows, self.batches = [], self.batches + 1
        if self.batches.bit_count() == 1 or self.batches % period == 0:
            self.solve()

    def solve(self):
        ridges = self.gram.diagonal() * 2**-40 + 1
        upper, factors = self.gram + np.diag(ridges), []
        for i in range(len(self.weights)):
            factors.append(upper[i] * (1 / max(upper[i, i], ridges[i])))
            upper[i + 1 :] -= np.outer(factors[i][i + 1 :], upper[i])
        for i in reversed(range(len(self.weights))):
            weight = np.subtract.accumulate([factors[i][-1], *(factors[i][:-1] * self.weights)[:i:-1]])[-1]
            self.weights[i] = rounded(weight, 2**-8) if abs(weight) < 2**20 else 0
        self.gram = rounded(0.875 * self.gram, 2**-8)


class Network:
    def __init__(self, inputs, hidden, floor):
        state, starts = 1, []
        for _ in range(inputs * hidden):
            state = (1664525 * state + 1013904223) % 2**32
            starts.append(((state >> 24) - 128) * 2**-11)
        self.weights = [np.array(starts, f).reshape(inputs, hidden), np.zeros((inputs + hidden, 8), f)]
        self.means, self.floor = [np.zeros_like(layer) for layer in self.weights], floor
        self.units, self.slopes = [], []

    def run(self, inputs):
        self.units.append(np.append(inputs, np.maximum(sum4(inputs[:, None] * self.weights[0]), 0)))
        return sum4(self.units[-1][:, None] * self.weights[1])

    def train(self, m):
        units, slopes, inputs = np.array(self.units), np.array(self.slopes), len(self.weights[0])
        back = sum4(slopes.T[:, :, None] * self.weights[1][inputs:].T[:, None])
        layers = (units[:, :inputs], np.where(units[:, inputs:] > 0, back, 0)), (units, slopes)
        rate = self.floor + 2**-5 / np.sqrt(f(m + 8))
        for weights, means, (below, above), own in zip(self.weights, self.means, layers, (2 * rate, rate), strict=True):
            g = sum4(below[:, :, None] * above[:, None])
            means += (g * g + 2**-10 - means) * (1 / f(min(m, 256)))
            weights[:] = rounded((weights + g * ex(-0.5 * lg(means)) * own).clip(-8, 8), 16)
        self.units, self.slopes = [], []


class Mixture:
    def __init__(self, outputs, odds, fraction, width, spike_bin):
        g = ex((outputs + f([0.25, 0.5, 0, -1.5, 0, 0, (odds or f(0)) - 2, 0])).clip(-12, 12))
        s = f(0) if odds is None else (g[2] + g[3]) * g[6]
        n = 1 / (g[2] + g[3] + s)
        self.spike, self.spike_bin, self.width = s * n, spike_bin, width
        self.w, self.i, self.centres = g[2:4] * n, 1 / (width * g[:2]), fraction + outputs[4:6] * width

    def curves(self, b):
        alpha, beta = np.array([0.11, 0.125]), np.array([0.025, 0])
        z = (b - self.centres.astype(float)) * self.i
        y = z * (0.8 + z * z * (alpha + z * z * beta))
        h = 0.5 / np.sqrt(1 + y * y)
        density = (3.2 + z * z * (12 * alpha + z * z * (20 * beta))) * (h * h * h)
        return np.array([z * density, y * h, density])

    def edge(self, b):
        total = float(((self.curves(b)[1] + 0.5) * self.w).sum()) if b > -2048 else 0
        total += float(self.spike) * (b > self.spike_bin)
        return 2**24 if b > 2048 else int(total * SHARED) + 2 * (b + 2049)

    def read(self, coder):
        """The bin, the slopes, and `hit`."""
        b = bisect.bisect(range(-2049, 2049), coder.point(24), key=self.edge) - 2050
        start, end = self.edge(b), self.edge(b + 1)
        coder.take(24, start, end)
        j, (moment, below, density) = SHARED / f(end - start), f(self.curves(b) - self.curves(b + 1))
        hit, share = self.spike * j if b == self.spike_bin else f(0), self.w * j
        weights = -below * share - self.w * ((1 - hit) / (1 - self.spike))
        slopes = f([*moment * share, *weights, *density * share * (self.width * self.i), hit - self.spike, 0])
        return b, rounded(slopes.clip(-4, 4), 256), hit


class Decoder:
    def __init__(self, coder, kind, flags):
        self.restarts, large = divmod(flags, 2)
        self.coder, self.kind, self.large = coder, kind, large
        self.fits = [Fit(62), Fit(14)] if large else [Fit(22)]
        self.network = Network(88, 32, 2**-12) if large else Network(16, 0, 2**-9)
        self.odds, self.usual, self.recent, self.count = defaultdict(f), f([0, 0]), f(0), 0

    def array(self, masked, numbers):
        *lead, s1, s2, width = 1, 1, 1, 1, *masked.shape
        sides, rows = (math.prod(lead), s1, s2), []
        digits = [[(number + 17**4 // 2) // 17**place % 17 - 8 for place in (3, 2, 1, 0)] for number in numbers]
        taps = (digits * 62)[: 62 if self.large else 22]

        def cell(y, x):
            return rows[y][min(x, width - 1)] if x >= 0 else rows[y - 1][0] if y else Cell()

        for y, at in enumerate(np.ndindex(sides)):
            rows.append(row := [])
            for fit in self.fits if self.restarts and at[2] == 0 else ():
                fit.gram[:], fit.batches = 0, 0
            places = []
            for *back, left in taps:
                moved = np.subtract(at, back)
                inside = (moved >= 0) & (moved < sides)
                other = np.ravel_multi_index(np.where(inside, moved, at), sides)
                places.append((min(other, y), left if inside.all() else abs(left) + 1))
            for x, hidden in enumerate(masked.reshape(-1, width)[y]):
                row.append(cell(y, x - 1) if hidden else self.cell([cell(other, x - left) for other, left in places]))
        return [each.word for row in rows for each in row]

    def cell(self, taps):
        contexts = [(t, tuple(tap.repeats[t] for tap in taps[:6])) for t in range(4)]
        voted = [context for context in contexts if any(context[1])]
        context = max(voted, key=lambda each: self.coder.contexts[each][0], default=None)
        probability, candidate = self.coder.contexts[context][0], taps[context[0] if context else 0]
        if probability > 64512 and self.coder.flag(probability):
            found = Cell(candidate.word, candidate.value, f(0), taps[0].level * 0.875 + 2**-62)
        else:
            found = self.modelled(taps, candidate, None if probability > 64512 else context)
        repeats = tuple(tap.word == found.word for tap in taps[:4])
        for context, repeat in zip(contexts * bool(voted), repeats, strict=False):
            self.coder.adapt(context, repeat)
        return found._replace(repeats=repeats)

    def modelled(self, taps, candidate, context):
        _, mantissa, unit = self.kind
        v = np.array([tap.value for tap in taps])
        features, limits = np.array([1, v[0], *(v[1:] - v[0])]), (0, 2.0**64) if unit is None else (-(2.0**41), 2.0**41)
        p, *q = (float(np.clip(v[0] + fit.change(features), *limits)) for fit in self.fits)
        grain = max(exponent(p) - 52, 0) if unit is None else max(max(exponent(p), 1 - unit) - mantissa, -60)
        step, level = f(2.0**grain), (taps[0].level + taps[3].level) * 0.5
        scale = level + step / 8
        r = 1 / scale
        away = f(candidate.value - p) * r if context else f(0)

        logs = lg(f([level, abs(p), f(np.cumsum(abs(v[:4] - p))[-1]) / 4, self.recent, taps[2].level]) + step / 8)
        logs -= f([*self.usual, *[logs[0]] * 3])
        self.usual = rounded(self.usual + logs[:2] * 2**-10, 1024)
        errors = f([tap.error for tap in taps[: 24 if self.large else 8]]) * r
        inputs = [*logs, step * r, abs(away), 2, *abs(errors) - 1]
        if self.large:
            o = f(q[0] - p) * r * 2
            inputs += [o, abs(o), away, self.coder.contexts[context][0] * 2**-15 if context else 0]
            inputs += [*(taps[t].level * r for t in (1, 4, 5, 6)), *errors, *f(features[2:26] - (p - v[0])) * r * 0.5]
        outputs = self.network.run(rounded(f(inputs) / (1 + abs(f(inputs)) / 4), 1024))

        shift = max(exponent(scale) - 4, grain)
        centre = (p + (-0.5 if p < 0 else 0.5) * float(step)) * 2.0**-shift
        origin = math.ceil(centre) - 1 if centre < 0 else math.floor(centre)
        own_bin = context and unit is None and shift == 0 and abs(candidate.word - origin) < 2048
        odds, spike_bin = self.odds[context] if context else None, candidate.word - origin if own_bin else -2049
        b, slopes, hit = Mixture(outputs, odds, f(centre - origin), scale * 2.0**-shift, spike_bin).read(self.coder)
        word = candidate.word if b == -2049 else self.word(b, origin + b, shift) % 2**self.kind.bits

        value = self.kind.value(word)
        error = f(rounded(value - p, 2**-8))
        miss = abs(error) + 2**-62
        self.recent += (miss - self.recent) / 64
        if context:
            self.odds[context] = (odds + slopes[6] / 8).clip(-16, 16)
        self.learn(features, value - v[0], 0 if hit > 0.5 else float(1 / (scale + miss / 4 + step / 4)), slopes)
        return Cell(word, value, error, level if hit > 0.5 else level + (miss - level) / 2)

    def word(self, b, index, shift):
        (bits, mantissa, unit), coder = self.kind, self.coder
        if abs(b) == 2048:
            return coder.plain(bits)
        if unit is None:
            return (index << shift) + coder.plain(shift)
        sign, high = (2 ** (bits - 1), -index - 1) if index < 0 else (0, index)
        if high:
            e = shift + unit + high.bit_length() - 1
        elif coder.adaptive("zero"):
            return sign
        else:
            c = 0
            while c < 11 and coder.adaptive(("fall", c)):
                c += 1
            e = shift + unit - 2**c - coder.plain(c)
        d = shift + unit + mantissa - max(e, 1)
        fraction = (high << d if d >= 0 else high >> -d) + coder.plain(min(d, mantissa))
        return sign | max(e, 0) << mantissa | fraction % 2**mantissa

    def learn(self, features, change, root, slopes):
        self.network.slopes.append(slopes)
        for fit in self.fits:
            fit.add(features, change, root)
        self.count += 1
        m, rest = divmod(self.count, 16)
        if rest == 0:
            self.network.train(m)
            for fit, period in zip(self.fits, (32, 1) if self.large else (16,), strict=True):
                fit.train(period)
