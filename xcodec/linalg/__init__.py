"""Maximal-volume cross approximation.

Theorem and algorithm numbers refer to Allen, Lai and Shen, *Maximal Volume Matrix Cross
Approximation for Image Compression and Least Squares Solution*.

Within this package, a *line* is a row or a column, and a *strip* is a run of lines that is read at one time. A *table*
is `Bᵀ` for `B = A·A_I⁻¹`, whose entries are the factors by which single swaps change the volume.
"""

from xcodec.linalg._batch import Skeletons, maxvol_batch
from xcodec.linalg._bounds import classic_bound, dominant_bound, improved_bound
from xcodec.linalg._cross import Cross, cross
from xcodec.linalg._lstsq import PivotalSystem, pivotal_system
from xcodec.linalg._maxvol import DominantRows, maxvol
from xcodec.linalg._source import LazyMatrix
from xcodec.linalg._tucker import Tucker, tucker

__all__ = [
    "Cross",
    "DominantRows",
    "LazyMatrix",
    "PivotalSystem",
    "Skeletons",
    "Tucker",
    "classic_bound",
    "cross",
    "dominant_bound",
    "improved_bound",
    "maxvol",
    "maxvol_batch",
    "pivotal_system",
    "tucker",
]
