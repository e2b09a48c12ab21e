"""Signs in the pixels that an image was deconvolved or denoised already."""

from __future__ import annotations

import numpy as np
from scipy import fft

from napari_sparse_rl.inspection.quanta import value_step
from napari_sparse_rl.inspection.spectrum import NoiseSpectrum
from napari_sparse_rl.operators.kernel import wrapped

_FLAT = 2e-4  # of the image's range
_ROUNDING_VARIANCE = 1 / 12


def lacks_noise(
    crops: list[np.ndarray], spectrum: NoiseSpectrum | None, values: np.ndarray, step: float | None
) -> bool:
    """Whether the finest detail is far quieter than a detector, or interpolation, leaves it.

    `values` are the finite ones of `crops`, and `step` is their `value_step`.
    """
    if spectrum is None:
        return False
    overall, bright = spectrum.overall, spectrum.bright
    fall = min(quiet.middle / quiet.outer for quiet in (overall, bright))
    has_floor = overall.corner > 0.5 * overall.outer and fall < 1e4  # of noise, not of rounding
    if (fall > 120 and not has_floor) or (fall > 15 and overall.corner < 0.15 * overall.outer):
        return True
    if overall.shared_by_planes > 9:
        return True
    if (
        not step
        and fall > 15
        and overall.corner < 0.5 * overall.outer
        and not overall.is_correlated
    ):
        return True  # no detector gave these values, so weaker signs will do
    if step:
        height = (bright.level - values.min()) / step
        if bright.outer / step**2 < min(2.4 * _ROUNDING_VARIANCE, 0.04 * height):
            return True
    return _repeats_values(crops, values)


def _repeats_values(crops: list[np.ndarray], values: np.ndarray) -> bool:
    """A median filter gives bright neighbours the very same value, and not merely a close one."""
    bright, top = np.quantile(values[:: len(values) // 50_000 + 1], 0.9), values.max()
    shares = []
    for axis in (1, 2):
        pairs = [crop[:: len(crop) // 4 + 1].swapaxes(0, axis) for crop in crops]
        steps = np.concatenate([(a[1:] - a[:-1])[(a[1:] > bright) & (a[1:] < top)] for a in pairs])
        sizes, counts = np.unique(np.abs(steps[np.isfinite(steps)]), return_counts=True)
        if counts.sum() < 300 or len(sizes) < 4 or sizes[0] > 0 or counts[0] < 1.3 * counts[1]:
            return False
        shares.append(counts[0] / counts.sum())
    return bool(min(shares) > 0.12 and max(shares) < 0.49)  # a half, if pixels were doubled


def is_noise_free(crop: np.ndarray, kernel: np.ndarray) -> bool:
    """Whether `crop` is flat in places and has all of `kernel`'s blur, as a simulation may.

    Deconvolution raises the frequencies that the blur has weakened, and denoising leaves mottle.
    """
    if kernel.size == 1 or not np.isfinite(crop).any():
        return False
    rows, columns = (n // 6 for n in crop.shape[1:])
    blocks = crop[:, : 6 * rows, : 6 * columns].reshape(len(crop), rows, 6, columns, 6)
    ranges = np.ptp(blocks.astype(np.float64), axis=(2, 4))
    if np.mean(ranges < _FLAT * (float(np.nanmax(crop)) - float(np.nanmin(crop)))) < 0.02:
        return False
    level = np.nanmean(crop)
    tapers = np.ix_(*(np.hanning(n + 2)[1:-1] if n > 4 else np.ones(n) for n in crop.shape))
    taper = tapers[0] * tapers[1] * tapers[2]
    power = np.abs(fft.rfftn(np.nan_to_num(crop - level) * taper)) ** 2 / np.square(taper).sum()
    power -= _ROUNDING_VARIANCE * (value_step(crop[np.isfinite(crop)]) or 0) ** 2
    transfer = np.abs(fft.rfftn(wrapped(kernel, crop.shape))) ** 2
    strong, weak = (transfer > 0.1) & (transfer < 0.7), (transfer > 1e-5) & (transfer < 1e-3)
    if not strong.any() or not weak.any():
        return False
    specimen = [power[band].sum() / transfer[band].sum() for band in (strong, weak)]
    return bool(specimen[1] < 1.5 * specimen[0])
