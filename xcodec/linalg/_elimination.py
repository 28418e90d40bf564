"""Gaussian elimination with rook pivoting: a nested, nonsingular start for every rank."""

import numpy as np

from xcodec.linalg._matrix import EPSILON, Floats, Indices, LazyMatrix, Source

# Random rows and columns on which a lazy matrix's residual is checked. More miss less, and cost more.
PROBES = 16
# Moves of the rook. It nearly always comes to rest within three.
ROOK_MOVES = 5
# Entries of an array's residual that are formed at a time.
PIECE_ENTRIES = 1 << 22


class Elimination:
    """After k pivots, `M(:,J) A_IJ⁻¹ M(I,:) = lower[:k].T @ upper[:k]`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._rows: list[int] = []
        self._cols: list[int] = []
        self._lower = np.empty((0, source.height))
        self._upper = np.empty((0, source.width))
        self._random = np.random.default_rng(0)
        self.scale, self._next = self.largest_residual(self._lower, self._upper)

    @property
    def rows(self) -> Indices:
        return np.array(self._rows, np.intp)

    @property
    def cols(self) -> Indices:
        return np.array(self._cols, np.intp)

    @property
    def noise(self) -> float:
        """A residual entry of this size may be rounding alone."""
        return 32 * (len(self._rows) + 1) * EPSILON * self.scale

    def extend(self, rank: int, rtol: float = 0) -> None:
        """Add pivots up to `rank`, or until no residual exceeds `rtol` times the largest entry."""
        while (count := len(self._rows)) < rank:
            threshold = max(rtol * self.scale, self.noise)
            row, col, line, column = self._rook(self._next)
            if abs(line[col]) <= threshold:
                size, row = self.largest_residual(self._lower[:count], self._upper[:count])
                row, col, line, column = self._rook(row)
                if min(size, abs(line[col])) <= threshold:
                    return
            if count == len(self._lower):
                room = (0, min(max(count, 16), rank - count)), (0, 0)
                self._lower, self._upper = np.pad(self._lower, room), np.pad(self._upper, room)
            self._lower[count], self._upper[count] = column / line[col], line
            self._rows.append(row)
            self._cols.append(col)
            self.scale = max(self.scale, abs(line[col]))
            column[row] = 0
            self._next = int(np.abs(column).argmax())

    def largest_residual(self, lower: Floats, upper: Floats) -> tuple[float, int]:
        """The largest modulus in `M − lower.T @ upper`, and its row. Sampled for a lazy matrix."""
        source = self.source
        largest = np.zeros(source.height)
        if isinstance(source.matrix, LazyMatrix):
            cols = self._random.choice(source.width, min(PROBES, source.width), replace=False)
            largest = np.abs(source.column_block(cols) - lower.T @ upper[:, cols]).max(axis=1)
            pieces = [self._random.choice(source.height, min(PROBES, source.height), replace=False)]
        else:
            pieces = np.array_split(np.arange(source.height), 1 + source.matrix.size // PIECE_ENTRIES)
        for rows in pieces:
            largest[rows] = np.abs(source.row_block(rows) - lower[:, rows].T @ upper).max(axis=1)
        return float(largest.max()), int(largest.argmax())

    def _rook(self, row: int) -> tuple[int, int, Floats, Floats]:
        """A residual entry that is largest in its row and its column, with that row and column."""
        count = len(self._rows)
        lower, upper = self._lower[:count], self._upper[:count]
        for move in range(ROOK_MOVES):
            line = self.source.row_block(np.array([row]))[0] - lower[:, row] @ upper
            line[self._cols] = 0
            col = int(np.abs(line).argmax())
            column = self.source.column_block(np.array([col]))[:, 0] - upper[:, col] @ lower
            column[self._rows] = 0
            better = int(np.abs(column).argmax())
            if abs(column[better]) <= abs(column[row]) or move == ROOK_MOVES - 1:
                break
            row = better
        return row, col, line, column
