"""A preview that follows Sharpness. If it is slow, a stand-in shows until it is done."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel

from napari_sparse_rl.auto.sharpening import Hasty
from napari_sparse_rl.gui.deconvolve.preparations import Preparations
from napari_sparse_rl.gui.deconvolve.region import View, glance_region, work_of
from napari_sparse_rl.gui.deconvolve.request import Request
from napari_sparse_rl.gui.deconvolve.work import Previews
from napari_sparse_rl.io.lazy import Box
from napari_sparse_rl.jobs.running.in_memory import run_in_memory
from napari_sparse_rl.jobs.tiles.cutting import relative
from napari_sparse_rl.jobs.tiles.plan import plan_job
from napari_sparse_rl.monitor import Monitor

_QUICK_ENOUGH_S = 1.2
_GLANCE_S = 0.4
_MOST_REMEMBERED_BYTES = 200_000_000
Images = dict[Hashable, np.ndarray]
"""By the layer that each is of."""


@dataclass(frozen=True, eq=False)
class Previewed:
    """The preview on show: what it was asked with, and enough of it to draw into."""

    key: Hashable
    views: Sequence[View]
    regions: Sequence[Box]
    images: Images
    seconds: float
    work: int
    by_sharpness: dict[float, Images]
    """Its own and the earlier ones of the same region, the oldest first."""

    @classmethod
    def of(
        cls, key: Hashable, views: Sequence[View], previews: Previews, last: Previewed | None
    ) -> Previewed:
        plans = dict.fromkeys(one.outcome.plan for one in previews.restored)
        images = {one.look.layer_id: one.arrays["image"] for one in previews.restored}
        regions = [plan.region for plan in plans]
        kept = (
            dict(last.by_sharpness) if last and (last.key, last.regions) == (key, regions) else {}
        )
        if len(plans) == len(views) and not any(one.outcome.stopped for one in previews.restored):
            kept[next(iter(plans)).job.channels[0].asked.sharpness] = images
        most = _MOST_REMEMBERED_BYTES // sum(image.nbytes for image in images.values())
        kept = dict(list(kept.items())[max(len(kept) - most, 0) :])
        work = sum(work_of(plan.region, plan.job) for plan in plans)
        return cls(key, views, regions, images, previews.seconds, work, kept)

    def blended(self, sharpness: float) -> list[Patch]:
        """From the nearest earlier previews on either side. Empty if there are none."""
        low = max((one for one in self.by_sharpness if one <= sharpness), default=None)
        high = min((one for one in self.by_sharpness if one >= sharpness), default=None)
        if low is None or high is None:
            return []
        share = (sharpness - low) / (high - low or 1)
        below, above = self.by_sharpness[low], self.by_sharpness[high]
        return [
            Patch(image, (), (1 - share) * below[layer] + share * above[layer])
            for layer, image in self.images.items()
        ]

    @property
    def is_slow(self) -> bool:
        return self.seconds > _QUICK_ENOUGH_S and len(self.regions) == len(self.views)


class Patch(NamedTuple):
    image: np.ndarray
    box: Box
    pixels: np.ndarray


def glance(
    requests: Sequence[Request],
    views: Sequence[View],
    last: Previewed,
    jobs: Preparations,
    monitor: Monitor,
) -> list[Patch]:
    """As much of each view as the pace of the last preview allows. It runs in a worker."""
    affordable, patches = last.work * _GLANCE_S / last.seconds / len(requests), []
    for request, view, whole in zip(requests, views, last.regions, strict=True):
        job = jobs.preview_job(request, monitor)
        hasty = (replace(one, recipe=one.recipe and Hasty.of(one.recipe)) for one in job.channels)
        job = replace(job, channels=tuple(hasty))
        region = glance_region(view, whole, job, affordable)
        image = np.asarray(run_in_memory(plan_job(job, region=region), monitor).image)
        axis, box = request.joined_axis, request.of_layer(relative(region, whole))
        parts = [image] if axis is None else np.moveaxis(image, axis, 0)
        for look, pixels in zip(request.looks, parts, strict=True):
            patches.append(Patch(last.images[look.layer_id], box, pixels))
    return patches


def swap_in(viewer: ViewerModel, patches: Sequence[Patch]) -> list[Patch]:
    """Draw them into the preview, also in Before/After. Returns the patches that undo this."""
    before = [patch._replace(pixels=patch.image[patch.box].copy()) for patch in patches]
    for image, box, pixels in patches:
        image[box] = pixels
        for layer in viewer.layers:
            if layer.data is image:
                layer.refresh()
    return before
