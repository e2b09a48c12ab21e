"""Convolution between a plane and coarser grids, as sums of long contiguous runs.

A plane is cut into cells. One *phase* gathers the same pixel of every cell into a flat run, and a
grid with a step is a subset of the phases. Every tap of a kernel then adds one shifted run to
another, which the processor does at full vector width whatever the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from napari_sparse_rl.machinery.compiled import compiled
from napari_sparse_rl.machinery.lanes import whole_lanes
from napari_sparse_rl.machinery.stencil import run_length
from napari_sparse_rl.machinery.threads import in_bands

Phase = TypeVar("Phase", int, np.ndarray)


@dataclass(frozen=True)
class Cells:
    """The layout of a plane's phases. Runs are framed by zeros as wide as the kernels reach."""

    plane_shape: tuple[int, int]
    period: tuple[int, int]
    reach: tuple[int, int]

    def _cell_counts(self, lengths: tuple[int, int]) -> list[int]:
        return [-(-n // p) for n, p in zip(lengths, self.period, strict=True)]

    @cached_property
    def row_length(self) -> int:
        return self._cell_counts(self.plane_shape)[1] + self._cell_counts(self.reach)[1]

    @cached_property
    def run_length(self) -> int:
        return run_length(self._cell_counts(self.plane_shape)[0] * self.row_length)

    @cached_property
    def _frame(self) -> int:
        rows, columns = self._cell_counts(self.reach)
        return whole_lanes(rows * self.row_length + columns)

    def start(self, phase: Phase) -> Phase:
        """Where a phase's run begins. For the number of phases, the size of the whole."""
        return self._frame + phase * (self.run_length + self._frame)

    def table(self, corners: Iterable[tuple[int, int]]) -> np.ndarray:
        """For `gather` and `scatter`: each phase's start, and its pixel in the first cell."""
        return np.array([(self.start(phase), y, x) for phase, (y, x) in enumerate(corners)])

    def inside(self, run: np.ndarray, y: int, x: int) -> np.ndarray:
        """A view of the entries of the phase (`y`, `x`) that lie in the plane."""
        rows, columns = self._cell_counts((self.plane_shape[0] - y, self.plane_shape[1] - x))
        return run[: rows * self.row_length].reshape(rows, self.row_length)[:, :columns]

    def gather(self, plane: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
        """Copy the pixels of `plane` into the phases of `table`. The frames stay as they are."""
        self._by_bands(lambda rows, runs: gather(plane[rows], table, *self._steps, out[runs]))

    def scatter(self, source: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
        """The reverse of `gather`."""
        self._by_bands(lambda rows, runs: scatter(source[runs], table, *self._steps, out[rows]))

    @property
    def _steps(self) -> tuple[tuple[int, int], int]:
        return self.period, self.row_length

    def _by_bands(self, work: Callable[[slice, slice], None]) -> None:
        def band(cells: slice) -> None:
            rows = slice(cells.start * self.period[0], cells.stop * self.period[0])
            work(rows, slice(cells.start * self.row_length, None))

        in_bands(band, self._cell_counts(self.plane_shape)[0], math.prod(self.plane_shape))


@compiled
def gather(
    plane: np.ndarray, table: np.ndarray, period: tuple[int, int], row_length: int, out: np.ndarray
) -> None:
    height, width = plane.shape
    step = np.uint64(period[1])
    for row in range(-(-height // period[0])):
        for phase in range(len(table)):
            y, x = row * period[0] + table[phase, 1], table[phase, 2]
            if y < height:
                at, first = np.uint64(table[phase, 0] + row * row_length), np.uint64(x)
                for cell in range(np.uint64(-((x - width) // period[1]))):
                    out[at + cell] = plane[y, first + cell * step]


@compiled
def scatter(
    runs: np.ndarray, table: np.ndarray, period: tuple[int, int], row_length: int, out: np.ndarray
) -> None:
    height, width = out.shape
    step = np.uint64(period[1])
    for row in range(-(-height // period[0])):
        for phase in range(len(table)):
            y, x = row * period[0] + table[phase, 1], table[phase, 2]
            if y < height:
                at, first = np.uint64(table[phase, 0] + row * row_length), np.uint64(x)
                for cell in range(np.uint64(-((x - width) // period[1]))):
                    out[y, first + cell * step] = runs[at + cell]
