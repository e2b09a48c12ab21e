"""Gain and offset from one frame: the line of noise variance against local mean."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_sparse_rl.findings.about_data import (
    CORRELATED_NOISE,
    NO_PIXEL_NOISE,
    NOT_PHOTON_NOISE,
    NOT_WHOLE_NUMBERS,
    TOO_SMALL,
)
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.inspection.crops import finite_values
from napari_sparse_rl.inspection.processing import lacks_noise
from napari_sparse_rl.inspection.quanta import counts_sparse_photons, value_step
from napari_sparse_rl.inspection.spectrum import NoiseSpectrum, noise_spectrum
from napari_sparse_rl.machinery.threads import parallel_map
from napari_sparse_rl.solver.observation import piled_up_at, type_saturation

_FOURTH = np.array([1.0, -4, 6, -4, 1])
_SIXTH = np.array([1.0, -6, 15, -20, 15, -6, 1])
_SPREAD_FOURTH = np.array([1.0, 0, -4, 0, 6, 0, -4, 0, 1])
_SECOND = np.array([1.0, -2, 1])
_RUN = 5
_FEWEST_SAMPLES = 30
_MOST_SAMPLES = 200_000
_LEAST_EXCESS = 1.5
_MOST_PHOTONS = 1e5
_MOST_PHOTONS_IF_SMOOTH = 2e3

_SMOOTH = NO_PIXEL_NOISE(
    "The image lacks the pixel noise of a photon detector; it may be smoothed, resampled, "
    "deconvolved already or free of noise. It was restored cautiously."
)
_NOT_POISSON = NOT_PHOTON_NOISE(
    "The noise does not grow with brightness as photon noise does; the image may be rescaled or "
    "dominated by read noise. Gain and offset only approximate it."
)
_PROCESSED = NOT_WHOLE_NUMBERS(
    "The values are not whole numbers, so the image was rescaled or processed. "
    "The noise level was estimated from its pixels."
)


@dataclass(frozen=True)
class Detector:
    """Noise variance = gain · (level - offset), all in grey levels."""

    gain: float
    offset: float
    findings: tuple[Finding, ...] = ()
    measured: bool = False
    """Whether the data fixed both numbers, so that they can contradict the user's."""
    lift: float = 0.0
    """How far `offset` was set below the level of zero variance."""
    is_smooth: bool = False
    """There is no noise to say how far the data can be trusted."""
    lacks_noise: bool = False
    """It is smooth, and there were pixels enough to be sure of that."""
    is_correlated: bool = False
    """The variance is then that in the passband, which is more than a pixel's own."""
    dim_variance: float = 0.0
    """Of the dimmest pixels, where the line may well be too low."""
    line: tuple[float, float, float] | None = None
    """The fitted gain and level of zero variance, and that level's error, if it is small."""

    @property
    def zero_level(self) -> float:
        return self.offset + self.lift


def find_saturation(crops: list[np.ndarray]) -> float | None:
    """The top of the type or of a 10, 12 or 14-bit range, if the crops are clipped there."""
    pixels = np.stack(crops)
    if pixels.dtype.kind in "iu" and (top := int(pixels.max())) in (255, 1023, 4095, 16383, 65535):
        return float(top) if piled_up_at(pixels, top) else None
    return type_saturation(pixels)


