"""The noise's strength at the frequencies where a PSF passes signal, and how it differs beyond.

Interpolation, camera filters and slow amplifiers weaken the highest frequencies, where noise is
easiest to measure. So it is measured lower down too, in the blocks that hold the least signal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_sparse_rl.machinery.threads import parallel_map

_SIDE = 8
_MOST_BLOCKS = 8000
_FEWEST_BLOCKS = 48
_QUIET_SHARE = 0.25
_PLATEAU = 2.5
"""Noise levels off towards low frequencies, and a specimen's power goes on rising."""
_NOISE_SCATTER = 1.1
_OUTLIER = 10.0

_KY, _KX = np.mgrid[:_SIDE, :_SIDE]  # in sixteenths of a cycle per pixel
_RADIUS = np.hypot(_KY, _KX)
_BANDS = {
    "low": (_RADIUS > 1.2) & (_RADIUS < 2.1),
    "middle": (_RADIUS > 2.1) & (_RADIUS < 3.7),
    "outer": _RADIUS > 5.6,
    "corner": (_KY > 4) & (_KX > 4),
    "fast_y": (_KY > 4) & (_KX > 0) & (_KX < 3),
    "fast_x": (_KX > 4) & (_KY > 0) & (_KY < 3),
}
_MEANS = np.stack([band.ravel() / band.sum() for band in _BANDS.values()], 1)
_FOURTH = np.array([1.0, -4, 6, -4, 1]) / np.sqrt(70)
_SLOWER = np.array([1.0, 1, 0, -1, -1]) / 2


@dataclass(frozen=True)
class Quiet:
    """Variances in the blocks with the least signal, in grey levels squared."""

    level: float
    low: float
    middle: float
    outer: float
    corner: float
    fast_y: float
    fast_x: float
    along_z: float
    """`outer` at a middle frequency along Z, where the others are taken at the highest."""
    middle_along_z: float
    scatter: float
    """Of log(`fast_y` / `fast_x`) from block to block. Edges and ridges raise it above noise's."""
    is_stack: bool

    @property
    def is_correlated(self) -> bool:
        """Whether it is noise, and not signal, that makes the passband stronger than the rim."""
        if 4 * self.outer < self.level**2 < self.in_passband / 8:
            return False  # far more than so little light could carry
        if self.shared_by_planes > 1.5:
            return True
        is_sloping, is_even = self.corner < 0.85 * self.outer, self.scatter < _NOISE_SCATTER
        is_far_stronger = self.in_plane > (3.5 if self.is_stack else 5) * self.outer
        if self._is_noise:
            return is_sloping or (is_even and is_far_stronger)
        return is_sloping and is_even

    @property
    def _is_noise(self) -> bool:
        """Whether the inner bands hold noise alone, being level or as rough along Z as noise."""
        is_rough = (
            self.is_stack and self.middle_along_z < 1.25 * self.shared_by_planes * self.middle
        )
        return self.low < _PLATEAU * self.middle or (is_rough and self.middle > 3 * self.outer)

    @property
    def shared_by_planes(self) -> float:
        return max(self.along_z / self.outer, 1.0)

    @property
    def in_plane(self) -> float:
        """The noise in the passband, but for what neighbouring planes share."""
        if self._is_noise:
            return (2 * self.low + self.middle) / 3
        # Signal hides the plateau. A filter along each axis can be followed inwards from the rim.
        return min(1.2 * self.fast_y * self.fast_x / self.corner, 1.2 * self.middle)

    @property
    def in_passband(self) -> float:
        return self.in_plane * self.shared_by_planes


@dataclass(frozen=True)
class NoiseSpectrum:
    overall: Quiet
    bright: Quiet
    """Among the brightest third of the blocks."""


def noise_spectrum(crops: list[np.ndarray]) -> NoiseSpectrum | None:
    """From crops in which unobserved voxels are NaN. None if too few blocks vary at all."""
    most = _MOST_BLOCKS // len(crops)
    blocks = np.concatenate(parallel_map(lambda i: _blocks(crops[i], most), len(crops)))
    if len(blocks) < _FEWEST_BLOCKS:
        return None
    brightest = blocks[:, 1] >= np.quantile(blocks[:, 1], 2 / 3)
    is_stack = len(crops[0]) >= len(_FOURTH)
    return NoiseSpectrum(_quietest(blocks, is_stack), _quietest(blocks[brightest], is_stack))


def _quietest(blocks: np.ndarray, is_stack: bool) -> Quiet:
    order = np.argsort(blocks[:, 0], kind="stable")
    count = max(round(_QUIET_SHARE * len(blocks)), _FEWEST_BLOCKS // 2)
    chosen = blocks[order[:count], 1:]
    # A sharp spot hides from its block's neighbours, and one would outweigh all the noise.
    power = chosen[:, 1:].sum(1)
    chosen = chosen[power <= _OUTLIER * np.quantile(power, 0.25)]
    means = dict(zip(("level", *_BANDS, "along_z", "middle_along_z"), chosen.T, strict=True))
    floor = 1e-3 * means["outer"]
    scatter = float(np.log((means["fast_y"] + floor) / (means["fast_x"] + floor)).std())
    variances = {name: float(values.mean()) + 1e-300 for name, values in means.items()}
    return Quiet(**variances, scatter=scatter, is_stack=is_stack)


def _blocks(crop: np.ndarray, most: int) -> np.ndarray:
    """A row for each block: how much signal lies around it, and then the fields of `Quiet`."""
    rows, columns = (n // _SIDE for n in crop.shape[1:])
    if min(rows, columns) < 2:
        return np.empty((0, len(_BANDS) + 4))
    # In a stack, a difference along Z takes out most of the signal and leaves the noise.
    depth = len(_FOURTH) if len(crop) >= len(_FOURTH) else 1
    count = min(len(crop) - depth + 1, -(-most // (rows * columns)))
    firsts = np.linspace(0, len(crop) - depth, count + 2 * (count < 3)).round().astype(int)
    planes = crop[np.unique(firsts)[:, None] + np.arange(depth), : rows * _SIDE, : columns * _SIDE]

    def cut(taps: np.ndarray) -> np.ndarray:
        filtered = np.einsum("nzyx,z->nyx", planes, taps if depth > 1 else np.ones(1))
        return filtered.reshape(-1, rows, _SIDE, columns, _SIDE).swapaxes(2, 3)

    def powers(taps: np.ndarray) -> np.ndarray:
        power = np.square(fft.dctn(cut(taps), axes=(3, 4), norm="ortho"))
        return np.asarray(power.reshape(*power.shape[:3], -1) @ _MEANS)

    level, bands = cut(_FOURTH**2).mean((3, 4)), powers(_FOURTH)
    along_z = (powers(_SLOWER) if depth > 1 else bands)[..., [2, 1]]
    usable = bands[..., 2] > 1e-20 * np.square(level)  # neither NaN nor constant
    # Judged by its neighbours alone, a block's own noise does not decide whether it is chosen.
    around = np.ones((1, 3, 3))
    around[0, 1, 1] = 0
    inner, outer = (
        ndimage.correlate(np.where(usable, band, 0), around, mode="constant")
        for band in (bands[..., 0] + 2 * bands[..., 1], bands[..., 2])
    )
    usable &= outer > 0
    signal = inner[usable] / outer[usable]
    return np.column_stack([signal, level[usable], bands[usable], along_z[usable]])
