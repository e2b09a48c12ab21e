"""Fitting a job into memory: its tiles, how many run at once, and the estimate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from napari_sparse_rl.errors import InputError
from napari_sparse_rl.findings.about_run import SMALL_TILES, TOLERANCE_IN_TILES
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.io.lazy import Box, box_shape
from napari_sparse_rl.jobs.asking.byte_sizes import format_bytes, parse_bytes
from napari_sparse_rl.jobs.asking.options import checked_extras
from napari_sparse_rl.jobs.preparing.job import Job
from napari_sparse_rl.jobs.tiles.cutting import (
    Shape,
    axes_of,
    cheapest_core,
    core_lengths,
    cut,
    padded_lengths,
)
from napari_sparse_rl.jobs.tiles.map_grids import MapGrid, map_grid
from napari_sparse_rl.machinery.memory import available_bytes
from napari_sparse_rl.machinery.threads import thread_count, use_threads

_SAFE_SHARE = 0.7
_HEADROOM = 1.15
_CAUTION, _CAUTION_IN_TILES = 1.03, 1.09  # later tiles find the heap in pieces
# A volume smaller than this keeps several threads poorly busy, so such volumes run side by side.
_SMALL_VOXELS = 2**20
_OVERHEAD_WORTH_A_NOTICE = 3


class ResultTooLarge(InputError):
    """The result does not fit in memory, though it could be written to disk."""


class BudgetTooSmall(InputError):
    """Not even the smallest tile fits."""

    def __init__(self, budget_bytes: int, needed_bytes: int) -> None:
        super().__init__(
            f"A memory limit of {format_bytes(budget_bytes)} is too small: the smallest tile needs "
            f"{format_bytes(needed_bytes)}. Allow at least that (max_memory, --max-memory), or use "
            "a smaller PSF or the method rl."
        )
        self.needed_bytes = needed_bytes


@dataclass(frozen=True)
class Tile:
    """The part of one volume that one task restores, as a slice on every axis of the source."""

    index: int
    channel: int
    core: Box


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    job: Job
    region: Box
    core: Shape
    """The shape of a tile without its margins."""
    extras: tuple[str, ...] = ()
    map_grids: tuple[MapGrid | None, ...] = ()
    """One per channel, if the maps are kept."""
    to_disk: bool = False
    workers: int = 1
    """How many tiles run at once."""
    budget_bytes: int = 0
    program_bytes: int = 0

    @property
    def shape(self) -> Shape:
        return box_shape(self.region)

    @property
    def spans(self) -> Box:
        """The region along the axes of a volume."""
        return tuple(self.region[axis] for axis in self.job.source.space_axes)

    @property
    def tiled(self) -> bool:
        return self.core != box_shape(self.spans)

    @property
    def cuts(self) -> list[list[slice]]:
        """The tiles' cores along each axis of the source."""
        lengths = dict(zip(self.job.source.space_axes, self.core, strict=True))
        return [cut(span, lengths.get(axis, 1)) for axis, span in enumerate(self.region)]

    @property
    def tile_count(self) -> int:
        lengths = dict(zip(self.job.source.space_axes, self.core, strict=True))
        return math.prod(-(-n // lengths.get(axis, 1)) for axis, n in enumerate(self.shape))

    def tiles(self) -> list[Tile]:
        axis = self.job.source.channel_axis
        return [
            Tile(index, 0 if axis is None else core[axis].start, core)
            for index, core in enumerate(itertools.product(*self.cuts))
        ]

    @property
    def threads_per_tile(self) -> int:
        with use_threads(self.job.threads):
            return max(thread_count() // self.workers, 1)

    @property
    def tile_bytes(self) -> int:
        """The peak of the largest tile, with its margins and its own copy of the input."""
        source, peak = self.job.source, 0
        in_place = isinstance(source.data, np.ndarray) and not self.tiled
        wanted = {name: name in self.extras for name in ("components", "residuals")}
        for index, channel in enumerate(self.job.channels):
            shape = tuple(map(max, self._padded_lengths(index)))
            needed = math.prod(shape) * (0 if in_place else source.data.dtype.itemsize)
            if channel.recipe is None:
                needed += math.prod(shape) * self.job.dtype.itemsize * (1 + len(self.extras))
            else:
                with use_threads(self.threads_per_tile):
                    needed += channel.recipe.memory_bytes(shape, **wanted)
            peak = max(peak, needed)
        return peak

    @property
    def result_bytes(self) -> int:
        """The arrays in which the tiles' results are collected. A lone tile needs none."""
        if self.to_disk or self.tile_count == 1:
            return 0
        numbers = math.prod(self.shape) * len(self.layer_names)
        channels = len(self.channel_indices)
        numbers += sum(grid.size(self.region) // channels for grid in self.map_grids if grid)
        return numbers * self.job.dtype.itemsize

    @property
    def kept_bytes(self) -> int:
        """What the outcome holds after the run, with the coefficients behind a lone tile's maps."""
        if self.to_disk or self.tile_count > 1:
            return self.result_bytes
        grid = map_grid(self.job, self.channel_indices[0])
        numbers = math.prod(self.shape) * len(self.layer_names)
        numbers += round(self.overhead * grid.size(self.region)) if grid else 0
        return numbers * self.job.dtype.itemsize

    @property
    def memory_bytes(self) -> int:
        return self.program_bytes + self.result_bytes + self.workers * self.tile_bytes

    @property
    def peak_bytes(self) -> int:
        """What the user is told: with the automatic choices, and erring on the high side."""
        choosing = max((recipe.choosing_bytes for recipe in self.job.recipes), default=0)
        tiles = round(
            (_CAUTION_IN_TILES if self.tiled else _CAUTION) * self.workers * self.tile_bytes
        )
        return self.program_bytes + max(choosing, self.result_bytes + tiles + choosing // 4)

    @property
    def needed_bytes(self) -> int:
        """The least budget for this plan: the estimate, and room for it to be wrong."""
        tiles = math.ceil(_HEADROOM * self.workers * self.tile_bytes)
        return self.program_bytes + self.result_bytes + tiles

    @property
    def layer_names(self) -> tuple[str, ...]:
        """The results that have the image's shape."""
        components = self.job.component_names if "components" in self.extras else ()
        return ("image", *components, *(("residuals",) if "residuals" in self.extras else ()))

    @property
    def channel_indices(self) -> range:
        axis = self.job.source.channel_axis
        return range(1) if axis is None else range(len(self.job.channels))[self.region[axis]]

    @property
    def overhead(self) -> float:
        """The voxels restored, margins included, for each voxel of the result."""
        voxels = (math.prod(map(sum, self._padded_lengths(i))) for i in self.channel_indices)
        return max(voxels) / math.prod(box_shape(self.spans))

    @property
    def findings(self) -> tuple[Finding, ...]:
        findings = []
        if self.tiled and self.overhead > _OVERHEAD_WORTH_A_NOTICE:
            work = f"{self.overhead:.0f} times the work"
            findings.append(SMALL_TILES(f"The tiles are so small that their margins make {work}."))
        if self.tile_count > len(self.job.channels) and any(
            recipe.settings.tolerance for recipe in self.job.recipes
        ):
            findings.append(
                TOLERANCE_IN_TILES(
                    "With a tolerance, each tile and time point stops by itself, which can show "
                    "as seams or flicker."
                )
            )
        return tuple(findings)

    @property
    def description(self) -> str:
        count = self.tile_count
        pieces = f"{count} {'tile' if self.tiled else 'volume'}{'s' if count > 1 else ''}"
        size = " x ".join(map(str, self.core))
        return f"{pieces} of {size}, about {format_bytes(self.peak_bytes)} of memory"

    def _padded_lengths(self, channel_index: int) -> list[list[int]]:
        axes = axes_of(self.job.source.volume_shape, self.job.channels[channel_index].recipe)
        return [padded_lengths(*each) for each in zip(axes, self.spans, self.core, strict=True)]


def plan_job(
    job: Job,
    *,
    region: Sequence[slice] | None = None,
    extras: Iterable[str] = (),
    max_memory: float | str | None = None,
    to_disk: bool = False,
    program_bytes: int = 0,
    free_bytes: int | None = None,
) -> Plan:
    """The largest tiles that keep the run within `max_memory` and within what is free.

    `program_bytes` of that budget are taken already. `free_bytes` is what is free besides them,
    if that is not what this machine has free now.
    """
    free = (available_bytes() if free_bytes is None else free_bytes) + program_bytes
    budget = int(_SAFE_SHARE * free) if max_memory is None else min(parse_bytes(max_memory), free)
    box, kept = _clipped(region, job.source.shape), checked_extras(extras)
    whole = Plan(
        job=job,
        region=box,
        core=box_shape(tuple(box[axis] for axis in job.source.space_axes)),
        extras=kept,
        to_disk=to_disk,
        budget_bytes=budget,
        program_bytes=program_bytes,
    )
    if "maps" in kept:
        grids = (
            map_grid(job, index) if index in whole.channel_indices else None
            for index in range(len(job.channels))
        )
        whole = replace(whole, map_grids=tuple(grids))
    return _side_by_side(whole) if whole.needed_bytes <= budget else _tiled(whole)


def _clipped(region: Sequence[slice] | None, shape: Shape) -> Box:
    parts = [slice(None)] * len(shape) if region is None else region
    if len(parts) != len(shape):
        raise InputError(f"A region of an image of shape {shape} needs {len(shape)} slices.")
    box = tuple(slice(*part.indices(n)[:2]) for part, n in zip(parts, shape, strict=True))
    if min(box_shape(box)) < 1:
        raise InputError("The region lies outside the image. Choose one that overlaps it.")
    return box


def _side_by_side(plan: Plan) -> Plan:
    if math.prod(plan.core) < _SMALL_VOXELS < math.prod(plan.shape):
        for workers in range(min(plan.threads_per_tile, plan.tile_count), 1, -1):
            if (wider := replace(plan, workers=workers)).needed_bytes <= plan.budget_bytes:
                return wider
    return plan


def _tiled(whole: Plan) -> Plan:
    source = whole.job.source
    needs = [axes_of(source.volume_shape, channel.recipe) for channel in whole.job.channels]
    lengths = [
        core_lengths([axes[at] for axes in needs], span, lateral=letter != "Z")
        for at, (letter, span) in enumerate(zip(source.space_letters, whole.spans, strict=True))
    ]

    @cache
    def memory(core: Shape) -> int:
        return replace(whole, core=core).needed_bytes

    def work(core: Shape) -> float:
        # Memory counts the solver's own margins too, which the time follows.
        plan = replace(whole, core=core)
        largest = math.prod(map(max, plan._padded_lengths(plan.channel_indices[0])))
        return plan.overhead * plan.tile_bytes / largest

    if core := cheapest_core(lengths, lambda core: memory(core) <= whole.budget_bytes, work):
        return replace(whole, core=core)
    smallest = replace(whole, core=tuple(options[-1] for options in lengths))
    needed = min(smallest.needed_bytes, whole.needed_bytes)
    if smallest.needed_bytes - smallest.result_bytes > whole.budget_bytes:
        raise BudgetTooSmall(whole.budget_bytes, needed)
    raise ResultTooLarge(
        f"Keeping the result in memory needs {format_bytes(needed)}, but the limit is "
        f"{format_bytes(whole.budget_bytes)}. Write it to a file (deconvolve_files), restore it "
        "lazily (deconvolve_lazily), or ask for fewer extras."
    )
