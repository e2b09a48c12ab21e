"""Judging a restoration without the truth: fit most of the photons, and score on the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_sparse_rl.auto.recipe import Recipe
from napari_sparse_rl.auto.risk import STAGE
from napari_sparse_rl.monitor import Monitor, Progress
from napari_sparse_rl.solver.iteration import iterate
from napari_sparse_rl.solver.observation import Observation

FITTED_SHARE = 0.75
_BLOCK = 12
_MISFIT_OVER_NOISE = 1.0
_MISFIT_OVER_CONTRAST = 0.15  # bright points leave 0.09, being finer than the finest atom


@dataclass(frozen=True, eq=False)
class Split:
    """Two images of one scene, whose noises are independent."""

    fitted: Observation
    """`FITTED_SHARE` of the photons."""
    held: np.ndarray
    """The others, scaled to the same mean; NaN where unobserved."""

    @classmethod
    def of(cls, observation: Observation) -> Split:
        counts, rng, share = observation.counts, np.random.default_rng(0), FITTED_SHARE
        seen = observation.measured()
        whole = np.maximum(counts, 1e-9).astype(np.float64)
        # Each draw has the mean and variance of binomial thinning, for counts of any size.
        spread = np.maximum(whole - 1, 1e-3)
        large = whole * rng.beta(share * spread, (1 - share) * spread)
        chance = share * whole / (share * whole + 1 - share)
        small = (rng.random(whole.shape) < chance) * share * whole / chance
        fitted = np.where(seen, np.where(whole > 1.001, large, small), share * counts)
        fitted = fitted.astype(counts.dtype)
        fitted.flags.writeable = False
        black = observation.black and share * observation.black
        if black:  # what was seen must not come to look clipped
            fitted = np.where(seen, np.maximum(fitted, 1.001 * black), fitted).astype(counts.dtype)
        mean, rms = share * observation.mean, share * observation.rms
        return cls(
            replace(observation, counts=fitted, mean=mean, rms=rms, black=black),
            np.where(seen, (whole - fitted) * share / (1 - share), np.nan),
        )

    def score(
        self, model: np.ndarray, weights: np.ndarray | float = 1.0, block: int = _BLOCK
    ) -> Score:
        """Of the counts that a fit to `fitted` expects."""
        errors = np.nan_to_num(weights * np.square(model - self.held)).sum(0)
        for axis in (0, 1):
            errors = np.add.reduceat(errors, np.arange(0, errors.shape[axis], block), axis)
        return Score(errors.ravel())


@dataclass(frozen=True, eq=False)
class Score:
    """The squared error of each block, and a large constant that differences remove."""

    blocks: np.ndarray

    @property
    def total(self) -> float:
        return float(self.blocks.sum())

    def lead_sigmas(self, other: Score) -> float:
        """By how many standard errors this is better than `other`."""
        gains = other.blocks - self.blocks
        return float(gains.sum() / (math.sqrt(len(gains)) * gains.std() or math.inf))


class Trial:
    """A run on the fitted photons of one crop, which can be scored and then continued."""

    def __init__(self, recipe: Recipe, split: Split, first_plane: int, monitor: Monitor) -> None:
        photons = FITTED_SHARE * recipe.bright_photons
        fewer = replace(recipe, bright_photons=photons)
        self._recipe = fewer.changed(gain=recipe.gain / FITTED_SHARE)
        self._split, self._monitor = split, monitor
        self.rule = self._recipe.rule(split.fitted, first_plane)
        self._steps, self.model = iterate(self.rule), np.empty(0)

    def score_after(self, iterations: int) -> Score:
        """After so many more."""
        for done in range(iterations):
            next(self._steps)
            self._monitor.report(Progress(STAGE, done + 1, iterations))
            if self._monitor.stopping:
                break
        self.model = self.rule.likelihood.blur.blurred(self.rule.volume(self.rule.unknowns.values))
        self.model += self._recipe.background_photons
        return self._split.score(self.model)

    @property
    def restored(self) -> np.ndarray:
        """What `model` is the blur of."""
        volume = self.rule.volume(self.rule.unknowns.values)
        return volume[self.rule.likelihood.blur.domain.field] + self._recipe.background_photons

    def explains_data(self) -> bool:
        """Unless the structure that was last left over outweighs the noise, and matters."""
        seen = np.isfinite(self._split.held)
        if self._monitor.stopping or not seen.any():
            return True
        counts = self._split.fitted.counts
        # The two noises are independent, so what their residuals share is missed structure.
        missed = np.mean((counts - self.model)[seen] * (self._split.held - self.model)[seen])
        noise, contrast = counts[seen].mean(), counts[seen].var()
        return bool(missed < max(_MISFIT_OVER_NOISE * noise, _MISFIT_OVER_CONTRAST**2 * contrast))
