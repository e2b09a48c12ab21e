"""Whether an image holds finer detail than a PSF lets through.

Dividing the image's spectrum by the PSF's gives the specimen's. That of a point is flat, and that
of anything larger falls. If it rises, the PSF is too wide.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.fitting.estimate import fitted_widths
from napari_sparse_rl.fitting.found import PsfFit
from napari_sparse_rl.fitting.misfit import has_signal
from napari_sparse_rl.fitting.patches import Slab
from napari_sparse_rl.fitting.power import Power
from napari_sparse_rl.psf.preparation import resampled
from napari_sparse_rl.psf.widths import fwhm

_SHELL_EDGES = np.r_[0.15:1.6:0.12, 1.8, 2.2, 3, 5, 10]  # in cycles per full width
_FINE_FROM = 0.6
_LEAST_PASSED = 3e-5
_SPILL = 2e-4  # of the coarse power, what an unsteady scan may spread to all frequencies
# A stack shows its noise at each frequency in the plane. A plane shows it only at the rim.
_NOISE_MARGINS = {True: 1.02, False: 1.5}
_ERRORS = 2.5
_FEWEST_VALUES = 40
_STILL_ROWS = 2  # a camera's own pattern is the same in every plane
_ALARMING_RISE = 1.02
_FEWEST_WIDTHS = 5
_CLEARLY_LESS = 0.93
_SHRINK = 0.88


def needed_narrowing(slabs: Sequence[Slab], blurring: Blurring) -> dict[str, float]:
    """The fields of `PsfFit` that narrow the PSF, if the slab with most signal refutes it."""
    if not (lit := [slab for slab in map(Slab.flawless, slabs) if slab and has_signal(slab.power)]):
        return {}
    slab, kernel = max(lit, key=lambda slab: slab.power.signal_share), blurring.kernel
    if blurring.by_depth is not None:  # the sharpest plane of the slab is the one to be passed
        ends = slab.middle_plane + np.array([-0.5, 0.5]) * len(slab.patches[0])
        kernel = max(map(blurring.by_depth.at, ends), key=np.max)
    kernel = kernel.reshape(as_triple(kernel.shape, 1))
    if len(slab.patches[0]) > 1 and not _is_deep(slab, kernel):
        slab, kernel = slab.as_planes(), kernel[[len(kernel) // 2]]  # its sharpest plane
    if not has_signal(slab.power) or rise(slab.power, kernel) < _ALARMING_RISE:
        return {}
    shares = np.divide(fitted_widths(slab.power, None), fwhm(kernel)[::2])
    # In a stack, coarse power can leak into the finest bins, so the widths must agree.
    if len(slab.patches[0]) > 1 and shares.min() > _CLEARLY_LESS:
        return {}
    deep, wide = np.clip(_SHRINK * shares, 0.001, _SHRINK).tolist()
    return {"narrowed_z": deep if len(kernel) > 1 else wide, "narrowed_xy": wide}


def _is_deep(slab: Slab, kernel: np.ndarray) -> bool:
    return slab.power.is_stack and len(slab.patches[0]) >= _FEWEST_WIDTHS * fwhm(kernel)[0]


def narrowed(blurring: Blurring, fit: PsfFit, shape: tuple[int, ...], dtype: str) -> Blurring:
    def scaled(kernel: np.ndarray) -> np.ndarray:
        factors = (fit.narrowed_z, fit.narrowed_xy, fit.narrowed_xy)[-kernel.ndim :]
        for axis, factor in enumerate(factors):
            kernel = resampled(kernel, axis, 1 / factor) if kernel.shape[axis] > 1 else kernel
        return np.asarray(kernel / kernel.sum())

    if (by_depth := blurring.by_depth) is not None:
        by_depth = replace(by_depth, kernels=np.stack([scaled(each) for each in by_depth.kernels]))
    exact = Blurring.exactly(scaled(blurring.kernel), shape, dtype, by_depth)
    return replace(exact, findings=blurring.findings)


def rise(power: Power, kernel: np.ndarray) -> float:
    """The most by which the specimen's power would have to grow towards the finest detail."""
    rings, (deep, _, wide) = power.rings, fwhm(kernel)
    passed = rings.leakage @ rings.passed_by(kernel)
    axial, lateral = np.broadcast_arrays(deep * rings.axial[:, None], wide * rings.lateral)
    shells = np.digitize(np.hypot(axial, lateral), _SHELL_EDGES)
    if power.is_stack:
        shells[:_STILL_ROWS] = 0
    sectors = (axial < 0.6 * lateral, axial > lateral, axial >= 0)
    return max(_rise_in(power, passed, np.where(sector, shells, 0)) for sector in sectors)


def _rise_in(power: Power, passed: np.ndarray, shells: np.ndarray) -> float:
    """Shell 0 is left out."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(shells.ravel(), (power.counts * values).ravel(), len(_SHELL_EDGES) + 1)

    counts = total(np.ones_like(passed))
    used = np.flatnonzero(counts[1:] >= _FEWEST_VALUES) + 1
    if len(used) < 3:
        return 0.0
    margin = _NOISE_MARGINS[power.is_stack]
    noise, seen, through = (total(each)[used] for each in (power.noise, power.values, passed))
    through += _LEAST_PASSED * counts[used] * through[0] / counts[used[0]]
    error = _ERRORS * np.sqrt(total(power.counts * power.variances)[used])
    spilled = total(power.spill / 2)[used] + _SPILL * counts[used] * seen[0] / counts[used[0]]
    least = (seen - margin * total(power.most_noise)[used] - spilled - error) / through
    most = (np.maximum(seen - noise / margin, 0) + error) / through
    # A periodic structure makes a peak, and leaves the next shell empty.
    lasting = np.minimum(least, 2 * np.append(most[1:], np.inf))
    rises = lasting[1:] / np.minimum.accumulate(most)[:-1]
    return float(rises[_SHELL_EDGES[used[1:] - 1] > _FINE_FROM].max(initial=0))
