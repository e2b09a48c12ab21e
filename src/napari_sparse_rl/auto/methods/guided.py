"""The default SRL: its prices and its pull, derived from the PSF and the local photon count.

The symbols are those of docs/method.md. μ is the smoothed count at a voxel, N the voxels in one
resolved element, η the PSF's efficiency, and s = μ N η / 1000 the signal of an element.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.methods.guided_checks import checked_deblurring, checked_denoising
from napari_sparse_rl.auto.methods.guided_constants import FOR_SHORT_STEPS, Constants
from napari_sparse_rl.auto.recipe import Method, Recipe
from napari_sparse_rl.auto.resolution import Resolution, default_dictionary
from napari_sparse_rl.dictionaries.gaussian import GaussianAtom, Gaussians
from napari_sparse_rl.domain import Domain, Triple, as_triple
from napari_sparse_rl.inspection.crops import Crop
from napari_sparse_rl.machinery.buffers import mapped
from napari_sparse_rl.machinery.threads import by_pieces
from napari_sparse_rl.monitor import Monitor
from napari_sparse_rl.operators.smoothing import smooth_in_place
from napari_sparse_rl.solver.guided import AtomTerms, Guided, Pace
from napari_sparse_rl.solver.likelihood import Likelihood
from napari_sparse_rl.solver.observation import Observation
from napari_sparse_rl.solver.pull import CurvaturePull, PullGeometry
from napari_sparse_rl.solver.trend import longest_stride

DEFAULT_WEIGHT = 0.4
_REFERENCE_PHOTONS = 1000.0  # per element of the image
_DARKEST_PHOTONS = 0.02
_LEVEL_SIGMAS = 0.6
_LEAST_WORTHWHILE_STRIDE = 1.5
_MARGIN_SIGMAS, _MARGIN_VOXELS = (4.0, 3.0), (3, 8, 8)


class GuidedMethod(Method):
    can_wrap = False
    trial_voxels = 50_000
    cautious_iterations = 20
    dictionary: Gaussians

    def __init__(
        self,
        resolution: Resolution,
        blurring: Blurring,
        long_steps: bool,
        constants: Constants | None = None,
    ) -> None:
        self.dictionary, self._resolution = default_dictionary(resolution, long_steps), resolution
        self._constants = constants = constants or (Constants() if long_steps else FOR_SHORT_STEPS)
        if long_steps:  # light from farther away arrives as a haze that shows no detail
            widths = np.ceil(resolution.times(*_MARGIN_SIGMAS)) + _MARGIN_VOXELS
            self.widest_margin = as_triple(tuple(widths), 0)
        # Under a pixel, too few pixels would vote on a direction, and noise would become streaks.
        z, y, x = resolution.sigmas
        y, x = (max(sigma, 1.0) if sigma else 0.0 for sigma in (y, x))
        self._geometry = PullGeometry(
            scales=(z * constants.axial_scale, y, x),
            window=(z * constants.window_axial, *(s * constants.window_lateral for s in (y, x))),
            coarse_from=constants.coarse_from,
        )
        self.pace = Pace(momentum_lead=constants.momentum_lead, first_pull=constants.first_pull)
        # Steps that are stable for the sharpest of the depths' kernels are so for the others.
        kernel = blurring.kernel
        if blurring.by_depth is not None:
            kernel = max(blurring.by_depth.kernels, key=np.max)
        coupled = as_triple(tuple(1 + (sigma > 0) for sigma in resolution.sigmas), 1)
        sigmas = Resolution.of(kernel, coupled).sigmas
        stride = longest_stride(kernel, sigmas, self._geometry.pooling) if long_steps else 1.0
        if stride >= _LEAST_WORTHWHILE_STRIDE:
            self.pace = replace(self.pace, stride=stride, trend_sigmas=sigmas)

    def alignment(self, recipe: Recipe) -> Triple:
        return as_triple(tuple(np.lcm(super().alignment(recipe), (1, *self._geometry.pooling))), 1)

    def numbers_held(self, recipe: Recipe, domain: Domain) -> int:
        coarse = math.prod(self._geometry.coarse_shape(domain.shape))
        # The published rule holds three vectors, of which two take 16 bits here.
        vectors = 1 + 4 / np.dtype(recipe.settings.dtype).itemsize - 2 - recipe.settings.accelerate
        held = vectors * self.dictionary.coefficient_count(domain) + 1.2 * math.prod(domain.shape)
        held += max(coarse * (8 + 2 * (self.pace.stride > 1)), math.prod(domain.shape) // 2)
        if self.pace.stride > 1:  # the rows of the sensitivity near the edges
            edge_rows = 2 * domain.margin[1] + as_triple(recipe.kernel.shape, 1)[1]
            held += math.prod(domain.shape) * min(edge_rows / domain.shape[1], 1)
        return super().numbers_held(recipe, domain) + round(held)

    def chosen(self, recipe: Recipe, crops: list[Crop], monitor: Monitor) -> Recipe:
        given, is_denoising = recipe.settings, recipe.kernel.size == 1
        if is_denoising and given.detail_px is not None:
            recipe = _sized(recipe, given.detail_px)
        checked = _by_formulas(recipe)
        # A run that the user cuts short is no run to spend trials on.
        enough = _by_formulas(recipe.changed(iterations=None)).settings.iterations or 0
        if recipe.has_trials and not is_denoising and given.iterations is None:
            checked = checked_deblurring(recipe, checked, crops, monitor)
        elif recipe.has_trials and is_denoising and (given.iterations or enough) >= enough // 2:

            def recipe_at(detail_px: float, smoothing: float) -> Recipe:
                return _by_formulas(_sized(recipe, detail_px).changed(smoothing=smoothing))

            checked = recipe_at(*checked_denoising(recipe_at, recipe, crops, monitor))
        if given.smoothing is not None:
            return checked
        smoothing = (checked.settings.smoothing or 0.0) * 4.0**-given.sharpness
        return checked.changed(smoothing=round(smoothing, 3))

    def rule(self, recipe: Recipe, likelihood: Likelihood) -> Guided:
        level, background = self._level(likelihood), recipe.background_photons
        pull = self._pull(level, recipe.settings.smoothing or 0.0, background)
        weight, atoms = recipe.settings.weight or 0.0, self.dictionary.atoms
        terms = {atom: self._terms(atom, weight) for atom in atoms}
        synthesis = self.dictionary.on(likelihood.domain, likelihood.dtype)
        rule = Guided(likelihood, recipe.settings.accelerate, synthesis, terms, pull, self.pace)
        # n = μ^-1/2 · s^-1/10: the noise of g / μ, counted a little higher where it is dim
        rule.set_prices(mapped(lambda mu: mu**-0.6 * self._signal_per_photon**-0.1, level))
        shares = sum(self._constants.share(atom.group) for atom in atoms)
        rule.begin(mapped(lambda mu: np.maximum(mu - background, 0.1 * mu) / shares, level, level))
        return rule

    @property
    def _signal_per_photon(self) -> float:
        """s / μ."""
        return self._resolution.cell_voxels * self._resolution.efficiency / _REFERENCE_PHOTONS

    def _level(self, likelihood: Likelihood) -> np.ndarray:
        """μ: the smoothed counts, kept above zero and continued over the margin."""
        observation = likelihood.observation
        level = mapped(np.abs, observation.counts)
        if observation.missing_voxels:
            self._fill_gaps(level, observation)
        smooth_in_place(level, self._resolution.times(_LEVEL_SIGMAS, _LEVEL_SIGMAS))
        deep, high, wide = ((margin, margin) for margin in likelihood.domain.margin)
        planes = np.pad(np.arange(level.shape[0]), deep, "symmetric")
        lines = np.pad(np.arange(level.shape[1]), high, "symmetric")
        wider = np.empty(likelihood.domain.shape, level.dtype)

        def continue_rows(z: int, rows: slice) -> None:
            inner = level[planes[z], lines[rows]] + _DARKEST_PHOTONS
            wider[z, rows] = np.pad(inner, ((0, 0), wide), "symmetric")

        by_pieces(continue_rows, wider.shape)
        return wider

    def _fill_gaps(self, level: np.ndarray, observation: Observation) -> None:
        """With the mean of what is known nearby."""

        def is_known(counts: np.ndarray) -> np.ndarray:
            return (counts >= 0) | (counts < -_DARKEST_PHOTONS)

        sigmas, counts = self._resolution.times(2, 1), observation.counts
        sums, shares = (smooth_in_place(mapped(f, counts), sigmas) for f in (np.abs, is_known))

        def fill(z: int, rows: slice) -> None:
            gaps = ~is_known(counts[z, rows])
            nearby = sums[z, rows][gaps] + 1e-3 * observation.mean
            level[z, rows][gaps] = nearby / (shares[z, rows][gaps] + 1e-3)

        by_pieces(fill, level.shape)

    def _pull(self, level: np.ndarray, smoothing: float, background: float) -> CurvaturePull:
        fitted, (rows, columns) = self._constants, self._geometry.pooling
        efficiency, cell_voxels = self._resolution.efficiency, self._resolution.cell_voxels
        coarse = level[:, ::rows, ::columns]

        def by_signal(factor: float, exponent: float) -> np.ndarray:
            return mapped(lambda mu: factor * (mu * self._signal_per_photon) ** exponent, coarse)

        return CurvaturePull(
            as_triple(level.shape, 1),
            self._geometry,
            # γ = detail_gain · η N · s^detail_exponent
            per_noise=by_signal(
                fitted.detail_gain * efficiency * cell_voxels, fitted.detail_exponent
            ),
            # β = pull_strength · η · smoothing · s^pull_exponent
            strength=by_signal(fitted.pull_strength * efficiency * smoothing, fitted.pull_exponent),
            floor=background + _DARKEST_PHOTONS,
        )

    def _terms(self, atom: GaussianAtom, weight: float) -> AtomTerms:
        area = math.prod(atom.step)
        return AtomTerms(
            share=self._constants.share(atom.group) * area,
            # λ / n = weight · p · ‖Hφ‖
            price=weight * self._constants.price(atom.group) * self._blurred_norm(atom),
            damping=self._constants.damping * self._stiffest_response(atom) / area,
        )

    def _blurred_norm(self, atom: GaussianAtom) -> float:
        """‖Hφ‖, with the PSF's core taken as a Gaussian."""
        core = np.diag(np.square(self._resolution.sigmas) + 1e-6)
        own = np.zeros((3, 3))
        own[0, 0], own[1:, 1:] = atom.sigma_z**2, atom.axes @ atom.axes.T
        energy = self._resolution.efficiency / self._resolution.cell_voxels
        return math.sqrt(energy * math.sqrt(np.linalg.det(core) / np.linalg.det(core + own)))

    def _stiffest_response(self, atom: GaussianAtom) -> float:
        """The pull's largest eigenvalue on the atom's grid, which folds frequencies together."""
        size = 8 * math.ceil(max(*atom.plane.shape, 32) / 8)
        second = 2 - 2 * np.cos(2 * np.pi * np.arange(size) / size)
        z, y, x = (scale**2 * second for scale in self._geometry.scales)
        in_plane = np.abs(np.fft.fft2(atom.plane, (size, size))) ** 2
        response = in_plane * (y[:, None] + x + z.max() / (1 + 8 * atom.sigma_z**2)) ** 2
        folded = response.reshape(atom.step[0], size // atom.step[0], atom.step[1], -1).sum((0, 2))
        return float(folded.max())


def _by_formulas(recipe: Recipe) -> Recipe:
    # More photons support finer detail, which the iteration reaches later.
    steps = min(max(55 * (recipe.signal / recipe.resolution.efficiency) ** 0.2, 40), 200)
    assert isinstance(recipe.method, GuidedMethod)
    if recipe.settings.long_steps:
        steps = max(0.8 * steps / math.sqrt(recipe.method.pace.stride), 24)
    iterations = round(steps)
    return recipe.filled(
        weight=DEFAULT_WEIGHT,
        smoothing=1.0,
        iterations=iterations if recipe.settings.accelerate else 8 * iterations,
    )


def _sized(recipe: Recipe, detail_px: float) -> Recipe:
    """With no PSF to size the atoms and the pull, `detail_px` does so within the plane."""
    z, y, x = recipe.resolution.sigmas
    resolution = replace(recipe.resolution, sigmas=(z, y and detail_px, x and detail_px))
    method = GuidedMethod(resolution, recipe.blurring, recipe.settings.long_steps)
    sized = replace(recipe, resolution=resolution, method=method)
    return sized.changed(detail_px=detail_px)
