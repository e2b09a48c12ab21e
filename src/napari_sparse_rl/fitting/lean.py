"""Which way a lopsided blur leans.

A spectrum cannot tell a PSF from its mirror image. Spots and lines tell by their skewness. Larger
things tell because light is never negative: where the PSF's tail points the wrong way, no specimen
explains the dark side of a bright thing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_sparse_rl.auto.resolution import Resolution
from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.fitting.patches import Slab, binned
from napari_sparse_rl.fitting.skewness import Skewness, lead_sigmas, pooled
from napari_sparse_rl.inspection.crops import Crop, brightest_part
from napari_sparse_rl.inspection.detector import estimate_detector
from napari_sparse_rl.machinery.threads import check_cancelled, parallel_map
from napari_sparse_rl.operators.kernel import trimmed, wrapped
from napari_sparse_rl.psf.preparation import resampled
from napari_sparse_rl.psf.widths import fwhm

_TRIAL_VOXELS, _MOST_TRIALS = 46_000, 3
_ITERATIONS = 18
LEAST_EFFICIENCY = 0.12  # a widefield's haze leaves no darkness
_BLOCK = 6
_FEWEST_BLOCKS = 9
_MARGIN = 20
_SETTLED_SIGMAS = 4.5
_FOR_THE_BEST = 0.85  # one patch may tell where others do not, but it had more chances
_SHARED_SCATTER = 1.25  # neighbouring blocks see the same large things


def lean_sigmas(
    trials: Sequence[tuple[Slab, np.ndarray]], *, known: float = 0.0, quick: bool = False
) -> float:
    """By how many standard errors kernels fit their slabs better than when reversed along Z.

    The slabs that matter most come first, and `known` is other evidence. If `quick`, only a doubt
    is followed up.
    """
    leads = []
    for slab, kernel in trials[:_MOST_TRIALS]:
        skewness = Skewness(slab)
        undoings = skewness.undoing(kernel), skewness.undoing(kernel[::-1])
        leads.append(lead_sigmas(*map(skewness.by_block, undoings)))
    first = sigmas = _together(known, pooled(leads))
    patches = sorted(
        (rank, order)
        for order, (slab, kernel) in enumerate(trials)
        if Resolution.of(kernel, as_triple(kernel.shape, 1)).efficiency > LEAST_EFFICIENCY
        for rank in range(len(slab.patches))
    )
    leads = []
    for rank, order in patches[:_MOST_TRIALS]:
        if abs(sigmas) > _SETTLED_SIGMAS or (quick and sigmas > 1.5):
            break
        slab, kernel = trials[order]
        leads.append(_lead_by_darkness(slab.patches[rank], kernel))
        sigmas = _together(first, max(pooled(leads), _FOR_THE_BEST * _together(*leads), key=abs))
    return sigmas


def _together(*leads: float) -> float:
    """The tests suit different specimens, so a silent one must not dilute another."""
    squares = sum(lead * abs(lead) for lead in leads)
    return math.copysign(math.sqrt(abs(squares)), squares)


def _lead_by_darkness(patch: np.ndarray, kernel: np.ndarray) -> float:
    # The lean lies in the tail, so coarse voxels show it as well and cost far less.
    widths = zip(fwhm(kernel), (5, 2.2, 2.2), np.array(patch.shape) // 18, strict=True)
    factors = tuple(max(min(round(width / kept), int(most)), 1) for width, kept, most in widths)
    for axis, factor in enumerate(factors):
        kernel = resampled(kernel, axis, factor) if factor > 1 else kernel
    kernel = trimmed(kernel, 0.02)
    coarse = binned(patch, factors)
    side = max(math.isqrt(_TRIAL_VOXELS // len(coarse)), 3 * _BLOCK)
    _, y, x = brightest_part([Crop(coarse.sum(0, keepdims=True), (0, 0, 0))], side**2).corner
    coarse = coarse[:, y : y + side, x : x + side]
    offset = estimate_detector([coarse.astype(np.float64)], False).offset
    counts = np.maximum(coarse - offset, 0).astype(np.float32)
    if not counts.any():
        return 0.0
    counts /= counts.mean()
    kernels = kernel / kernel.sum(), kernel[::-1] / kernel.sum()
    as_given, mirrored = parallel_map(lambda index: _deviance(counts, kernels[index]), 2)
    gains = binned((mirrored - as_given).sum(0, dtype=np.float64), (_BLOCK, _BLOCK)).ravel()
    if len(gains) < _FEWEST_BLOCKS or not gains.std():
        return 0.0
    return float(gains.mean() / gains.std(ddof=1) * math.sqrt(len(gains)) / _SHARED_SCATTER)


def _deviance(counts: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Of each voxel, up to a constant, after a few steps of accelerated RL.

    On so few voxels, one transform of the whole takes under half the time of the solver's planes.
    """
    lengths = list(zip(counts.shape, kernel.shape, strict=True))
    shape = [fft.next_fast_len(n + min(k - 1, _MARGIN), True) for n, k in lengths]
    field = tuple(map(slice, counts.shape))
    transfer = fft.rfftn(wrapped(kernel.astype(np.float32), tuple(shape)))

    def back(values: np.ndarray) -> np.ndarray:
        return np.asarray(fft.irfftn(fft.rfftn(values, shape) * transfer.conj(), shape))

    smooth = ndimage.uniform_filter(counts, 5)
    background = np.float32(0.9 * np.quantile(smooth, 0.005) + 1e-3)
    scale = 1 / np.maximum(back(np.ones_like(counts)), 1e-3)
    ahead = estimate = np.full(shape, 1, np.float32)
    for step in range(_ITERATIONS):
        check_cancelled()
        model = np.maximum(fft.irfftn(fft.rfftn(ahead) * transfer, shape)[field], 0) + background
        if step + 1 < _ITERATIONS:
            before, estimate = estimate, ahead * np.maximum(back(counts / model), 1e-6) * scale
            estimate += 1e-9
            ahead = np.maximum(estimate + step / (step + 3) * (estimate - before), 0.2 * estimate)
    return np.asarray(model - counts * np.log(model))
