"""Finding a channel's flaws, each before the measurements that it would spoil."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.findings import about_data
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.findings.wording import percent, rounded
from napari_sparse_rl.inspection.clipping import is_clipped, piled_up_floor, saturation_level
from napari_sparse_rl.inspection.crops import Crop, brightest_part, observed_pixels, sample_crops
from napari_sparse_rl.inspection.defects import DefectRule
from napari_sparse_rl.inspection.detector import Detector, estimate_detector, find_saturation
from napari_sparse_rl.inspection.flaws import Flaws, MendedVolume, Moment
from napari_sparse_rl.inspection.flicker import plane_gains
from napari_sparse_rl.inspection.lines import line_offset_px
from napari_sparse_rl.inspection.processing import is_noise_free
from napari_sparse_rl.machinery.threads import parallel_map
from napari_sparse_rl.settings import Settings
from napari_sparse_rl.solver.observation import negative_spread

_FLICKER_WINDOW_VOXELS = 2_000_000
_UNCHANGED = about_data.UNCHANGED(
    "Restoring what is deconvolved or denoised would harm it, so it is returned as it is."
)
_SHARP_SPOT = 3.0  # as of a Gaussian of 0.6 pixels


@dataclass(frozen=True, eq=False)
class Survey:
    flaws: Flaws
    settings: Settings
    """With the saturation and the black level that were found."""
    findings: tuple[Finding, ...]


def survey(
    volumes: Mapping[Moment, Any],
    typical: Moment,
    settings: Settings,
    kernel: np.ndarray | None = None,
    processed: str | None = None,
) -> Survey:
    """The flaws of a channel, from its `typical` volume. `processed` is what its header says."""
    crops = sample_crops(volumes[typical])
    negative_spread(np.concatenate([crop.values for crop in crops]))
    flaws = Flaws(masks_padding=settings.mask_padding, saturation=settings.saturation or math.inf)
    unpadded = _mended(crops, flaws)
    if not any(np.isfinite(crop.values).any() for crop in unpadded):
        return Survey(Flaws(), settings, ())  # all one value: there is nothing to tell padding from
    if settings.saturation is None:
        settings = replace(settings, saturation=_saturation(crops, unpadded, settings))
    flaws = replace(flaws, saturation=settings.saturation or math.inf)
    pixels, findings = observed_pixels(unpadded, settings.saturation), []
    if settings.align_lines:
        even = [values[:, crop.corner[1] % 2 :] for values, crop in zip(pixels, crops, strict=True)]
        flaws = replace(flaws, line_offset_px=line_offset_px(even))
    if flaws.line_offset_px:
        apart = f"{abs(flaws.line_offset_px):g} pixels apart"
        text = f"Odd and even lines lie {apart}, as a bidirectional scan can leave them."
        findings.append(about_data.LINE_OFFSET(f"{text} They were aligned."))
        pixels = observed_pixels(_mended(crops, flaws), settings.saturation)

    detector = estimate_detector(pixels, measure_correlation=True)
    if settings.detect_processing and (found := _processing(unpadded, detector, kernel, processed)):
        return Survey(Flaws(is_processed=True), settings, (found, _UNCHANGED))
    if not detector.is_smooth:
        if settings.mask_defects:
            flaws = replace(flaws, defect_rule=_defect_rule(unpadded, detector, kernel))
        if settings.detect_clipping and settings.black_level is None:
            settings = replace(settings, black_level=_black_level(pixels, settings))
    if settings.black_level is not None:
        flaws = replace(flaws, black_level=settings.black_level)
        findings += _black_findings(unpadded, settings.black_level)
    if settings.correct_flicker:
        flaws = _with_flicker(flaws, volumes, typical, pixels, detector)
    if flaws.plane_gains:
        spread = percent(float(np.std(np.concatenate([*flaws.plane_gains.values()]))))
        text = f"The planes flicker: their brightness jumps by about {spread}."
        findings.append(about_data.FLICKER(f"{text} That was divided out."))
    return Survey(flaws, settings, tuple(findings))


def _mended(crops: list[Crop], flaws: Flaws) -> list[Crop]:
    return parallel_map(lambda i: Crop(flaws.mended(*crops[i]).values, crops[i].corner), len(crops))


def _saturation(crops: list[Crop], unpadded: list[Crop], settings: Settings) -> float | None:
    pixels = observed_pixels(unpadded, None)
    if settings.detect_clipping and (level := saturation_level(pixels)) is not None:
        return level
    level = find_saturation([crop.values for crop in crops])
    is_seen = level is not None and any((values == level).any() for values in pixels)
    return level if is_seen else None  # or it is padding


def _processing(
    crops: list[Crop], detector: Detector, kernel: np.ndarray | None, processed: str | None
) -> Finding | None:
    if processed:
        sign = f"The file says that this image was deconvolved or denoised already ({processed})."
    elif detector.lacks_noise and (
        kernel is None or not is_noise_free(brightest_part(crops, 250_000).values, kernel)
    ):
        sign = "This image looks deconvolved or denoised already: it lacks a detector's noise."
    else:
        return None
    return about_data.PROCESSED(sign)


def _defect_rule(crops: list[Crop], detector: Detector, kernel: np.ndarray | None) -> DefectRule:
    rule = DefectRule(detector.gain, detector.zero_level, detector.dim_variance)
    if kernel is not None and min(as_triple(kernel.shape, 1)[1:]) > 1:
        plane = kernel.reshape(as_triple(kernel.shape, 1))[len(kernel) // 2 * (kernel.ndim == 3)]
        y, x = (n // 2 for n in plane.shape)
        lift = min(plane[y, x + 1], plane[y + 1, x]) / max(plane[y, x], 1e-30)
        if lift < 0.2:
            return replace(rule, finds_single_voxels=False)
        if lift > 0.5:
            rule = replace(rule, isolation=10.0, finds_clusters=bool(lift > 0.68))
    # Whatever the PSF says: among many spots that are nearly as sharp, the sharpest are real too.
    if min(crops[0].values.shape[1:]) < 5:
        return rule
    plain = replace(rule, finds_clusters=False)
    planes = [(crop.values, z) for crop in crops for z in range(len(crop.values))]
    planes = planes[:: len(planes) // 48 + 1]
    sharpness = np.concatenate(parallel_map(lambda i: plain.peaks(*planes[i])[2], len(planes)))
    isolated = np.count_nonzero(sharpness > rule.isolation)
    nearly = np.count_nonzero(sharpness > _SHARP_SPOT) - isolated
    return replace(rule, finds_single_voxels=bool(nearly <= 2 + 0.3 * isolated))


def _black_level(pixels: list[np.ndarray], settings: Settings) -> float | None:
    if (floor := piled_up_floor(pixels)) is None:
        return None
    above = [np.where(crop > floor, crop, np.nan) for crop in pixels]
    detector = estimate_detector(above, settings.measure_correlation)
    return floor if is_clipped(floor, detector) else None


def _black_findings(crops: list[Crop], level: float) -> list[Finding]:
    share = float(np.mean([np.mean(crop.values <= level) for crop in crops]))
    text = (
        f"The black level is too high: about {percent(share)} of the voxels are clipped at "
        f"{rounded(level)}. They are taken to be at most that bright."
    )
    return [about_data.BLACK_LEVEL(text)] if share else []


def _with_flicker(
    flaws: Flaws,
    volumes: Mapping[Moment, Any],
    typical: Moment,
    pixels: list[np.ndarray],
    detector: Detector,
) -> Flaws:
    shape = tuple(volumes[typical].shape)
    if len(shape) < 3 or shape[0] < 3:
        return flaws
    side = max(math.isqrt(_FLICKER_WINDOW_VOXELS // shape[0]), 32)
    box = (slice(None), *(slice(max(n - side, 0) // 2, (n + side) // 2) for n in shape[1:]))
    # Read noise lowers the level of zero variance far below that of no light.
    values = np.concatenate([crop[np.isfinite(crop)][::7] for crop in pixels])
    darkest, usual = np.quantile(values, (0.01, 0.5)).tolist() if len(values) else (0.0, 0.0)
    zero_level = max(detector.zero_level, darkest - 2 * (usual - darkest))
    plain = Flaws(masks_padding=flaws.masks_padding, saturation=flaws.saturation)

    def gains_of(moment: Moment) -> np.ndarray | None:
        return plane_gains(MendedVolume(volumes[moment], plain)[box], zero_level)

    if (first := gains_of(typical)) is None:
        return flaws
    found = {moment: first if moment == typical else gains_of(moment) for moment in volumes}
    gains = {moment: own for moment, own in found.items() if own is not None}
    return replace(flaws, plane_gains=gains, zero_level=zero_level)
