"""Whether a narrower PSF predicts held-out photons better.

The spectrum of nuclei or membranes falls too fast to refute a PSF. But light is never negative, so
one that is too wide cannot make their edges as steep as they are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.choosing import Sample, choose
from napari_sparse_rl.auto.held_out import Split, Trial
from napari_sparse_rl.auto.recipe import Recipe
from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.fitting.found import PsfFit
from napari_sparse_rl.fitting.lean import LEAST_EFFICIENCY
from napari_sparse_rl.fitting.too_wide import narrowed
from napari_sparse_rl.inspection.crops import Crop, most_varied_part
from napari_sparse_rl.monitor import Monitor

_STEP = 0.77
_VOXELS, _BLOCK = 250_000, 6
_FEWEST_PHOTONS = 25.0  # with fewer, smoothing keeps a wide PSF from doing harm
_FEWEST_ITERATIONS = 12  # a run that the user cuts shorter is no run to spend trials on
_POINT_LIKE = (0.83, 1.08)  # points give 0.89 to 1.03, and filaments 0.6
_WIN_SIGMAS, _LOSS_SIGMAS = 3.0, -2.0
_CLEARED_SIGMAS = (-3.0, -1.5)  # on the small crop, and on the large one
_FALL_OFF = 0.4
_FEW_FREQUENCIES, _STRIPED_SHARE = 8, 0.45
_CAUTION = 0.92  # too narrow does less harm than too wide
# Smoothing blurs the fit, which a narrower PSF would make up for. With so little it need not.
_LIGHT_SRL = {
    "method": "srl",
    "dictionary": None,
    "smoothing": 0.5,
    "weight": 0.2,
    "iterations": None,
    "sharpness": 0.0,
    "accelerate": True,
    "long_steps": True,
    "check_choices": False,
    "boundary": "open",
}


class _Fit(NamedTuple):
    restored: np.ndarray
    model: np.ndarray


def share_that_fits(sample: Sample, blurring: Blurring, monitor: Monitor) -> float:
    """1, or the factor on the PSF's widths that trial runs of SRL prefer."""
    if not _can_tell(sample, blurring):
        return 1.0
    light = sample.changed(**_LIGHT_SRL)
    given = choose(light, blurring)
    if not given.changed(check_choices=sample.levels.settings.check_choices).has_trials:
        return 1.0

    def recipe_at(share: float) -> Recipe:
        fit = PsfFit(narrowed_z=share, narrowed_xy=share)
        return choose(light, narrowed(blurring, fit, sample.shape, "float32"))

    def fit_with(recipe: Recipe, crop: Crop, split: Split) -> _Fit:
        trial = Trial(recipe, split, crop.first_plane, monitor)
        trial.score_after(recipe.settings.iterations or 1)
        return _Fit(trial.restored, trial.model)

    # A small crop clears most PSFs that are right, at a fifth of the cost.
    crops = [most_varied_part(sample.crops, voxels) for voxels in (_VOXELS // 5, _VOXELS)]
    splits = [Split.of(given.observe(crop.values)) for crop in crops]
    if _defeats_atoms(splits[-1], blurring):
        return 1.0
    rivals = given, recipe_at(_STEP)
    for crop, split, cleared_sigmas in zip(crops, splits, _CLEARED_SIGMAS, strict=True):
        wide, narrow = (fit_with(recipe, crop, split) for recipe in rivals)
        lead, gain = _lead(split, narrow, wide)
        if monitor.stopping or lead < cleared_sigmas:
            return 1.0
    if lead < _WIN_SIGMAS and _stakes(split, narrow, wide) < 1:
        return 1.0
    next_lead, next_gain = _lead(split, fit_with(recipe_at(_STEP**2), crop, split), narrow)
    if monitor.stopping:
        return 1.0
    if next_lead < _LOSS_SIGMAS:
        return _CAUTION * _STEP
    # Gains that go on come from noise that the two parts share, and say nothing of the PSF.
    falls_off = lead > 2 * _WIN_SIGMAS and next_gain < _FALL_OFF * gain
    return _CAUTION * _STEP**2 if falls_off else 1.0


def _can_tell(sample: Sample, blurring: Blurring) -> bool:
    levels = sample.levels
    return (
        levels.settings.blur != "keep"
        and (levels.settings.iterations or math.inf) >= _FEWEST_ITERATIONS
        and levels.bright_photons >= _FEWEST_PHOTONS
        and not (sample.flaws.is_processed or levels.is_smooth)
        and blurring.kernel.size > 1
        and blurring.resolution.efficiency >= LEAST_EFFICIENCY
    )


def _defeats_atoms(split: Split, blurring: Blurring) -> bool:
    """The finest atom blurs a little, so trials would narrow the PSF of points or deep stripes."""
    fineness = _fineness(split, blurring)
    return fineness <= 0 or _POINT_LIKE[0] < fineness < _POINT_LIKE[1] or _is_striped(split)


def _fineness(split: Split, blurring: Blurring) -> float:
    """The power of fine detail over that of detail twice as large, where a point has 1."""
    sigmas = np.array(blurring.resolution.sigmas)

    def bands(values: np.ndarray) -> np.ndarray:
        smooth = [ndimage.gaussian_filter(values, scale * sigmas) for scale in (0.4, 0.8, 1.6)]
        return np.diff(smooth, axis=0).reshape(2, -1)

    kernel = blurring.kernel.reshape(as_triple(blurring.kernel.shape, 1))
    of_point = np.square(bands(np.pad(kernel, [(int(3 * sigma),) * 2 for sigma in sigmas]))).sum(1)
    counts = split.fitted.counts
    held = np.where(np.isfinite(split.held), split.held, counts).astype(counts.dtype)
    fine, coarse = (bands(counts) * bands(held)).sum(1) / of_point  # the noises cancel
    return float(fine / coarse) if coarse > 0 else 0.0


def _is_striped(split: Split) -> bool:
    """Whether a few frequencies hold much of the slopes' power."""
    counts = np.abs(split.fitted.counts)
    slopes = (np.gradient(counts, axis=axis) for axis in (1, 2) if counts.shape[axis] > 1)
    power = np.sort(sum(np.square(np.abs(fft.rfft2(slope))).sum(0) for slope in slopes), axis=None)
    return bool(power[-_FEW_FREQUENCIES:].sum() > _STRIPED_SHARE * power.sum())


def _lead(split: Split, narrow: _Fit, wide: _Fit) -> tuple[float, float]:
    """How much better `narrow` predicts: in standard errors, and in all."""
    weights = 2 / (wide.model + narrow.model + 2)  # the evidence lies on the dark side of edges
    ours, theirs = (split.score(fit.model, weights, _BLOCK) for fit in (narrow, wide))
    return ours.lead_sigmas(theirs), theirs.total - ours.total


def _stakes(split: Split, narrow: _Fit, wide: _Fit) -> float:
    """If `narrow` is right, the error of `wide` over that of the input."""
    seen = np.isfinite(split.held)
    errors = [
        np.square(x - narrow.restored)[seen].sum() for x in (wide.restored, split.fitted.counts)
    ]
    return float(errors[0] / errors[1]) if errors[1] else 0.0
