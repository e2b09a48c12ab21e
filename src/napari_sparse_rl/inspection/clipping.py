"""Values that pile up at either end of the range: saturation, and a black level set too high."""

from __future__ import annotations

import numpy as np

from napari_sparse_rl.findings.about_data import NOT_PHOTON_NOISE
from napari_sparse_rl.inspection.crops import finite_values
from napari_sparse_rl.inspection.detector import Detector

_LEVELS_COMPARED = 6
_FEWEST_IN_A_CUT_TAIL = 50
_LEAST_BLACK_SHARE = 0.01
_LEAST_BLACK_PHOTONS = 2.5


def saturation_level(crops: list[np.ndarray]) -> float | None:
    """The highest value, if more voxels hold it than the values just below, next to bright ones."""
    top = max(np.nanmax(crop, initial=-np.inf) for crop in crops)
    at_top = [crop == top for crop in crops]
    count = sum(map(np.count_nonzero, at_top))
    if count < 4:
        return None
    values = np.concatenate([crop[crop < top] for crop in crops])
    if count >= len(values):
        return None
    highest = np.partition(values, max(len(values) - 20 * count, 0))[-20 * count :]
    counts = np.unique(highest, return_counts=True)[1][-_LEVELS_COMPARED:]
    if len(counts) < _LEVELS_COMPARED:
        return None
    is_cut_off = count > max(_FEWEST_IN_A_CUT_TAIL, 0.8 * counts[-1])  # noise would go on upwards
    if not is_cut_off and count < 2 * counts.mean() + 2 * np.sqrt(count) - 2:
        return None
    beside = np.concatenate([_beside(crop, mask) for crop, mask in zip(crops, at_top, strict=True)])
    usual = np.median(values[:: len(values) // 50_000 + 1])
    # Hot pixels that are stuck at one value have no bright neighbours.
    is_lit = len(beside) and np.median(beside) - usual > 0.25 * (top - usual)
    return float(top) if is_lit else None


def _beside(crop: np.ndarray, mask: np.ndarray) -> np.ndarray:
    left, right = mask[..., 1:] & ~mask[..., :-1], mask[..., :-1] & ~mask[..., 1:]
    values = np.concatenate([crop[..., :-1][left], crop[..., 1:][right]])
    return np.asarray(values[np.isfinite(values)])


def piled_up_floor(crops: list[np.ndarray]) -> float | None:
    """The lowest value, if it is far commoner than the next: darkness, or a clipped black."""
    values = finite_values(crops)
    levels, counts = np.unique(values[:: len(values) // 200_000 + 1], return_counts=True)
    if len(levels) < _LEVELS_COMPARED or counts[0] < _LEAST_BLACK_SHARE * counts.sum():
        return None
    return float(levels[0]) if counts[0] > 1.3 * counts[1:4].max() else None


def is_clipped(floor: float, above: Detector) -> bool:
    """Whether the noise of the voxels `above` a floor would still be strong at it.

    In true darkness it vanishes there.
    """
    if above.zero_level >= floor:
        return False
    if above.line is None:  # noise that hardly grows with the light is as strong at the floor
        return any(finding.code == NOT_PHOTON_NOISE.code for finding in above.findings)
    gain, zero_level, zero_error = above.line
    return (floor - zero_level - 1.3 * zero_error) / gain > _LEAST_BLACK_PHOTONS
