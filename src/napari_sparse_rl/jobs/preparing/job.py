"""Making every choice for an image, once per channel."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.choosing import choose
from napari_sparse_rl.auto.recipe import Recipe
from napari_sparse_rl.auto.risk import STAGE
from napari_sparse_rl.dictionaries.base import Dictionary
from napari_sparse_rl.errors import InputError
from napari_sparse_rl.findings.about_run import TRANSMITTED
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.fitting.found import PsfFit
from napari_sparse_rl.jobs.preparing.contradictions import contradictions
from napari_sparse_rl.jobs.preparing.fitting import Fitted, Unfitted, fitted, tried
from napari_sparse_rl.jobs.preparing.inspecting import inspect_channel
from napari_sparse_rl.jobs.preparing.psfs import (
    ESTIMATE,
    Psf,
    as_asked,
    channel_psf,
    require_optics,
    spacing_um,
    with_header_values,
)
from napari_sparse_rl.jobs.preparing.volumes import Source
from napari_sparse_rl.machinery.blas import single_threaded_blas
from napari_sparse_rl.machinery.threads import cancellable, use_threads
from napari_sparse_rl.monitor import Monitor, Progress
from napari_sparse_rl.psf.optics import Optics
from napari_sparse_rl.settings import Settings

T = TypeVar("T")
GivenPsf = Psf | Optics | None

_TRANSMITTED = TRANSMITTED("Transmitted light is passed through unchanged.")


@dataclass(frozen=True, eq=False)
class ChannelJob:
    """`recipe` is None for transmitted light, which is passed through."""

    name: str
    asked: Settings
    """What the user gave, with the PSF and the dictionary as text."""
    settings: Settings
    """`asked`, completed from the header and from the data."""
    psf: Psf
    recipe: Recipe | None
    findings: tuple[Finding, ...] = ()
    fit: PsfFit = field(default_factory=PsfFit)

    @property
    def used_psf(self) -> np.ndarray | None:
        """On the image's grid, at the middle plane. None where no blur is undone."""
        if self.recipe is None or self.recipe.kernel.size == 1:
            return None
        return self.recipe.kernel.astype(self.settings.dtype)


@dataclass(frozen=True, eq=False)
class Job:
    """An image and all choices for it. They hold for every tile, time point and preview."""

    source: Source
    channels: tuple[ChannelJob, ...]
    threads: int | None = None

    @property
    def recipes(self) -> list[Recipe]:
        return [channel.recipe for channel in self.channels if channel.recipe is not None]

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(channel.settings.dtype for channel in self.channels))

    @property
    def component_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for recipe in self.recipes for n in recipe.component_names))


def prepare(
    source: Source,
    settings: Settings | Sequence[Settings],
    *,
    psf: GivenPsf | Sequence[GivenPsf] = None,
    dictionary: Dictionary | None = None,
    threads: int | None = None,
    monitor: Monitor | None = None,
) -> Job:
    """Find each channel's PSF, and choose from its data what the settings leave open."""
    given = per_channel(psf, source, "PSFs")
    asked = [
        _with_optics(own, item) if isinstance(item, Optics) else own
        for own, item in zip(per_channel(settings, source, "settings"), given, strict=True)
    ]
    source = as_asked(source, asked)
    arrays = [item if isinstance(item, Psf) else None for item in given]
    restored = [index for index, channel in enumerate(source.channels) if not channel.transmitted]
    modelled = [index for index in restored if not arrays[index] and asked[index].psf is None]
    require_optics(source, {index: asked[index] for index in modelled})
    with use_threads(threads):
        # All PSFs first, so that a bad one is refused before any long work.
        psfs = {
            index: channel_psf(source, index, asked[index], arrays[index]) for index in restored
        }
        with cancellable(monitor), single_threaded_blas():
            unfitted = [_unfitted(source, index, asked[index], psfs[index]) for index in restored]
            fits = fitted(unfitted)
        chosen = {
            index: _chosen(index, channel, fit, dictionary, monitor or Monitor())
            for index, channel, fit in zip(restored, unfitted, fits, strict=True)
        }
    channels = (
        chosen.get(index) or _passed_through(source, index, own) for index, own in enumerate(asked)
    )
    return Job(source, tuple(channels), threads)


def per_channel(values: T | Sequence[T], source: Source, what: str) -> list[T]:
    listed: list[Any] = list(values) if isinstance(values, Sequence) else [values]
    if len(listed) == 1:
        return listed * len(source.channels)
    if source.channel is not None and source.channel < len(listed):
        return [listed[source.channel]]
    if len(listed) != len(source.channels):
        raise InputError(
            f"There are {what} for {len(listed)} channels, but {source.name} has "
            f"{len(source.channels)}. Give one for all channels, or one for each."
        )
    return listed


def _with_optics(settings: Settings, optics: Optics) -> Settings:
    values = asdict(optics)
    values["z_direction"] = optics.z_direction or settings.z_direction
    return replace(settings, psf=None, **values)


def _passed_through(source: Source, index: int, asked: Settings) -> ChannelJob:
    name = source.channels[index].name
    findings = (
        () if any(told.code == TRANSMITTED.code for told in source.findings) else (_TRANSMITTED,)
    )
    known = with_header_values(source, index, asked)
    return ChannelJob(name, asked, known, Psf(None, origin="transmitted light"), None, findings)


def _unfitted(source: Source, index: int, asked: Settings, psf: Psf) -> Unfitted:
    asked = replace(asked, psf=psf.setting)
    known = with_header_values(source, index, asked)
    blurring = Blurring.of(
        psf.array,
        source.volume_shape,
        known.dtype,
        spacing_um=spacing_um(source.space_letters, known),
        psf_spacing_um=psf.spacing_um,
    )
    kernel = None if psf.origin == ESTIMATE else blurring.kernel
    return Unfitted(source, psf, blurring, inspect_channel(source, index, known, kernel), asked)


def _chosen(
    index: int,
    channel: Unfitted,
    found: Fitted,
    dictionary: Dictionary | None,
    monitor: Monitor,
) -> ChannelJob:
    source, inspected = channel.source, channel.inspected
    text = channel.asked.dictionary if dictionary is None else dictionary.description
    if text and os.path.isfile(os.path.expanduser(text)):
        text = os.path.abspath(os.path.expanduser(text))
    asked = replace(channel.asked, dictionary=text)
    with cancellable(monitor), single_threaded_blas():
        monitor.report(Progress(STAGE, 0, 1))
        found, sample = tried(channel, found, monitor)
    recipe = choose(
        sample.changed(dictionary=text, psf_fit=found.record),
        found.blurring,
        dictionary=dictionary,
        spacing_um=channel.spacing_um,
        monitor=monitor,
    )
    doubts = contradictions(source, index, asked)
    findings = (*inspected.findings, *doubts, *found.findings, *recipe.findings)
    name = source.channels[index].name
    return ChannelJob(name, asked, recipe.settings, channel.psf, recipe, findings, found.fit)
