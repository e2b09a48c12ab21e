"""PSFs computed from the optics: their size, and their integral over each voxel."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse, special

from napari_sparse_rl.errors import InputError
from napari_sparse_rl.psf.diffraction import gauss_nodes, radial_psf, radial_step_um
from napari_sparse_rl.psf.optics import (
    TOWARDS_COVERSLIP,
    Optics,
    checked_spacing,
    diffraction_nyquist_um,
    is_mismatched,
    pinhole_radius_um,
    scan_direction,
    wavelengths_um,
)
from napari_sparse_rl.psf.widths import fwhm

# The automatic size is cut from a generous cylinder, whose reach is counted in diffraction lengths.
_AXIAL_LENGTHS = 8
_LATERAL_LENGTHS = 12
# The share of that cylinder's light that is kept, along the axis and then across it.
_KEPT_AXIALLY = 0.98
# For a plane and for a stack, by whether the microscope is widefield. Far from focus its cone is
# huge, and so faint that it acts as an even background.
_KEPT_LATERALLY = {False: (0.995, 0.97), True: (0.98, 0.9)}
_FADING = (0.5, 1.5)  # from where to where, in units of the reach along Z
_MOST_VOXELS = 2**29


def psf_from_optics(
    optics: Optics, spacing_um: Iterable[float], *, shape: Iterable[int] | None = None
) -> np.ndarray:
    """Compute the PSF of a microscope, integrated over each voxel.

    Parameters
    ----------
    optics
        The microscope.
    spacing_um
        The voxel size as (Z, Y, X), or as (Y, X) for the focal plane alone.
        Z grows with the depth in the sample, unless the optics give another direction.
    shape
        The size of the result. By default, the smallest that holds the light that matters.

    Returns
    -------
    numpy.ndarray
        Float32 with sum 1, and its peak at index `n // 2` of each axis.
    """
    spacing = _plausible_spacing(optics, spacing_um)
    if shape is None:
        return _psf(optics, spacing, (_MOST_VOXELS,) * len(spacing), trim=True)
    return _psf(optics, spacing, _checked_shape(shape, spacing), trim=False)


def psf_for_image(
    optics: Optics, spacing_um: Iterable[float], image_shape: Iterable[int]
) -> np.ndarray:
    """The PSF of automatic size, reaching no farther than across an image of this shape."""
    spacing = _plausible_spacing(optics, spacing_um)
    largest = tuple(2 * n - 1 for n in _checked_shape(image_shape, spacing))
    psf = _psf(optics, spacing, largest, trim=True)
    if optics.modality != "widefield" or psf.ndim < 3 or len(psf) == largest[0]:
        return psf
    # Every plane holds as much light, so a cut would draw flat edges through a thick specimen.
    start, end = (share * (len(psf) // 2) for share in _FADING)
    reach = min(int(end), largest[0] // 2)
    psf = _psf(optics, spacing, (2 * reach + 1, *psf.shape[1:]), trim=False)
    faded = np.clip((np.abs(np.arange(-reach, reach + 1)) - start) / (end + 1 - start), 0, 1)
    psf *= np.cos(np.pi / 2 * faded, dtype=np.float32)[:, None, None] ** 2
    psf /= psf.sum(dtype=np.float64)
    return psf


def best_focus_um(optics: Optics, spacing_um: tuple[float, ...]) -> float:
    """How far the objective has moved from the coverslip when a point at the depth is brightest."""
    dz, dy, dx = spacing_um
    return _best_focus(optics, dz, math.sqrt(dy * dx / math.pi))[0]


def power_passed(
    optics: Optics, spacing_um: tuple[float, ...], axial: np.ndarray, lateral: np.ndarray
) -> np.ndarray:
    """|OTF|², unscaled, at frequencies in cycles per plane (rows) and per column (columns).

    It is far quicker than a PSF on voxels. What the Z step folds back is included.
    """
    dz, _, dx = spacing_um
    length, width = _diffraction_lengths_um(optics)
    near, far = _focus_range_um(optics)
    focus_um = np.arange(near - 6 * length, far + 6 * length, 0.9 * optics.nyquist_um[0])
    reach_um = min(_lit_radius_um(optics, np.ptp(focus_um) / 4, 2), 12 * width)
    profiles = radial_psf(optics, focus_um, reach_um)
    radii_um = np.arange(profiles.shape[1]) * radial_step_um(optics)
    # A sharp cut through the cone of light would ring.
    areas = radii_um * np.sin(np.pi / 2 * np.minimum(3 - 3 * radii_um / radii_um[-1], 1)) ** 2
    by_plane = (profiles * areas) @ special.j0(2 * np.pi * np.outer(radii_um, lateral / dx))
    power = np.zeros((len(axial), len(lateral)))
    for cycles in (axial, axial - 1):
        gain = np.sinc(cycles) * (np.abs(cycles) < dz / (2 * optics.nyquist_um[0]))
        waves = gain[:, None] * np.exp(2j * np.pi * np.outer(cycles / dz, focus_um))
        power += np.abs(waves @ by_plane) ** 2
    return np.asarray(power * np.sinc(lateral) ** 2)


def model_widths_nm(optics: Optics) -> tuple[float, float, float]:
    """The full widths at half maximum along Z, Y and X, for vanishingly small voxels."""
    optics = replace(optics, sheet_angle_deg=None)
    axial_um, lateral_um = (size / 4 for size in optics.nyquist_um)
    z, _, _ = fwhm(psf_from_optics(optics, (axial_um, lateral_um, lateral_um), shape=(401, 1, 1)))
    y, x = fwhm(psf_from_optics(optics, (lateral_um, lateral_um), shape=(81, 81)))
    return 1000 * axial_um * z, 1000 * lateral_um * y, 1000 * lateral_um * x


def _psf(
    optics: Optics, spacing: tuple[float, ...], shape: tuple[int, ...], *, trim: bool
) -> np.ndarray:
    """The PSF of this shape or, with `trim`, of at most this shape."""
    dz, dy, dx = (0.0, *spacing)[-3:]
    nz, ny, nx = (1, *shape)[-3:]
    dz, drift_um = (dz * share for share in scan_direction(optics))
    focus_um, axial_reach_um = _best_focus(optics, dz, math.sqrt(dy * dx / math.pi))
    if trim and dz:
        nz = min(nz, 2 * math.ceil(axial_reach_um / dz) + 1)
    if not trim:
        _check_size((nz, ny, nx))
    radius_um = min(
        math.hypot((ny // 2 + 0.5) * dy, (nx // 2 + 0.5) * dx) + abs(drift_um) * (nz // 2),
        _lit_radius_um(optics, (nz // 2 + 0.5) * dz, _LATERAL_LENGTHS if trim else 200),
    )
    nodes, weights = gauss_nodes(dz / (2 * optics.nyquist_um[0]))
    middle = (nz - 1) // 2 if optics.z_direction == TOWARDS_COVERSLIP else nz // 2
    positions = focus_um + (np.arange(nz)[:, None] - middle + nodes) * dz
    fine = radial_psf(optics, positions.ravel(), radius_um)
    if sheet_um := _sheet_um(optics):
        fine *= 0.5 ** np.square(2 * (positions.reshape(-1, 1) - focus_um) / sheet_um)
    profiles = np.einsum("zsr,s->zr", fine.reshape(nz, len(nodes), -1), weights)
    if optics.z_direction == TOWARDS_COVERSLIP:
        profiles = profiles[::-1]
    drifts_um = (drift_um, 0.0) if optics.sheet_scan_axis == "y" else (0.0, drift_um)
    if trim:
        profiles, reach_um = _light_that_matters(optics, profiles)
        ny, nx = (
            min(n, 2 * math.ceil((reach_um + abs(drift) * (len(profiles) // 2)) / size - 0.5) + 1)
            for n, size, drift in zip((ny, nx), (dy, dx), drifts_um, strict=True)
        )
        _check_size((len(profiles), ny, nx))
    if drift_um:
        psf = _on_drifting_pixels(optics, profiles, (dy, dx), (ny, nx), drifts_um)
    else:
        psf = _on_pixels(optics, profiles, (dy, dx), (ny, nx))
    psf /= psf.sum(dtype=np.float64)
    return psf if dz else psf[0]


def _diffraction_lengths_um(optics: Optics) -> tuple[float, float]:
    """About how far the first dark place is from the focus, along the axis and across it."""
    axial, lateral = (size * len(wavelengths_um(optics)) for size in diffraction_nyquist_um(optics))
    return 2 * axial, 2.44 * lateral


def _sheet_um(optics: Optics) -> float | None:
    return optics.sheet_thickness_um if optics.modality == "light_sheet" else None


def _cone_slope(optics: Optics) -> float:
    return optics.na / math.sqrt(optics.immersion_index**2 - optics.na**2)


def _lit_radius_um(optics: Optics, defocus_um: float, lengths: float) -> float:
    """The radius of the cone of light, with a margin for diffraction."""
    return defocus_um * min(_cone_slope(optics), 4) + lengths * _diffraction_lengths_um(optics)[1]


def _focus_range_um(optics: Optics) -> tuple[float, float]:
    """Paraxial and steep rays come to a focus at different positions; the peak lies between."""
    n1 = optics.immersion_index
    n2 = optics.sample_index or n1
    steep = min(optics.na, 0.9 * n2)
    ratios = (n1 / n2, math.sqrt((n1**2 - steep**2) / (n2**2 - steep**2)))
    near, far = sorted((optics.depth_um or 0.0) * ratio for ratio in ratios)
    return near, far


def _best_focus(optics: Optics, dz_um: float, pixel_radius_um: float) -> tuple[float, float]:
    """The focus position at which the central voxel is brightest, and the axial reach from it."""
    length = _diffraction_lengths_um(optics)[0]
    reach = max(_AXIAL_LENGTHS * length, 4 * pinhole_radius_um(optics) / _cone_slope(optics))
    reach = min(reach, 1.5 * (_sheet_um(optics) or math.inf))
    if not is_mismatched(optics):
        return 0.0, reach
    near, far = _focus_range_um(optics)
    step = length / 32
    positions = np.arange(near - 2 * length - dz_um, far + 2 * length + dz_um, step)
    profiles = radial_psf(optics, positions, pixel_radius_um)
    rings = np.arange(profiles.shape[1]) + 0.125
    inside = np.clip(pixel_radius_um / radial_step_um(optics) + 0.625 - rings, 0, 1)
    brightness = ndimage.uniform_filter1d(profiles @ (rings * inside), int(dz_um / step) | 1)
    focus = float(positions[np.argmax(brightness)])
    lit = positions[brightness > 0.05 * brightness.max()]
    return focus, max(reach, float(np.abs(lit - focus).max()))


def _light_that_matters(optics: Optics, profiles: np.ndarray) -> tuple[np.ndarray, float]:
    """The planes to keep, and the radius to keep in µm."""
    rings = np.arange(profiles.shape[1])
    middle = len(profiles) // 2
    by_defocus = np.bincount(np.abs(np.arange(len(profiles)) - middle), profiles @ rings)
    reach = _count_holding(by_defocus, _KEPT_AXIALLY)
    profiles = profiles[middle - reach : middle + reach + 1]
    in_plane, in_stack = _KEPT_LATERALLY[optics.modality == "widefield"]
    share = in_stack if reach else in_plane
    return profiles, _count_holding(profiles.sum(0) * rings, share) * radial_step_um(optics)


def _count_holding(light: np.ndarray, share: float) -> int:
    return int(np.searchsorted(np.cumsum(light), share * light.sum()))


def _on_pixels(
    optics: Optics, profiles: np.ndarray, pixel_um: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    """Radial profiles averaged over each pixel. One quadrant is computed, and mirrored."""
    step, radii = radial_step_um(optics), profiles.shape[1]
    rules = [gauss_nodes(size / (2 * optics.nyquist_um[1])) for size in pixel_um]
    y, x = (
        (np.arange(min(n // 2, math.ceil(radii * step / size)) + 1)[:, None] + nodes) * size / step
        for n, size, (nodes, _) in zip(shape, pixel_um, rules, strict=True)
    )
    weights = np.outer(rules[0][1], rules[1][1])
    by_radius = np.pad(profiles.T, ((0, 2), (0, 0)))  # dark beyond the last radius
    starts = np.arange(len(x) + 1) * 2 * weights.size
    quadrant = np.zeros((len(profiles), shape[0] // 2 + 1, shape[1] // 2 + 1), np.float32)
    for row, heights in enumerate(y):
        radius = np.minimum(np.hypot(heights[:, None], x[:, None, :]), radii)
        inner = radius.astype(np.intp)
        shares = np.stack([(inner + 1 - radius) * weights, (radius - inner) * weights], -1)
        columns = np.stack([inner, inner + 1], -1)
        averaging = sparse.csr_array((shares.ravel(), columns.ravel(), starts), (len(x), radii + 2))
        quadrant[:, row, : len(x)] = (averaging @ by_radius).T
    rows, columns = (np.abs(np.arange(n) - n // 2) for n in shape)
    return quadrant.take(rows, 1).take(columns, 2)


def _on_drifting_pixels(
    optics: Optics,
    profiles: np.ndarray,
    pixel_um: tuple[float, float],
    shape: tuple[int, int],
    drifts_um: tuple[float, float],
) -> np.ndarray:
    """As `_on_pixels`, with the axis moving by `drifts_um` from each plane to the next."""
    radii = np.arange(profiles.shape[1]) * radial_step_um(optics)
    rules = [gauss_nodes(size / (2 * optics.nyquist_um[1])) for size in pixel_um]
    psf = np.empty((len(profiles), *shape), np.float32)
    for plane, profile in enumerate(profiles):
        y, x = (
            (np.arange(n)[:, None] - n // 2 + nodes) * size - drift * (plane - len(psf) // 2)
            for n, size, drift, (nodes, _) in zip(shape, pixel_um, drifts_um, rules, strict=True)
        )
        light = np.interp(np.hypot(y[:, :, None, None], x), radii, profile, right=0)
        psf[plane] = np.einsum("yaxb,a,b->yx", light, rules[0][1], rules[1][1])
    return psf


def _plausible_spacing(optics: Optics, spacing_um: Iterable[float]) -> tuple[float, ...]:
    if not isinstance(optics, Optics):
        raise InputError(f"optics must be an Optics value, not {optics!r}.")
    spacing = checked_spacing(spacing_um)
    axial, lateral = _diffraction_lengths_um(optics)
    limits = (max(40.0, 20 * axial), 60 * lateral, 60 * lateral)[-len(spacing) :]
    for axis, size, limit in zip("ZYX"[-len(spacing) :], spacing, limits, strict=True):
        if size > limit:
            raise InputError(
                f"spacing_um gives a voxel size of {size:g} µm along {axis}, far too large for "
                f"an NA of {optics.na:g}. If that is in nm, give {size / 1000:g}."
            )
    return spacing


def _checked_shape(shape: Any, spacing: tuple[float, ...]) -> tuple[int, ...]:
    try:
        lengths = tuple(operator.index(n) for n in shape)
    except TypeError:
        lengths = ()
    if len(lengths) != len(spacing) or min(lengths) < 1:
        raise InputError(
            f"shape must be {len(spacing)} whole numbers of at least 1, one for each value of "
            f"spacing_um, not {shape!r}."
        )
    return lengths


def _check_size(shape: tuple[int, int, int]) -> None:
    if math.prod(shape) > _MOST_VOXELS:
        raise InputError(
            f"A PSF of shape {shape} would take {math.prod(shape) * 4 / 1e9:.3g} GB. "
            "Check spacing_um, or give a smaller shape."
        )