def _samples(
    crops: list[np.ndarray], along: np.ndarray, across: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Local means, and the variances that a high-pass filter finds there.

    The filter runs along Y, since point scanners correlate the noise along X; a second difference
    along the axis `across` removes more of the signal. The mean is weighted by the filter's square,
    which makes the line exact for Poisson noise even in a flat field.
    """

    def of_crop(index: int) -> tuple[np.ndarray, np.ndarray]:
        crop = crops[index]
        if crop.shape[1] < len(_SPREAD_FOURTH):
            crop = crop.swapaxes(1, 2)
        filters = {1: along} if across is None else {1: along, across: _SECOND}
        detail = mean = crop
        for axis, taps in filters.items():
            unit = taps / np.linalg.norm(taps)
            detail = ndimage.correlate1d(detail, unit, axis, mode="constant", cval=np.nan)
            mean = ndimage.correlate1d(mean, unit**2, axis)
        run = min(_RUN, crop.shape[2])
        runs = (*crop.shape[:2], -1, run)
        whole = crop.shape[2] // run * run
        means = mean[..., :whole].reshape(runs).mean(3).ravel()
        return means, np.square(detail[..., :whole]).reshape(runs).mean(3).ravel()

    mean, variance = map(np.concatenate, zip(*parallel_map(of_crop, len(crops)), strict=True))
    usable = np.flatnonzero(np.isfinite(variance) & np.isfinite(mean))
    usable = usable[:: len(usable) // _MOST_SAMPLES + 1]
    return mean[usable], variance[usable]


def _fit_line(mean: np.ndarray, variance: np.ndarray) -> tuple[float, float, float]:
    """Slope, intercept and the slope's standard error, by reweighted least squares."""
    expected = np.full_like(mean, variance.mean())
    least = 0.1 * variance.mean()
    for sweep in range(6):
        weights = expected**-2.0
        # Hot pixels and sharp structure must not pass for noise.
        clipped = np.minimum(variance, 10 * expected) if sweep > 1 else variance
        centre = np.average(mean, weights=weights)
        spread = float(np.sum(weights * (mean - centre) ** 2)) or math.inf
        slope = float(np.sum(weights * (mean - centre) * clipped) / spread)
        intercept = float(np.average(clipped, weights=weights) - slope * centre)
        expected = np.maximum(slope * mean + intercept, least)
    scatter = np.mean(weights * (clipped - expected) ** 2)
    overlap = 4  # neighbouring samples share pixels
    return slope, intercept, math.sqrt(overlap * scatter / spread) or math.inf


def _noise_samples(
    crops: list[np.ndarray], must_be_white: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Samples from the filter that sees the least signal, and whether the noise is white."""
    is_stack = len(crops[0]) >= 2 * len(_SECOND)
    along_y = _samples(crops, _FOURTH, None)
    both = _samples(crops, _FOURTH, 0 if is_stack else 2)
    if len(both[0]) < _FEWEST_SAMPLES:
        return *along_y, True
    if must_be_white:
        finer, coarser = (_samples(crops, taps, None) for taps in (_SIXTH, _SPREAD_FOURTH))
        if min(len(finer[0]), len(coarser[0])) < _FEWEST_SAMPLES:
            return *along_y, True
        # White noise is as strong under every filter, at least where there is little signal.
        level = _dim_spread(*along_y)
        if (
            _dim_spread(*finer) <= 0.85 * level
            or level <= 0.2 * _dim_spread(*coarser)
            or (is_stack and _dim_spread(*both) <= 0.75 * level)
        ):
            return *coarser, False
    return *(both if is_stack or both[1].mean() < 0.7 * along_y[1].mean() else along_y), True


def _dim_spread(mean: np.ndarray, variance: np.ndarray) -> float:
    """The noise in the dimmer half of the places that vary at all."""
    mean, variance = mean[variance > 0], variance[variance > 0]
    return float(np.sqrt(variance[mean <= np.median(mean)]).mean()) if len(mean) else 0.0


def _in_passband(
    spectrum: NoiseSpectrum, slope: float, intercept: float
) -> tuple[float, float] | None:
    """The line for the noise in the passband, from that for its finest grain, if the two differ."""
    quiet, bright = spectrum.overall, spectrum.bright
    excess = quiet.in_passband / max(slope * quiet.level + intercept, 0.1 * quiet.outer)
    if not quiet.is_correlated or excess < _LEAST_EXCESS:
        return None
    # A filter raises photon noise and read noise alike. Noise that is added raises only the latter.
    if bright.level > quiet.level:
        rise = (bright.in_passband - quiet.in_passband) / (bright.level - quiet.level)
        slope = float(np.clip(1.1 * rise, min(slope, excess * slope), max(slope, excess * slope)))
    else:
        slope *= excess
    return slope, quiet.in_passband - slope * quiet.level


def estimate_detector(crops: list[np.ndarray], measure_correlation: bool) -> Detector:
    """From float64 crops in which unobserved voxels are NaN."""
    values = finite_values(crops)
    if len(values) == 0 or values.min() == values.max():
        level = float(values.max(initial=0))
        return Detector(level / _MOST_PHOTONS_IF_SMOOTH or 1.0, 0.0, (_SMOOTH,), is_smooth=True)
    lowest, top = float(np.quantile(values, 2e-4, method="lower")), float(values.max())
    whole_numbers = all(
        parallel_map(lambda i: not (np.floor(crops[i]) < crops[i]).any(), len(crops))
    )
    plain_offset, span = min(lowest, 0.0), top - min(lowest, 0.0)
    step = value_step(values)
    if measure_correlation and step and counts_sparse_photons(crops, step):
        return Detector(step, 0.0)
    spectrum = noise_spectrum(crops) if measure_correlation else None
    is_quiet = lacks_noise(crops, spectrum, values, step)
    # Without a spectrum, noise that is not white can only be taken for a lack of noise.
    must_be_white = spectrum is None and not (measure_correlation and whole_numbers)
    mean, variance, white = _noise_samples(crops, must_be_white)
    if len(mean) < _FEWEST_SAMPLES:
        finding = TOO_SMALL("The image is too small to measure its noise.")
        return Detector(1.0 if whole_numbers else span / 100, plain_offset, (finding,))
    gain = float(variance.mean() / max(mean.mean() - plain_offset, 1e-9 * span))
    if is_quiet or not white or gain == 0:
        gain = max(gain, span / _MOST_PHOTONS_IF_SMOOTH)
        return Detector(gain, plain_offset, (_SMOOTH,), is_smooth=True, lacks_noise=is_quiet)

    findings: tuple[Finding, ...] = () if whole_numbers else (_PROCESSED,)
    slope, intercept, error = _fit_line(mean, variance)
    offset, measured, usual = plain_offset, slope > 6 * error, float(variance.mean())
    widened = spectrum and _in_passband(spectrum, slope, intercept)
    if widened:
        error, (slope, intercept) = error * abs(widened[0] / (slope or 1)), widened
        grain, usual = usual, max(slope * float(mean.mean()) + intercept, usual)
        gain *= usual / grain
        text = "Neighbouring pixels share their noise, as after interpolation or a camera's filter."
        findings += (CORRELATED_NOISE(f"{text} It was measured at the size of real detail."),)
    line = None
    if measured:  # the zero is extrapolated, from where the fit has most of its weight
        reach = np.maximum(mean + intercept / slope, 0.1 * usual / slope)
        line = (
            slope,
            -intercept / slope,
            float(np.average(reach, weights=reach**-2) * error / slope),
        )
    # Far below this, the even level would drown the structure that the iteration must find.
    deepest = min(lowest - (top - lowest), plain_offset)
    if measured and -intercept / slope >= deepest:
        gain, offset = slope, -intercept / slope
    elif slope < min(0.5 * gain, gain - 3 * error):
        offset, measured = deepest, False
        gain = float(usual / (mean.mean() - offset))
        findings += (_NOT_POISSON,)
    typical = (np.quantile(mean, 0.1), np.average(mean, weights=mean - mean.min() + 1e-9 * span))
    tolerance = 0.15 + 2 / math.sqrt(len(mean))
    if (
        step
        and not widened
        and all(
            abs(gain * (level - offset) - step * level) <= step * (tolerance * level + 0.1 * step)
            for level in typical
        )
    ):
        return Detector(step, 0.0, findings, measured, line=line)  # photon counts, perhaps scaled
    # Read noise reaches below the level of zero variance, and clipping it would add light.
    lift = max(offset - lowest, 0.0)
    gain = max(gain, span / _MOST_PHOTONS)
    return Detector(
        gain,
        offset - lift,
        findings,
        measured,
        lift,
        is_correlated=bool(widened),
        dim_variance=float(variance[mean <= typical[0]].mean()),
        line=line,
    )
