"""The paper's Table 4: polynomials of degree 10 fitted on a whole grid, and on its pivotal points."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy import cos, exp, pi

from benchmarks.common import print_table
from xcodec.linalg import pivotal_system
from xcodec.model.arrays import Array

DEGREE = 10


def franke(x: Array, y: Array) -> Array:
    x, y = 9 * x, 9 * y
    peaks = 0.75 * exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4) + 0.5 * exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
    ridge = 0.75 * exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
    return np.asarray(peaks + ridge - 0.2 * exp(-((x - 4) ** 2) - (y - 7) ** 2))


def ackley(x: Array, y: Array) -> Array:
    bowl, ripples = exp(-0.2 * np.sqrt((x**2 + y**2) / 2)), exp((cos(2 * pi * x) + cos(2 * pi * y)) / 2)
    return np.asarray(20 + exp(1) - 20 * bowl - ripples)


# Each function, with the paper's two errors.
FUNCTIONS: dict[str, tuple[Callable[[Array, Array], Array], float, float]] = {
    "exp(x²+y²)": (lambda x, y: exp(x**2 + y**2), 1.93e-5, 4.59e-5),
    "sin(x²+y²)": (lambda x, y: np.sin(x**2 + y**2), 2.13e-5, 5.07e-5),
    "cos(x²+y²)": (lambda x, y: cos(x**2 + y**2), 1.28e-5, 2.83e-5),
    "ln(1+x²+y²)": (lambda x, y: np.log1p(x**2 + y**2), 1.06e-4, 2.10e-4),
    "(1+x⁴+y⁴)/(1+x²+y²)": (lambda x, y: (1 + x**4 + y**4) / (1 + x**2 + y**2), 3.40e-4, 6.57e-4),
    "Franke": (franke, 5.90e-2, 8.10e-2),
    "Ackley": (ackley, 2.10e-2, 4.05e-2),
    "Rastrigin": (lambda x, y: 20 + x**2 + y**2 - 10 * (cos(2 * pi * x) + cos(2 * pi * y)), 7.65e-4, 1.10e-3),
    "wavy": (lambda x, y: 1 - (cos(10 * x) * exp(-(x**2) / 2) + cos(10 * y) * exp(-(y**2) / 2)) / 2, 7.03e-2, 9.80e-2),
}


def grid(side: int) -> Array:
    return np.reshape(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), (2, -1))


def monomials(x: Array, y: Array) -> Array:
    return np.stack([x ** (total - power) * y**power for total in range(DEGREE + 1) for power in range(total + 1)], 1)


def table(plot: Path | None) -> None:
    coarse, fine = grid(51), grid(501)
    design, check = monomials(*coarse), monomials(*fine)
    system = pivotal_system(design)
    rows = []
    for name, (function, paper_full, paper_pivotal) in FUNCTIONS.items():
        values, truth = function(*coarse), function(*fine)
        fits = np.linalg.lstsq(design, values)[0], system.solve(values)
        full, pivotal = (np.linalg.norm(check @ fit - truth) / np.linalg.norm(truth) for fit in fits)
        errors = (f"{error:.2e}" for error in (full, paper_full, pivotal, paper_pivotal))
        rows.append([name, *errors, f"{pivotal / paper_pivotal:.2f}"])
    print_table("Table 4", ("function", "full grid", "paper", "pivotal", "paper", "ratio"), rows)
    if plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(4.4, 4.6), layout="constrained")
        axes = figure.subplots()
        axes.scatter(coarse[0], coarse[1], s=1, color="tab:red")
        axes.scatter(coarse[0, system.rows], coarse[1, system.rows], s=30, color="tab:blue")
        axes.set(aspect="equal", title=f"{len(system.rows)} pivotal points of {len(design)}")
        figure.savefig(plot, dpi=100)
