"""Each channel's blur, once its pixels have been seen: adapted, estimated or doubted."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.choosing import Sample
from napari_sparse_rl.errors import InputError
from napari_sparse_rl.findings import about_psf
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.fitting.aberration import found_together, is_adaptable
from napari_sparse_rl.fitting.doubts import contradicting_axis, is_upside_down
from napari_sparse_rl.fitting.estimate import Hints, estimated, estimated_kernel
from napari_sparse_rl.fitting.found import PsfFit
from napari_sparse_rl.fitting.kernels import kernels_of
from napari_sparse_rl.fitting.narrower import share_that_fits
from napari_sparse_rl.fitting.patches import Slab, sample_slabs
from napari_sparse_rl.fitting.spherical import Seen
from napari_sparse_rl.fitting.too_wide import narrowed, needed_narrowing
from napari_sparse_rl.fitting.wording import about_aberration, about_depth, widths_text
from napari_sparse_rl.jobs.preparing.inspecting import Inspected
from napari_sparse_rl.jobs.preparing.psfs import (
    ESTIMATE,
    FROM_OPTICS,
    Psf,
    model_spacing_um,
    optics_of,
    spacing_um,
)
from napari_sparse_rl.jobs.preparing.volumes import Source
from napari_sparse_rl.monitor import Monitor
from napari_sparse_rl.psf.models import psf_for_image
from napari_sparse_rl.psf.optics import DEPTH_UNKNOWN, OPTICS_FIELDS, is_mismatched
from napari_sparse_rl.psf.widths import fwhm
from napari_sparse_rl.settings import Settings

_USUAL_ASPECT = 2.5
_MOST_POOLED = 4
_FEWEST_PLANES_TO_ESTIMATE = 5


@dataclass(frozen=True, eq=False)
class Fitted:
    blurring: Blurring
    fit: PsfFit
    record: str | None
    """For `Settings.psf_fit`."""
    findings: tuple[Finding, ...]
    may_be_too_wide: bool = False
    """The spectrum has let it pass, and no record says that trials have."""


@dataclass(frozen=True, eq=False)
class Unfitted:
    """A channel with the PSF that it has before its pixels are asked."""

    source: Source
    psf: Psf
    blurring: Blurring
    inspected: Inspected
    asked: Settings

    @property
    def known(self) -> Settings:
        return self.inspected.settings

    @property
    def spacing_um(self) -> tuple[float | None, ...]:
        return spacing_um(self.source.space_letters, self.known)

    @property
    def is_stack(self) -> bool:
        return len(self.source.volume_shape) == 3 and min(self.source.volume_shape) > 1

    @property
    def is_deep(self) -> bool:
        return self.is_stack and self.source.volume_shape[0] >= _FEWEST_PLANES_TO_ESTIMATE

    @property
    def is_modelled_stack(self) -> bool:
        return self.psf.origin == FROM_OPTICS and self.is_stack

    @cached_property
    def hints(self) -> Hints:
        plane, row, column = (None, None, *self.spacing_um)[-3:]
        height = row / column if row and column else 1.0
        if self.source.space_letters in ("ZX", "ZY") and row and column:
            height /= _USUAL_ASPECT
        optics = {name: getattr(self.known, name) for name in OPTICS_FIELDS}
        return Hints((plane, row, column), height, optics)

    @cached_property
    def slabs(self) -> list[Slab]:
        if self.inspected.volume.flaws.is_processed or self.known.blur == "keep":
            return []
        widths = fwhm(self.blurring.kernel)
        if self.psf.origin == ESTIMATE:
            widths = (3.0,) * (3 if self.is_deep else min(len(widths), 2))
        unclipped = self.known.black_level, self.known.saturation
        return sample_slabs(self.inspected.volume, widths, self.hints.row_height, unclipped)

    @property
    def basis(self) -> tuple[object, ...]:
        """All that a fit starts from, but for the pixels."""
        known = self.known
        if self.psf.origin not in (FROM_OPTICS, ESTIMATE):
            return np.round(fwhm(self.blurring.kernel), 1).tolist(), known.check_psf
        stated = {name: value for name, value in self.hints.optics.items() if value is not None}
        switches = known.adapt_psf, known.follow_depth, known.check_psf
        return self.psf.origin, self.spacing_um, stated, switches

    def widths(self, blurring: Blurring) -> str:
        return widths_text(blurring.kernel, self.spacing_um, self.source.space_letters)


def fitted(channels: Sequence[Unfitted]) -> list[Fitted]:
    """Channels whose optics state the same sample pool their evidence."""
    recorded = [PsfFit.recorded(channel.known.psf_fit, channel.basis) for channel in channels]
    groups: dict[tuple[object, ...], list[int]] = {}
    for at, channel in enumerate(channels):
        if channel.is_modelled_stack and recorded[at] is None:
            groups.setdefault(_sample_of(channel), []).append(at)
    fits: dict[int, PsfFit] = {}
    for group in groups.values():
        asked = group[:: math.ceil(len(group) / _MOST_POOLED)]
        fits |= dict.fromkeys(group, _aberration([channels[at] for at in asked]))
    results = []
    for at, channel in enumerate(channels):
        results.append(_fitted(channel, recorded[at], fits.get(at)))
        vars(channel).pop("slabs", None)  # or memory would grow with the number of channels
    return results


def _sample_of(channel: Unfitted) -> tuple[object, ...]:
    known, optics = channel.known, optics_of(channel.known)
    shared = ("na", "immersion_index", "sample_index", "depth_um", "z_direction")
    switches = known.adapt_psf, known.follow_depth, is_adaptable(optics)
    return *(getattr(optics, name) for name in shared), *switches


def _aberration(channels: Sequence[Unfitted]) -> PsfFit:
    first = channels[0]
    known = first.known
    if not (known.adapt_psf or (known.follow_depth and is_mismatched(optics_of(known)))):
        return PsfFit()
    seen = [
        Seen(
            optics_of(own.known),
            model_spacing_um(own.source, own.known),
            own.slabs,
            own.source.volume_shape[0],
        )
        for own in channels
    ]
    return found_together(
        seen,
        adapt=known.adapt_psf,
        follow_depth=known.follow_depth,
        index_is_given=first.asked.sample_index is not None,
    )


def _fitted(channel: Unfitted, recorded: PsfFit | None, aberration: PsfFit | None) -> Fitted:
    fit, known, blurring = recorded or aberration or PsfFit(), channel.known, channel.blurring
    shape, findings = channel.source.volume_shape, list(channel.psf.findings)
    if channel.psf.origin == ESTIMATE:
        fit = recorded or estimated(channel.slabs, channel.hints, is_stack=channel.is_deep)
        kernel = estimated_kernel(fit, channel.hints)
        blurring = replace(Blurring.exactly(kernel, shape, known.dtype), findings=())
        text = f"The PSF is an estimate from the image, kept narrow: {channel.widths(blurring)}."
        return Fitted(blurring, fit, fit.text(channel.basis), (about_psf.PSF_ESTIMATED(text),))
    if channel.psf.array is None:
        return Fitted(blurring, fit, None, tuple(findings))
    if channel.is_modelled_stack:
        blurring, findings = _of_optics(channel, fit)
    if is_doubted := known.check_psf and recorded is None:
        fit = replace(fit, **needed_narrowing(channel.slabs, blurring))
    if fit.narrowed_z * fit.narrowed_xy < 1:
        blurring, finding = _narrowed(channel, blurring, fit)
        findings, is_doubted = [*findings, finding], False
    if known.check_psf and channel.psf.origin != FROM_OPTICS:
        findings += _doubts(channel, blurring)
    is_fitted = known.check_psf or known.adapt_psf or known.follow_depth
    record = fit.text(channel.basis) if is_fitted else None
    return Fitted(blurring, fit, record, tuple(findings), is_doubted)


def tried(channel: Unfitted, found: Fitted, monitor: Monitor) -> tuple[Fitted, Sample]:
    """`found`, narrowed if trial runs refute its width, and the sample to choose from."""
    volume = channel.inspected.volume
    sample = Sample.of(volume, found.blurring, channel.known)
    share = share_that_fits(sample, found.blurring, monitor) if found.may_be_too_wide else 1.0
    if share == 1:
        return found, sample
    fit = replace(found.fit, narrowed_z=share, narrowed_xy=share)
    blurring, finding = _narrowed(channel, found.blurring, fit)
    found = Fitted(blurring, fit, fit.text(channel.basis), (*found.findings, finding))
    return found, Sample.of(volume, blurring, channel.known)


def _narrowed(channel: Unfitted, wide: Blurring, fit: PsfFit) -> tuple[Blurring, Finding]:
    blurring = narrowed(wide, fit, channel.source.volume_shape, channel.known.dtype)
    return blurring, about_psf.PSF_TOO_WIDE(
        f"The PSF is too wide: at {channel.widths(wide)} it does not fit the image's finest "
        f"detail. It was narrowed to {channel.widths(blurring)}."
    )


def _of_optics(channel: Unfitted, fit: PsfFit) -> tuple[Blurring, list[Finding]]:
    known, blurring, shape = channel.known, channel.blurring, channel.source.volume_shape
    optics, spacing = optics_of(known), model_spacing_um(channel.source, known)
    findings = [f for f in channel.psf.findings if fit.index is None or f != DEPTH_UNKNOWN]
    if fit.changes_optics:
        kernel, by_depth = kernels_of(optics, fit, spacing, shape)
        blurring = Blurring.exactly(kernel, shape, known.dtype, by_depth)
        before, after = channel.widths(channel.blurring), channel.widths(blurring)
        findings += about_aberration(optics, fit, before, after)
    sought, varies = known.follow_depth and bool(optics.depth_um), blurring.by_depth is not None
    findings += about_depth(optics, fit, spacing[0], was_sought=sought, varies=varies)
    return blurring, findings


def _doubts(channel: Unfitted, used: Blurring) -> Iterator[Finding]:
    """About a PSF that was given."""
    if is_upside_down(channel.slabs, used.kernel):
        text = "The PSF looks upside down: the image's blur trails the other way along Z."
        yield about_psf.PSF_UPSIDE_DOWN(text)
    source, kernel = channel.source, channel.blurring.kernel
    if source.space_letters not in ("YX", "ZYX") or None in channel.spacing_um[-kernel.ndim :]:
        return
    with contextlib.suppress(InputError):  # the optics are incomplete, or at odds with themselves
        optics = optics_of(channel.known)
        if optics.modality == "sted" or kernel.ndim < 2 or 1 in kernel.shape:
            return
        spacing = model_spacing_um(source, channel.known)[-kernel.ndim :]
        ideal = psf_for_image(optics, spacing, np.minimum(kernel.shape[-len(spacing) :], 32))
        if found := contradicting_axis(kernel, ideal, source.space_letters):
            yield about_psf.PSF_CONTRADICTS_OPTICS(
                f"The PSF contradicts the optics: along {found[0]} it is {found[1]:.2g} times as "
                "wide as they would make it."
            )
