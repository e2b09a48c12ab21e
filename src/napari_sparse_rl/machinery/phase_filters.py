"""Kernels that take the phases of coarse grids to those of a plane's pixels, and back."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from napari_sparse_rl.machinery.buffers import Spares
from napari_sparse_rl.machinery.polyphase import Cells
from napari_sparse_rl.machinery.stencil import Stencil

Taps = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The phase that each tap draws to, the one it draws from, its shift in a run, and its weight."""


class _Pass:
    """One stencil and its adjoint. `order` names the phases drawn to that go well together."""

    def __init__(self, taps: list[Taps], order: np.ndarray, cells: Cells, dtype: np.dtype) -> None:
        to, own, shifts, weights = map(np.concatenate, zip(*taps, strict=True))
        self.target_count, weights = len(np.unique(to)), weights.astype(dtype)
        first, to, own = np.argsort(order[to], kind="stable"), cells.start(to), cells.start(own)
        self.drawing = Stencil(to[first], (own - shifts)[first], weights[first], cells.run_length)
        self.reading = Stencil(own, to + shifts, weights, cells.run_length)


class PhaseFilters:
    """For each phase of a row of coefficients, its kernel and its pixel (Y, X) in a cell.

    A kernel is one array, or a column and a row. The latter passes through phases in between.
    """

    def __init__(
        self,
        phases: Sequence[tuple[tuple[np.ndarray, ...], int, int]],
        cells: Cells,
        dtype: np.dtype,
    ) -> None:
        self._cells, (height, width) = cells, cells.period
        whole: list[Taps] = []
        across: list[Taps] = []
        down: list[Taps] = []
        lines: dict[tuple[int, int], int] = {}
        for own, (kernels, y, x) in enumerate(phases):
            if len(kernels) == 1:
                whole.append(self._taps(kernels[0], y, x, own))
                continue
            if (id(kernels[0]), y) not in lines:
                first = lines[id(kernels[0]), y] = len(down)
                down += [self._taps(kernels[0], y, at, first + at) for at in range(width)]
            to, *rest = self._taps(kernels[1], 0, x, own)
            across.append((to + lines[id(kernels[0]), y], rest[0], rest[1], rest[2]))
        by_rows = np.arange(height * width)
        by_columns = by_rows % width * height + by_rows // width
        self._whole = _Pass(whole, by_rows, cells, dtype) if whole else None
        self._in_turn = None
        if down:
            in_order = np.arange(len(down))
            self._in_turn = (
                _Pass(across, in_order, cells, dtype),
                _Pass(down, by_columns, cells, dtype),
            )
        self._between = Spares(cells.start(len(down)), dtype)

    def _taps(self, kernel: np.ndarray, y: int, x: int, own: int) -> Taps:
        places = np.argwhere(kernel) + np.array((y, x)) - np.array(kernel.shape) // 2
        (rows, columns), (ys, xs) = (part.T for part in np.divmod(places, self._cells.period))
        pixels, shifts = ys * self._cells.period[1] + xs, rows * self._cells.row_length + columns
        return pixels, np.full(len(ys), own), shifts, kernel[np.nonzero(kernel)]

    def draw(self, row: np.ndarray, pixels: np.ndarray, *, add: bool) -> None:
        last = self._in_turn[1] if self._in_turn else None
        first = self._whole or last
        if not add and first and first.target_count < math.prod(self._cells.period):
            pixels.fill(0)
            add = True
        if self._whole:
            self._whole.drawing.apply(row, pixels, add=add)
        if self._in_turn:
            with self._between.borrowed() as between:
                self._in_turn[0].drawing.apply(row, between)
                self._in_turn[1].drawing.apply(between, pixels, add=add or bool(self._whole))

    def read(self, pixels: np.ndarray, row: np.ndarray) -> None:
        """The adjoint of `draw`, for `pixels` whose frames and gaps hold 0."""
        if self._whole:
            self._whole.reading.apply(pixels, row)
        if self._in_turn:
            with self._between.borrowed() as between:
                self._in_turn[1].reading.apply(pixels, between)
                self._in_turn[0].reading.apply(between, row)

    def release(self) -> None:
        self._between.release()
