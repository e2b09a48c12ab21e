"""What the PSF says about the size of detail, and the default dictionary that follows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from napari_sparse_rl.dictionaries.gaussian import GaussianAtom, Gaussians
from napari_sparse_rl.domain import Triple, as_triple
from napari_sparse_rl.psf.widths import fwhm

_SIGMAS_PER_FWHM = 1 / math.sqrt(8 * math.log(2))
_SIGMA_RANGE_VOXELS = (0.8, 5.0)
_RIDGE_COUNT = 6

# Name, group, and standard deviations in the plane and along Z, as multiples of the PSF's.
ROUND_ATOMS = (
    ("spot medium", "spots", 0.9, 0.0),
    ("blob", "diffuse", 1.8, 0.6),
    ("haze", "diffuse", 3.5, 0.6),
)
# A stack gathers more photons from each detail, which supports a finer atom.
FINEST_IN_STACK, FINEST_IN_PLANE = 0.33, 0.5
RIDGE_LENGTH, RIDGE_WIDTH = 2.2, 0.42


@dataclass(frozen=True)
class Resolution:
    sigmas: tuple[float, ...]
    """The PSF's core along (Z, Y, X), as standard deviations in voxels; 0 where nothing blurs."""
    energy: float
    """Σ PSF²: the variance of a PSF-weighted mean of counts, per photon."""

    @classmethod
    def of(cls, kernel: np.ndarray, coupled_shape: Triple) -> Resolution:
        widths = np.array(fwhm(kernel.reshape(as_triple(kernel.shape, 1)))) * _SIGMAS_PER_FWHM
        sigmas = np.clip(widths, *_SIGMA_RANGE_VOXELS) * (np.array(coupled_shape) > 1)
        return cls(tuple(sigmas.tolist()), float(np.square(kernel).sum()))

    @property
    def cell_voxels(self) -> float:
        """How many voxels make one independent element of the image."""
        return math.prod(2 * math.sqrt(math.pi) * sigma for sigma in self.sigmas if sigma)

    @property
    def efficiency(self) -> float:
        """Near 1 if the PSF keeps its light in its core; far less for a widefield stack."""
        return min(self.energy * self.cell_voxels, 1.0)

    def times(self, lateral: float, axial: float) -> tuple[float, ...]:
        return self.sigmas[0] * axial, self.sigmas[1] * lateral, self.sigmas[2] * lateral


def _step(sigma_voxels: float, steps_per_sigma: float) -> int:
    return max([1, *(step for step in (2, 4, 8) if step * steps_per_sigma <= sigma_voxels)])


def default_dictionary(resolution: Resolution, separable: bool = True) -> Gaussians:
    """With `separable` the diffuse atoms are drawn along X and then along Y, which is faster."""
    sigma_z, lateral = resolution.sigmas[0], np.array(resolution.sigmas[1:])
    # A period of 4 keeps the runs long and the kernels short, unless the PSF is wide.
    longest_step = 4 if lateral.max() < 2.2 else 8
    finest = (FINEST_IN_STACK if sigma_z else FINEST_IN_PLANE) * lateral
    steps = _step(finest[0], 0.8), _step(finest[1], 0.8)
    atoms = [GaussianAtom("spot fine", "spots", np.diag(finest), 0.0, steps)]
    for name, group, width, depth in ROUND_ATOMS:
        y, x = (min(_step(sigma, 0.55), longest_step) for sigma in width * lateral)
        axes, in_turn = np.diag(width * lateral), separable and group == "diffuse"
        atoms.append(GaussianAtom(name, group, axes, depth * sigma_z, (y, x), in_turn))
    if lateral.all():
        atoms[2:2] = [_ridge(index, lateral, longest_step) for index in range(_RIDGE_COUNT)]
    return Gaussians(atoms)


def _ridge(index: int, lateral: np.ndarray, longest_step: int) -> GaussianAtom:
    # Half a turn off the axes, so that no direction coincides with the pixel grid's.
    angle = math.pi * (index + 0.5) / _RIDGE_COUNT
    sine, cosine = math.sin(angle), math.cos(angle)
    along = np.maximum(RIDGE_LENGTH * lateral, 3.0) * (sine, cosine)
    across = np.maximum(RIDGE_WIDTH * lateral, 0.5) * (cosine, -sine)
    main = int(math.pi / 4 + 0.01 > angle or angle > 3 * math.pi / 4 - 0.01)
    steps = [_step(RIDGE_WIDTH * lateral.min(), 1.0)] * 2
    steps[main] = min(max(_step(abs(along[main]), 0.7), 4), longest_step)
    name = f"ridge {math.degrees(angle):.0f}°"
    return GaussianAtom(name, "filaments", np.c_[along, across], 0.0, (steps[0], steps[1]))
