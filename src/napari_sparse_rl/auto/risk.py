"""When to stop: by an estimate of the error that needs no truth.

Stein's unbiased risk estimate is the misfit plus twice the extent to which the fit follows the
noise, which a second run on slightly disturbed counts measures. Both are taken after an inverse
filter, or the estimate would be blind to the fine detail that blur hides.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from napari_sparse_rl.auto.recipe import Recipe
from napari_sparse_rl.inspection.crops import Crop
from napari_sparse_rl.monitor import Monitor, Progress
from napari_sparse_rl.operators.kernel import wrapped
from napari_sparse_rl.solver.iteration import iterate

STAGE = "Choosing settings"
_DISTURBANCE_SIGMAS = 0.2
_CAUTIOUS_SHARE = 0.35
_WEAKEST_TRANSFER = 0.05


def _inverse_filter(recipe: Recipe, shape: tuple[int, ...]) -> np.ndarray:
    weakest = _WEAKEST_TRANSFER * math.sqrt(recipe.resolution.efficiency)
    weights = 1 / (np.abs(fft.rfftn(wrapped(recipe.kernel, shape))) ** 2 + weakest**2)
    weights[..., 1:] *= 2  # each stands for its mirror image too
    return np.asarray(weights)


def _taper(shape: tuple[int, ...]) -> np.ndarray:
    """Fades the edges, where the FFT would see a jump."""
    z, y, x = (np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5, 4) / 4 for n in shape)
    return np.asarray(
        np.sin(np.pi / 2 * z)[:, None, None] * np.outer(*(np.sin(np.pi / 2 * a) for a in (y, x)))
    )


def best_stop(recipe: Recipe, trial: Crop, monitor: Monitor, most: int = 150) -> tuple[float, int]:
    """The least estimated error, up to a constant, and the iteration that has it.

    `most` counts accelerated iterations. An error that still falls there is the model's, not the
    image's, so with `check_choices` the stop is then a cautious share of it.
    """
    settings, observation = recipe.settings, recipe.observe(trial.values)
    counts = observation.counts
    seen = observation.measured()
    signs = np.random.default_rng(0).choice((-1.0, 1.0), counts.shape)
    noise = signs * np.sqrt(np.maximum(counts, 0)) * seen
    least = 1.001 * (observation.black or 0.0)
    shaken = np.where(seen, np.maximum(counts + _DISTURBANCE_SIGMAS * noise, least), counts)
    shaken = shaken.astype(counts.dtype)
    shaken.flags.writeable = False
    pair = observation, replace(observation, counts=shaken)
    rules = [recipe.rule(each, trial.first_plane) for each in pair]

    weights, window = _inverse_filter(recipe, counts.shape), _taper(counts.shape) * (counts >= 0)
    probe = weights * fft.rfftn(window * noise).conj()
    limit = settings.iterations or (most if settings.accelerate else min(most**2 // 2, 1000))
    # Clipped voxels can make the flat start look best, though it is worse than the input.
    is_clipped = observation.black is not None and settings.iterations is None
    fewest = min(recipe.method.cautious_iterations, limit // 4) if is_clipped else 0
    best = (math.inf, max(fewest, 1))
    for step, _ in zip(*map(iterate, rules), strict=True):
        model, moved = (r.likelihood.blur.blurred(r.volume(r.unknowns.values)) for r in rules)
        expected = model + recipe.background_photons
        misfit = fft.rfftn(window * (expected - observation.completed(counts, expected)))
        following = (probe * fft.rfftn(window * (moved - model))).real.sum() / _DISTURBANCE_SIGMAS
        risk = float((weights * np.abs(misfit) ** 2).sum() + 2 * following)
        best = min(best, (risk, step.iteration)) if step.iteration >= fewest else best
        monitor.report(Progress(STAGE, step.iteration, min(limit, 2 * best[1] + 4)))
        if step.iteration >= min(limit, 1.3 * best[1] + 4) or monitor.stopping:
            break
    if settings.check_choices and settings.iterations is None and best[1] >= limit - 1:
        return best[0], round(limit * _CAUTIOUS_SHARE ** (1 if settings.accelerate else 2))
    return best
