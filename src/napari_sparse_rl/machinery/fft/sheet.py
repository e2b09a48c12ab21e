"""How a plane is laid on a sheet: the complex grid whose FFT stands in for the plane's.

A real kernel blurs real and imaginary parts apart, so the plane's upper half becomes one and its
lower half the other. That gives the saving of a real FFT without its bookkeeping.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len

from napari_sparse_rl.domain import Domain, Triple
from napari_sparse_rl.machinery.lanes import HALF


def _runs(indices: np.ndarray) -> np.ndarray:
    """Rows of (position, first index, length) for each stretch that counts up by one."""
    used = np.flatnonzero(indices >= 0)
    starts = np.flatnonzero(
        (np.diff(used, prepend=-2) != 1) | (np.diff(indices[used], prepend=-2) != 1)
    )
    return np.stack([used[starts], indices[used[starts]], np.diff(starts, append=len(used))], 1)


def within(indices: np.ndarray, length: int) -> np.ndarray:
    return np.where((indices >= 0) & (indices < length), indices, -1)


class Placement:
    """The pixel of a plane that lies at each row and column of the sheet, or -1 for a zero."""

    def __init__(self, plane_shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray) -> None:
        self.height, self.width = plane_shape
        self.rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % HALF)], constant_values=-1)
        self.column_runs = _runs(columns)

        # On the way back a row's repeats land below the plane, so that threads never share a row.
        targets = self.rows.flatten()
        repeated = targets >= 0
        repeated[np.unique(targets, return_index=True)[1]] = False
        self.repeat_runs = _runs(targets[repeated]).tolist()
        self.height_with_repeats = self.height + int(repeated.sum())
        targets[repeated] = np.arange(self.height, self.height_with_repeats)
        self.return_rows = targets.reshape(self.rows.shape)
        self.absent_rows = np.setdiff1d(np.arange(self.height), rows)


class Sheet:
    """A sheet on which a circular convolution equals the blur from the domain to the image."""

    def __init__(self, domain: Domain, kernel_reach: Triple) -> None:
        self._domain, self._reach = domain, kernel_reach[1:]
        (_, height, width), (reach_y, reach_x) = domain.image_shape, self._reach
        self._half = -(-height // 2)
        if not domain.periodic:
            self._lead = min(domain.lit.margin[2], reach_x)
            length = width + self._lead + reach_x  # zeros beyond the margin serve both edges
        elif width > 2 * reach_x and next_fast_len(width, real=True) == width:
            self._lead, length = 0, width
        else:
            self._lead, length = reach_x, width + 2 * reach_x
        self.shape: tuple[int, int] = (
            next_fast_len(self._half + 2 * reach_y, real=True),
            next_fast_len(max(length, 2 * reach_x + 1), real=True),
        )

    def of_image(self) -> Placement:
        _, height, width = self._domain.image_shape
        rows = within(np.arange(self.shape[0]) - self._reach[0], self._half)
        lower = np.where(rows >= 0, within(rows + self._half, height), -1)
        columns = within(np.arange(self.shape[1]) - self._lead, width)
        return Placement((height, width), np.stack([rows, lower]), columns)

    def of_domain(self) -> Placement:
        (_, height, width), (_, top, left) = self._domain.shape, self._domain.margin
        rows = np.arange(self._half + 2 * self._reach[0]) + top - self._reach[0]
        rows = np.stack([rows, rows + self._half])
        columns = np.arange(self._domain.image_shape[2] + 2 * self._lead) + left - self._lead
        if self._domain.periodic:
            rows, columns = rows % height, columns % width
        else:
            beyond = self._domain.continued[1]
            is_lit = (rows >= -beyond) & (rows < height + beyond)
            rows = np.where(is_lit, rows.clip(0, height - 1), -1)
            columns = columns.clip(0, width - 1)
        rows = np.pad(rows, [(0, 0), (0, self.shape[0] - len(rows[0]))], constant_values=-1)
        return Placement((height, width), rows, columns)

    def of_kernel(self) -> Placement:
        """In the real part alone, with its middle at the origin."""
        sizes = tuple(2 * reach + 1 for reach in self._reach)
        rows, columns = (
            within((np.arange(length) + size // 2) % length, size)
            for length, size in zip(self.shape, sizes, strict=True)
        )
        return Placement(sizes, np.stack([rows, np.full_like(rows, -1)]), columns)
