"""Weighted sums of shifted runs of one flat array: the loop behind every filter of any length."""

from __future__ import annotations

import numpy as np

from napari_sparse_rl.machinery.compiled import compiled
from napari_sparse_rl.machinery.lane_access import load, prefetch, store
from napari_sparse_rl.machinery.lanes import HALF, WIDTH, whole_lanes, zeros
from napari_sparse_rl.machinery.threads import in_bands

_TARGETS_AT_ONCE = 4 if HALF == 16 else 2  # as many as the registers can hold two values for
_LOADS_A_VOXEL = 32  # as much work as the other loops do for one voxel
_STEP = 2 * WIDTH


def run_length(count: int) -> int:
    """The shortest run that a stencil can handle and that holds `count` numbers."""
    return whole_lanes(count, 2)


@compiled
def _sum_runs(
    source: np.ndarray,
    targets: np.ndarray,
    bounds: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    fronts: np.ndarray,
    span: tuple[int, int],
    add: bool,
    out: np.ndarray,
) -> None:
    """Loading takes the time, so several targets share each load. A target of -1 is none."""
    for first in range(span[0], span[1], _STEP):
        for group in range(len(targets)):
            for front in range(group, len(fronts), len(targets)):
                for ahead in range(128, 128 + _STEP, WIDTH):
                    prefetch(source, fronts[front] + first + ahead)
            a = b = c = d = e = f = g = h = zeros(out)
            for tap in range(bounds[group], bounds[group + 1]):
                at = offsets[tap] + first
                left, right = load(source, at), load(source, at + WIDTH)
                p, q, r, s = weights[tap, 0], weights[tap, 1], weights[tap, -2], weights[tap, -1]
                a, b, c, d = a + left * p, b + right * p, c + left * q, d + right * q
                e, f, g, h = e + left * r, f + right * r, g + left * s, h + right * s
            for member in range(_TARGETS_AT_ONCE):
                if targets[group, member] >= 0:
                    to = targets[group, member] + first
                    store(out, to, a + load(out, to) if add else a)
                    store(out, to + WIDTH, b + load(out, to + WIDTH) if add else b)
                a, b, c, d, e, f = c, d, e, f, g, h


class Stencil:
    """`out[target + i] = Σ weight · source[offset + i]` over each target's taps, for i in a run.

    It is fastest if targets that read the same places are named one after another.
    """

    def __init__(
        self, targets: np.ndarray, offsets: np.ndarray, weights: np.ndarray, count: int
    ) -> None:
        if min(offsets.min(), targets.min()) < 0:
            raise ValueError("A stencil cannot reach before the start of an array.")
        self._length = run_length(count)
        self.source_size = int(offsets.max()) + self._length
        self._out_size = int(targets.max()) + self._length

        _, first_taps, ranks = np.unique(targets, return_index=True, return_inverse=True)
        groups, members = np.divmod(np.argsort(np.argsort(first_taps))[ranks], _TARGETS_AT_ONCE)
        loads, rows = np.unique(groups * self.source_size + offsets, return_inverse=True)
        table = np.zeros((len(loads), _TARGETS_AT_ONCE), weights.dtype)
        np.add.at(table, (rows, members), weights)
        by_group = np.full((groups.max() + 1, _TARGETS_AT_ONCE), -1)
        by_group[groups, members] = targets
        bounds = np.searchsorted(loads // self.source_size, np.arange(groups.max() + 2))
        starts = np.unique(offsets)
        self._tables = (
            by_group,
            bounds.astype(np.uint64),
            loads % self.source_size,
            table,
            # The processor cannot foresee this many streams, so each one's front is fetched early.
            starts[np.diff(starts, append=np.inf) > self._length // 2],
        )

    def apply(self, source: np.ndarray, out: np.ndarray, *, add: bool = False) -> None:
        if source.size < self.source_size or out.size < self._out_size:
            raise ValueError("A stencil cannot reach past the end of an array.")

        def band(steps: slice) -> None:
            _sum_runs(source, *self._tables, (steps.start * _STEP, steps.stop * _STEP), add, out)

        in_bands(band, self._length // _STEP, self._length * len(self._tables[2]) // _LOADS_A_VOXEL)
