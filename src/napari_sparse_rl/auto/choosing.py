"""Resolve, from a few crops, every setting that the user left open."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_sparse_rl.auto.blurring import Blurring, Spacing
from napari_sparse_rl.auto.levels import Levels, resolve_levels
from napari_sparse_rl.auto.methods.guided import GuidedMethod
from napari_sparse_rl.auto.methods.published import PlainMethod, SparseMethod, VariationMethod
from napari_sparse_rl.auto.recipe import Method, Recipe
from napari_sparse_rl.dictionaries.base import Dictionary
from napari_sparse_rl.dictionaries.storage import dictionary_from_text, spacing_mismatch
from napari_sparse_rl.errors import InputError
from napari_sparse_rl.findings.about_data import NOT_WHOLE_NUMBERS
from napari_sparse_rl.findings.about_run import BLUR_KEPT, THIN_STACK
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.inspection.crops import Crop, sample_crops
from napari_sparse_rl.inspection.flaws import Flaws, MendedVolume
from napari_sparse_rl.machinery.blas import single_threaded_blas
from napari_sparse_rl.machinery.threads import cancellable
from napari_sparse_rl.monitor import Monitor
from napari_sparse_rl.settings import Settings
from napari_sparse_rl.solver.observation import negative_spread

_BLUR_KEPT = BLUR_KEPT(
    "With this PSF the model does not explain the data, so the result is a milder one: only noise "
    "was removed."
)
_THIN = THIN_STACK("The stack is so thin that the specimen was taken to go on above and below it.")


@dataclass(frozen=True, eq=False)
class Sample:
    """All that is known of one channel at one time before a method is chosen for."""

    shape: tuple[int, ...]
    flaws: Flaws
    crops: list[Crop]
    levels: Levels

    @classmethod
    def of(cls, volume: Any, blurring: Blurring, settings: Settings) -> Sample:
        """`volume` has one to three axes and may be lazy. A `MendedVolume` hands on its flaws."""
        shape = tuple(volume.shape)
        if not 1 <= len(shape) <= 3 or 0 in shape:
            raise InputError(f"An image of shape {shape} is empty or has more than three axes.")
        crops = sample_crops(volume)
        pixels = [crop.values for crop in crops]
        negative_spread(np.concatenate(pixels))
        flaws = volume.flaws if isinstance(volume, MendedVolume) else Flaws()
        return cls(shape, flaws, crops, resolve_levels(pixels, settings, blurring.resolution))

    def changed(self, **settings: Any) -> Sample:
        levels = replace(self.levels, settings=replace(self.levels.settings, **settings))
        return replace(self, levels=levels)


def choose(
    sample: Sample,
    blurring: Blurring,
    *,
    dictionary: Dictionary | None = None,
    spacing_um: Spacing = None,
    monitor: Monitor | None = None,
) -> Recipe:
    shape, flaws, crops, levels = sample.shape, sample.flaws, sample.crops, sample.levels
    settings, monitor = levels.settings, monitor or Monitor()
    if settings.method == "srl" and (dictionary or settings.dictionary):
        dictionary = dictionary or dictionary_from_text(settings.dictionary or "")
        settings = replace(settings, dictionary=dictionary.description)
    else:
        dictionary = None
    known = tuple(step for step in spacing_um or () if step is not None)

    with cancellable(monitor), single_threaded_blas():
        findings = blurring.findings + about_levels(levels, flaws)
        if dictionary and (mismatch := spacing_mismatch(dictionary, spacing_um)):
            findings += (mismatch,)

        def chosen(blurring: Blurring, settings: Settings) -> Recipe:
            method = _method(settings, dictionary, blurring)
            recipe = Recipe(
                settings,
                method,
                blurring,
                blurring.resolution,
                shape,
                known if len(known) == len(shape) else None,
                levels.bright_photons,
                findings,
                flaws,
                levels.is_correlated,
            )
            if flaws.is_processed:  # one iteration gives the layers among which its light is shared
                recipe = recipe.changed(iterations=1)
            if levels.is_smooth:  # no noise says when to stop, and the blur may be gone already
                iterations = method.cautious_iterations * 2.0**settings.sharpness
                recipe = recipe.filled(iterations=round(iterations))
            return method.chosen(recipe, crops, monitor)

        if settings.blur != "keep":
            recipe = chosen(blurring, settings)
            if recipe.settings.blur != "keep":
                return replace(recipe, findings=findings + (_THIN,) * recipe.is_thin)
            findings += (_BLUR_KEPT,)
        sharp = Blurring.of(None, shape, settings.dtype)
        return chosen(sharp, replace(settings, blur="keep"))


def about_levels(levels: Levels, flaws: Flaws) -> tuple[Finding, ...]:
    """Without what the flaws have caused, and name better."""
    if flaws.is_processed:
        return ()
    hidden = NOT_WHOLE_NUMBERS.code if flaws.changes_values else None
    return tuple(finding for finding in levels.findings if finding.code != hidden)


def _method(settings: Settings, dictionary: Dictionary | None, blurring: Blurring) -> Method:
    if dictionary is not None:
        return SparseMethod(dictionary)
    if settings.method == "srl":
        return GuidedMethod(blurring.resolution, blurring, settings.long_steps)
    return PlainMethod() if settings.method == "rl" else VariationMethod()
