"""Everything that was chosen for one channel, to be held across its tiles and time points."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.resolution import Resolution
from napari_sparse_rl.dictionaries.base import Dictionary
from napari_sparse_rl.domain import Domain, Triple, as_triple
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.inspection.crops import Crop, crop_shape
from napari_sparse_rl.inspection.flaws import Flaws
from napari_sparse_rl.monitor import Monitor
from napari_sparse_rl.operators.blur import Blur, kernel_reach
from napari_sparse_rl.operators.kernel import coupled_shape
from napari_sparse_rl.settings import Settings
from napari_sparse_rl.solver.iteration import Rule
from napari_sparse_rl.solver.likelihood import Likelihood
from napari_sparse_rl.solver.observation import Observation, observe
from napari_sparse_rl.solver.problem import domain_for

_TILE_MARGIN_SIGMAS = 12
_FEWEST_TRIAL_VOXELS = 4000
_MOST_THIN_PLANES = 3
_BYTES_PER_SAMPLED_VOXEL, _MOST_SAMPLED_VOXELS = 75, 1_500_000  # as measured


class Method(ABC):
    """All that differs between RL, RLTV and the kinds of SRL. `auto.methods` has one of each."""

    dictionary: Dictionary | None = None
    loses_light = True
    """Whether its penalties dim the result, so that light has to be given back."""
    can_wrap = True
    """Whether it works on a periodic domain. If not, the image is repeated beyond its edges."""
    trial_voxels = 250_000
    """In the crop on which it tries its choices."""
    widest_margin: Triple = (2**30,) * 3
    """Farther from the image nothing is solved for, and the margin's last values go on."""
    cautious_iterations: int
    """For data whose noise cannot say when to stop."""

    @abstractmethod
    def rule(self, recipe: Recipe, likelihood: Likelihood) -> Rule:
        """The update that it iterates."""

    @abstractmethod
    def chosen(self, recipe: Recipe, crops: list[Crop], monitor: Monitor) -> Recipe:
        """`recipe` with the weights and the iterations that it leaves open, or a milder one."""

    def blur(self, recipe: Recipe, domain: Domain, first_plane: int) -> Blur:
        return recipe.blurring.on(domain, self.dictionary, recipe.settings.dtype, first_plane)

    def margin(self, recipe: Recipe) -> Triple:
        """What its atoms add to the reach of the light."""
        return self.dictionary.reach(recipe.coupled_shape) if self.dictionary else (0, 0, 0)

    def alignment(self, recipe: Recipe) -> Triple:
        return self.dictionary.grid_step(recipe.coupled_shape) if self.dictionary else (1, 1, 1)

    def numbers_held(self, recipe: Recipe, domain: Domain) -> int:
        return recipe.blurring.numbers_held(domain, recipe.settings, self.dictionary)


