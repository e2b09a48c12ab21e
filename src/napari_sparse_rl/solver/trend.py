"""The smooth part of the gradient, which is held back so that the rest can take longer steps.

A multiplicative step is exact for a change of brightness that is wider than the PSF, and any longer
one would overshoot there. Fine detail moves far more slowly. With G a Gaussian about as wide as the
PSF and U the gradient, the trend is t = G(G(f U) / G f), and the step follows U - κ t.
At the fixed point t is the mean price over 1 - κ, so the estimate is a little dimmer, until its
light is given back. Taking a running mean off t would avoid that, but makes the momentum ring.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from napari_sparse_rl.machinery.threads import by_pieces, in_bands
from napari_sparse_rl.operators.cells import pool_gradient, subtract_cells
from napari_sparse_rl.operators.kernel import wrapped
from napari_sparse_rl.operators.smoothing import smooth_in_place

HELD_BACK = 0.8
"""κ."""
_ALIKE_WITHIN = 1e-5
_STABLE_BELOW = 1.25  # with full momentum, a step of 4/3 of the exact one diverges
_GRID = (24, 48, 48)


def longest_stride(
    kernel: np.ndarray, sigmas: tuple[float, ...], pooling: tuple[int, int]
) -> float:
    """How many ordinary steps can be taken at once, at every frequency that `kernel` passes."""
    passed = np.abs(fft.fftn(wrapped(kernel, _GRID))) ** 2
    trend, core = np.ones((2, *_GRID))
    cells = (1, *pooling)
    for axis, (sigma, cell) in enumerate(zip(_on_cells(sigmas, pooling), cells, strict=True)):
        turns = fft.fftfreq(_GRID[axis])
        pooled = np.sinc(cell * turns) / np.sinc(turns)
        response = (pooled * np.exp(-2 * (np.pi * sigma * cell * turns) ** 2)) ** 2
        np.moveaxis(trend, axis, -1)[...] *= response
        np.moveaxis(core, axis, -1)[...] *= np.exp(-((2 * np.pi * sigmas[axis] * turns) ** 2))
    # A PSF's wings damp an even specimen, but not a sparse one.
    passed = np.maximum(passed, core)
    stiffest = float((passed * (1 - HELD_BACK * trend)).max())
    return _STABLE_BELOW / stiffest


def _on_cells(sigmas: tuple[float, ...], pooling: tuple[int, int]) -> list[float]:
    """What is left of G after pooling."""
    return [
        math.sqrt(max(sigma**2 - (cell**2 - 1) / 12, 0)) / cell
        for sigma, cell in zip(sigmas, (1, *pooling), strict=True)
    ]


class Trend:
    def __init__(
        self, sensitivity: np.ndarray, sigmas: tuple[float, ...], pooling: tuple[int, int]
    ) -> None:
        depth, height, width = sensitivity.shape
        # Away from the edges all rows of H*1 are alike, and are held once.
        pieces = by_pieces(
            lambda z, rows: np.abs(sensitivity[z, rows] - sensitivity[z, height // 2]).max(1),
            sensitivity.shape,
        )
        unlike = np.concatenate(pieces).reshape(depth, height).max(0)
        rows = np.where(unlike > _ALIKE_WITHIN, np.arange(height), height // 2)
        kept, self._which = np.unique(rows, return_inverse=True)
        self._seen = sensitivity.take(kept, 1)
        self._sigmas, self._pooling = _on_cells(sigmas, pooling), pooling
        coarse = (depth, -(-height // pooling[0]), -(-width // pooling[1]))
        self._trend, self._light = np.zeros((2, *coarse), sensitivity.dtype)

    def _band(self, z: int, cells: slice) -> tuple[slice, tuple[np.ndarray, np.ndarray]]:
        rows = slice(cells.start * self._pooling[0], cells.stop * self._pooling[0])
        return rows, (self._which[rows], self._seen[z])

    def look_at(self, z: int, numerator: np.ndarray, root: np.ndarray) -> None:
        """Take in one plane of U + H*1, and of √f."""

        def pool(cells: slice) -> None:
            (rows, seen), sums = (
                self._band(z, cells),
                (self._trend[z, cells], self._light[z, cells]),
            )
            pool_gradient(numerator[rows], root[rows], seen, self._pooling, *sums)

        in_bands(pool, self._trend.shape[1], numerator.size)

    def find(self) -> None:
        """Once every plane was looked at."""
        trend, light = (smooth_in_place(sums, self._sigmas) for sums in (self._trend, self._light))

        def divide(z: int, rows: slice) -> None:
            trend[z, rows] *= HELD_BACK / np.maximum(light[z, rows], 1e-9)

        by_pieces(divide, trend.shape)
        smooth_in_place(trend, self._sigmas)

    def hold_back(self, z: int, numerator: np.ndarray) -> None:
        def subtract(cells: slice) -> None:
            rows, seen = self._band(z, cells)
            subtract_cells(numerator[rows], self._trend[z, cells], seen, self._pooling)

        in_bands(subtract, self._trend.shape[1], numerator.size)
