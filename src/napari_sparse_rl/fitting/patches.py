"""The few pieces of an image from which its PSF is judged."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.fitting.power import Power, Rings
from napari_sparse_rl.machinery.threads import parallel_map

_SMALLEST_SIDE = 32
_MOST_SLABS, _MOST_PATCHES, _MOST_PLACES = 3, 4, 4
_MOST_VOXELS = 2_200_000
_SLAB_WIDTHS, _SLAB_PLANES = 11, (20, 64)
_MOST_UNOBSERVED, _MOST_FLAWED = 0.1, 0.002


@dataclass(frozen=True, eq=False)
class Slab:
    """Patches from the same planes, the one with the most structure first."""

    patches: list[np.ndarray]
    """(Z, Y, X), finite, and scaled alike to a range of about 1."""
    middle_plane: float
    rings: Rings
    flaws: list[np.ndarray]
    """For each patch and column, the share that was filled in or clipped; infinite if saturated."""

    @cached_property
    def power(self) -> Power:
        return Power.of(self.patches, self.rings)

    def flawless(self) -> Slab | None:
        """Its pieces without clipping or gaps, either of which makes edges of its own."""
        depth, height, width = self.rings.shape
        for rows, columns in ((height, width), (height // 2, width // 2)):
            boxes = [
                np.s_[..., y : y + rows, x : x + columns]
                for y, x in product({0, height - rows}, {0, width - columns})
            ]
            pieces = [
                patch[box]
                for patch, flaws in zip(self.patches, self.flaws, strict=True)
                for box in boxes
                if flaws[box].mean() < _MOST_FLAWED
            ]
            if pieces and min(rows, columns) >= _SMALLEST_SIDE:
                if len(pieces) == len(self.patches) and rows == height:
                    return self
                rings = replace(self.rings, shape=(depth, rows, columns))
                return replace(self, patches=pieces, rings=rings, flaws=[])
        return None

    def as_planes(self) -> Slab:
        """A few of its planes, each as a patch."""
        depth, *sides = self.rings.shape
        planes = [patch[[z]] for patch in self.patches for z in range(0, depth, -(-depth // 8))]
        return replace(self, patches=planes, rings=replace(self.rings, shape=(1, *sides)), flaws=[])


def sample_slabs(
    volume: Any,
    widths: tuple[float, ...],
    row_height: float = 1.0,
    unclipped: tuple[float | None, float | None] = (None, None),
) -> list[Slab]:
    """For a PSF of about these full widths in voxels. With two of them, patches are planes.

    `unclipped` are the black level and the saturation. A small or blank image gives no slab.
    """
    shape = as_triple(tuple(volume.shape), 1)
    if min(shape[1:]) < _SMALLEST_SIDE or len(widths) < 2:
        return []
    depth, count = 1, 1
    if len(widths) == 3:
        least = int(np.clip(_SLAB_WIDTHS * widths[0], *_SLAB_PLANES))
        count = 1 if shape[0] < 1.5 * least else min(math.ceil(shape[0] / least), _MOST_SLABS)
        depth = shape[0] if count == 1 else min(max(least, shape[0] // count), _SLAB_PLANES[1])
    is_oversampled = max(widths[-2:]) > 6
    side = 256 if depth == 1 or is_oversampled else 128
    sizes = depth, min(shape[1], side), min(shape[2], side)
    low = -np.inf if unclipped[0] is None else unclipped[0]
    high = np.inf if unclipped[1] is None else unclipped[1]
    slabs = []
    for first in _starts(shape[0], depth, count):
        read = _patches(volume, first, sizes)
        flaws = [np.where((p >= high).any(0), np.inf, 1 - (p > low).mean(0)) for p in read]
        patches = [_filled(patch) for patch in read]
        if scale := max((float(np.ptp(patch)) for patch in patches), default=0.0):
            scaled = [
                ((patch - min(map(np.min, patches))) / scale).astype(np.float32)
                for patch in patches
            ]
            rings = Rings(scaled[0].shape, row_height, is_oversampled)
            slabs.append(Slab(scaled, first + (depth - 1) / 2, rings, flaws))
    return slabs


def binned(values: np.ndarray, factors: tuple[int, ...]) -> np.ndarray:
    """The means of whole blocks."""
    counts = [n // factor for n, factor in zip(values.shape, factors, strict=True)]
    whole = values[tuple(slice(n * factor) for n, factor in zip(counts, factors, strict=True))]
    split = [length for pair in zip(counts, factors, strict=True) for length in pair]
    return np.asarray(whole.reshape(split).mean(tuple(range(1, len(split), 2))))


def _starts(length: int, size: int, count: int) -> list[int]:
    """Evenly spread, and from end to end where the pieces must overlap."""
    gap = max(length - count * size, 0) / (2 * count)
    return np.linspace(gap, length - size - gap, count).round().astype(int).tolist()


def _patches(volume: Any, first_plane: int, sizes: tuple[int, int, int]) -> list[np.ndarray]:
    shape = as_triple(tuple(volume.shape), 1)

    def read(plane: int, depth: int, place: tuple[int, ...]) -> np.ndarray:
        corner, lengths = (plane, *place), (depth, *sizes[1:])
        box = tuple(slice(at, at + n) for at, n in zip(corner, lengths, strict=True))
        return np.array(volume[box[-len(volume.shape) :]], np.float64).reshape(lengths)

    def structure(place: tuple[int, ...]) -> float:
        planes = {first_plane + sizes[0] * quarter // 4 for quarter in (1, 2, 3)}
        coarse = binned(np.concatenate([read(z, 1, place) for z in planes]), (1, 4, 4))
        steps = np.abs(np.diff(coarse))
        seen = np.isfinite(steps)
        return float(steps[seen].sum() * seen.mean() ** 4)

    lines = zip(shape[1:], sizes[1:], strict=True)
    places = list(product(*(_starts(n, size, min(n // size, _MOST_PLACES)) for n, size in lines)))
    if len(places) > 1:
        amounts = parallel_map(lambda i: structure(places[i]), len(places))
        places = [places[i] for i in np.argsort(np.negative(amounts), kind="stable")]
    count = min(max(_MOST_VOXELS // math.prod(sizes), 1), _MOST_PATCHES)
    found = parallel_map(
        lambda i: _inside_padding(read(first_plane, sizes[0], places[i])), min(count, len(places))
    )
    found = [p for p in found if p.size and np.isfinite(p).mean() > 1 - _MOST_UNOBSERVED]
    largest = max((patch.shape for patch in found), key=math.prod, default=sizes)
    return [p for p in found if p.shape == largest and min(largest[1:]) >= _SMALLEST_SIDE]


def _inside_padding(patch: np.ndarray) -> np.ndarray:
    for axis in range(3):
        seen = np.isfinite(patch).mean(tuple({0, 1, 2} - {axis}))
        kept = np.flatnonzero(seen >= 0.7 * seen.max())
        patch = patch[(slice(None),) * axis + (slice(kept[0], kept[-1] + 1),)]
    return patch


def _filled(patch: np.ndarray) -> np.ndarray:
    """With the level around them in place of unobserved voxels."""
    seen = np.isfinite(patch)
    if seen.all():
        return patch
    nearby = ndimage.uniform_filter(np.where(seen, patch, 0), 3) + 1e-6 * patch[seen].mean()
    nearby /= ndimage.uniform_filter(seen.astype(float), 3) + 1e-6
    return np.where(seen, patch, nearby)
