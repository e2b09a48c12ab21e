"""Restore one volume or tile by a recipe. No choice is made here, so tiles agree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_sparse_rl.auto.fit import flux_correction, residuals_of, thin_stack_correction
from napari_sparse_rl.auto.recipe import Recipe
from napari_sparse_rl.dictionaries.base import Synthesis
from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.findings.about_data import NOT_FINITE
from napari_sparse_rl.findings.about_run import POOR_FIT, RUN_TOO_SHORT
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.inspection.flaws import Mended, Moment
from napari_sparse_rl.machinery.blas import single_threaded_blas
from napari_sparse_rl.machinery.threads import cancellable
from napari_sparse_rl.monitor import Monitor
from napari_sparse_rl.result import AtomMaps, History, Result
from napari_sparse_rl.solver.iteration import run
from napari_sparse_rl.solver.observation import unobserved_findings
from napari_sparse_rl.solver.problem import with_axes
from napari_sparse_rl.solver.rules import Synthesised

_STILL_MOVING = 0.01


def restore(
    volume: np.ndarray,
    recipe: Recipe,
    *,
    corner: tuple[int, ...] = (),
    core: tuple[slice, ...] = (),
    moment: Moment = (),
    monitor: Monitor | None = None,
    components: bool = True,
    residuals: bool = True,
) -> Result:
    """`corner` is where `volume` begins in the whole, if it is a tile. Findings count in `core`."""
    settings, shape = recipe.settings, volume.shape
    padding = as_triple(recipe.margin, 0) if recipe.wraps_by_padding else (0, 0, 0)
    inside = tuple(slice(p, p + n) for p, n in zip(padding, as_triple(shape, 1), strict=True))
    even_level = 0.0 if settings.remove_background else recipe.even_level

    def cut(values: np.ndarray) -> np.ndarray:
        return values[inside].reshape(shape)

    with cancellable(monitor), single_threaded_blas():
        mended = recipe.flaws.mended(volume, corner, moment, recipe.shape)
        widths = [(p, p) for p in padding]
        observation = recipe.observe(
            np.pad(mended.values, widths, "wrap") if any(padding) else mended.values
        )
        findings = _counted(volume, mended, observation.counts[inside], core)
        padded = mended.padding
        del mended
        rule = recipe.rule(observation, as_triple(corner, 0)[0] - padding[0])
        history, stop_reason = run(
            rule, settings, monitor, lambda: cut(rule.image()) * recipe.gain + even_level
        )
        values, blur = rule.unknowns.settled(), rule.likelihood.blur
        synthesis = rule.synthesis if isinstance(rule, Synthesised) else None
        light = rule.volume(values)
        model = blur.blurred(light)
        balance = None
        if recipe.is_thin:
            balance = thin_stack_correction(light, model, blur, recipe.resolution)
        if synthesis is not None and synthesis.without_shared_filter() is not synthesis:
            light = rule.light(values)
        rule.release()
        blur.release()
        model += recipe.background_photons
        counts = observation.completed(observation.counts, model)
        misfit, goodness, poor = residuals_of(counts, model, recipe.has_correlated_noise)
        # Grey levels per photon, voxel by voxel.
        scale = np.broadcast_to(np.asarray(recipe.gain, model.dtype), model.shape)
        if recipe.method.loses_light:
            scale = flux_correction(
                counts,
                model,
                recipe.background_photons,
                recipe.resolution,
                spreads_noise=settings.check_choices,
            )
            scale *= recipe.gain
        if balance is not None:
            scale = scale * balance
        image = np.multiply(light[blur.domain.field], scale, out=model)
        np.maximum(image, 0, out=image)
        if (target := _overruled(volume, image[inside], even_level, recipe, padded)) is None:
            image += even_level
        else:  # the atoms' light follows, so that it still adds up to the image
            even_level = min(even_level, float(target.min())) if padded is None else even_level
            even_level = max(even_level, 0.0) if target.min() >= 0 else even_level
            shares = np.maximum(target - even_level, 0) / np.maximum(image[inside], 1e-30)
            scale = scale.copy()
            scale[inside] *= np.minimum(shares, 1e30 / max(float(scale.max()), 1.0))
            image[inside] = target

        maps, parts = None, {}
        if synthesis is not None:
            maps = _maps(synthesis, values, recipe, lambda part: cut(part * scale), len(shape))
            for name in recipe.component_names if components else ():
                parts[name] = cut(synthesis.light_of(values, name) * scale)
    if poor and stop_reason != "stopped" and not recipe.flaws.is_processed:
        findings += _misfit_findings(recipe, history)
    return Result(
        image=cut(image),
        iterations=len(history.change),
        stop_reason=stop_reason,
        settings=settings,
        history=history,
        maps=maps,
        components=parts,
        background=even_level,
        residuals=cut(misfit) if residuals else None,
        goodness_of_fit=goodness,
        findings=findings,
    )


def _counted(
    volume: np.ndarray, mended: Mended, counts: np.ndarray, core: tuple[slice, ...]
) -> tuple[Finding, ...]:
    """What was left out of the core, each voxel under its own cause."""
    box = (slice(None),) * (3 - len(core)) + core
    findings = mended.findings(box)
    for finding in unobserved_findings(counts[box]):
        if finding.code != NOT_FINITE.code:
            findings += (finding,)
        elif count := int(np.count_nonzero(~np.isfinite(volume[core]))):
            findings += (NOT_FINITE.counted(count, counts[box].size),)
    return findings


def _overruled(
    volume: np.ndarray,
    light: np.ndarray,
    even_level: float,
    recipe: Recipe,
    padding: np.ndarray | None,
) -> np.ndarray | None:
    """The image, if it must be other than `light + even_level`."""
    given = volume.reshape(light.shape)
    goes_negative = even_level < 0 and not (given < 0).any()
    if not (recipe.flaws.is_processed or goes_negative or padding is not None):
        return None
    image = light + even_level
    if recipe.flaws.is_processed:
        removed = recipe.even_level - even_level
        as_given = np.maximum(given - removed, 0) if removed else given
        np.copyto(image, as_given, where=np.isfinite(given), casting="unsafe")
    if goes_negative:
        np.maximum(image, 0, out=image)
    if padding is not None:
        np.copyto(image, given, where=padding, casting="unsafe")
    return np.asarray(image)


def _misfit_findings(recipe: Recipe, history: History) -> tuple[Finding, ...]:
    """The likely cause of structure in the residuals, unless a warning has named one."""
    if any(finding.severity == "warning" for finding in recipe.findings):
        return ()
    text = "The result does not explain the data: structure is left in the residuals"
    if (
        history.change[-1] > _STILL_MOVING
        and len(history.change) < recipe.method.cautious_iterations
    ):
        return (RUN_TOO_SHORT(f"{text}, and the run ended while the estimate was still moving."),)
    return (POOR_FIT(f"{text}."),)


def _maps(
    synthesis: Synthesis,
    values: np.ndarray,
    recipe: Recipe,
    in_grey_levels: Callable[[np.ndarray], np.ndarray],
    ndim: int,
) -> AtomMaps:
    """Each atom's light where it can be drawn apart, and its coefficients otherwise."""
    maps = with_axes(synthesis.maps(values), ndim)
    if not recipe.component_names:
        return replace(maps, make=lambda index: maps[index] * recipe.gain)
    return replace(
        maps, make=lambda index: in_grey_levels(synthesis.light_of(values, maps.names[index]))
    )
