"""Maximal-volume cross approximation.

Theorem and algorithm numbers refer to Allen, Lai and Shen, *Maximal Volume Matrix Cross
Approximation for Image Compression and Least Squares Solution*.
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