@dataclass(frozen=True, eq=False)
class Recipe:
    settings: Settings
    """As resolved."""
    method: Method
    blurring: Blurring
    resolution: Resolution
    shape: tuple[int, ...]
    spacing_um: tuple[float, ...] | None
    bright_photons: float
    """The count per voxel where the light is: Σμ² / Σμ."""
    findings: tuple[Finding, ...] = ()
    flaws: Flaws = field(default_factory=Flaws)
    has_correlated_noise: bool = False

    def filled(self, **choices: Any) -> Recipe:
        """With `choices` for those of its settings that are still open."""
        left = {name: v for name, v in choices.items() if getattr(self.settings, name) is None}
        return self.changed(**left)

    def changed(self, **settings: Any) -> Recipe:
        return replace(self, settings=replace(self.settings, **settings))

    @property
    def kernel(self) -> np.ndarray:
        return self.blurring.kernel

    @property
    def dictionary(self) -> Dictionary | None:
        return self.method.dictionary

    @property
    def coupled_shape(self) -> Triple:
        """From the whole image's shape, so that a thin last tile gets the same atoms."""
        return coupled_shape(self.shape, self.kernel)

    @property
    def gain(self) -> float:
        return self.settings.gain or 1.0

    @property
    def zero_level(self) -> float:
        """The grey level from which counts have the variance of Poisson noise."""
        return (self.settings.offset or 0.0) - (self.settings.read_noise or 0.0) ** 2 / self.gain

    @property
    def even_level(self) -> float:
        """The grey level of offset and background together."""
        return (self.settings.offset or 0.0) + (self.settings.background or 0.0)

    @property
    def background_photons(self) -> float:
        return (self.even_level - self.zero_level) / self.gain

    @property
    def signal(self) -> float:
        """Thousands of photons in one resolved element, where the light is."""
        return self.bright_photons * self.resolution.cell_voxels / 1000

    @property
    def tests_blur(self) -> bool:
        """Whether a trial is to show that the PSF explains the data."""
        settings = self.settings
        is_open = settings.blur is None and settings.iterations is None
        return is_open and self.kernel.size > 1 and self.has_trials

    @property
    def has_trials(self) -> bool:
        """In a smaller image, held-out photons are too few to tell anything."""
        return self.settings.check_choices and math.prod(self.shape) >= _FEWEST_TRIAL_VOXELS

    @property
    def is_thin(self) -> bool:
        """Whether the planes are too few to tell their own light from that of their neighbours."""
        settings = self.settings
        is_blurred_in_z = len(self.blurring.near_kernel) > 1 and self.kernel.ndim == 3
        is_balanced = settings.balance_thin_stacks and settings.boundary == "open"
        return is_balanced and is_blurred_in_z and 1 < self.coupled_shape[0] <= _MOST_THIN_PLANES

    @property
    def component_names(self) -> tuple[str, ...]:
        return () if self.dictionary is None else self.dictionary.group_names

    @property
    def margin(self) -> tuple[int, ...]:
        """How far a tile must extend past the part of it that is kept."""
        spread = np.ceil(self.resolution.times(_TILE_MARGIN_SIGMAS, 0.5 * _TILE_MARGIN_SIGMAS))
        margin = np.maximum(spread + 2 * (spread > 0), kernel_reach(self.blurring.near_kernel))
        margin += self.method.margin(self)
        return tuple(margin.astype(int).tolist())[-len(self.shape) :]

    @property
    def alignment(self) -> tuple[int, ...]:
        """Tiles that start at multiples of this see the same grids."""
        return self.method.alignment(self)[-len(self.shape) :]

    @property
    def wraps_by_padding(self) -> bool:
        return self.settings.boundary == "periodic" and not self.method.can_wrap

    def domain(self, shape: tuple[int, ...]) -> Domain:
        boundary = "open" if self.wraps_by_padding else self.settings.boundary
        domain = domain_for(shape, self.blurring.near_kernel, boundary, None)
        if domain.periodic:
            return domain
        lit = np.maximum(domain.margin, self.method.margin(self))
        solved = np.minimum(lit, self.method.widest_margin)
        return replace(
            domain, margin=as_triple(tuple(solved), 0), continued=as_triple(tuple(lit - solved), 0)
        )

    def observe(self, volume: np.ndarray) -> Observation:
        return observe(
            volume,
            self.settings.dtype,
            zero_level=self.zero_level,
            gain=self.gain,
            saturation=self.settings.saturation,
            black_level=self.settings.black_level,
        )

    def rule(self, observation: Observation, first_plane: int) -> Rule:
        blur = self.method.blur(self, self.domain(observation.counts.shape), first_plane)
        likelihood = Likelihood(observation, blur, self.background_photons, impute=True)
        rule = self.method.rule(self, likelihood)
        # Falling back is decided for a whole tile, so it is kept for real trouble. The default
        # SRL's weights also move with the estimate, and its misfit may well rise a little.
        rule.tolerated_rise = float(observation.counts.size)
        return rule

    def memory_bytes(
        self, shape: tuple[int, ...], *, components: bool = True, residuals: bool = True
    ) -> int:
        """The peak of `restore` on a tile of this shape, with its outputs but not its input."""
        if self.wraps_by_padding:
            shape = tuple(n + 2 * margin for n, margin in zip(shape, self.margin, strict=True))
        domain, voxels = self.domain(shape), math.prod(shape)
        solving, kept = self.method.numbers_held(self, domain), math.prod(domain.shape)
        if self.dictionary is not None:
            kept += self.dictionary.coefficient_count(domain)
        outputs = 3 + residuals + components * len(self.component_names)
        return (
            max(solving + voxels // 2, kept + outputs * voxels)
            * np.dtype(self.settings.dtype).itemsize
        )

    @property
    def choosing_bytes(self) -> int:
        """The peak of all that went before this recipe: copies of the crops, and trial runs."""
        shape = as_triple(self.shape, 1)
        trial = crop_shape(shape, self.method.trial_voxels)[-len(self.shape) :]
        crops = _BYTES_PER_SAMPLED_VOXEL * min(math.prod(shape), _MOST_SAMPLED_VOXELS)
        return max(crops, crops // 4 + 2 * self.memory_bytes(trial, components=False))
