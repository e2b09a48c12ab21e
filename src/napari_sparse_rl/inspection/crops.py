"""The few pieces of an image from which flaws are found and every choice is made."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_sparse_rl.domain import as_triple
from napari_sparse_rl.machinery.threads import parallel_map
from napari_sparse_rl.operators.kernel import real_array

_WHOLE_UP_TO_VOXELS = 1_500_000
_CROP_VOXELS = 250_000
_MOST_PLANES = 24


class Crop(NamedTuple):
    values: np.ndarray
    """(Z, Y, X)."""
    corner: tuple[int, ...]

    @property
    def first_plane(self) -> int:
        return self.corner[0]


def sample_crops(volume: Any) -> list[Crop]:
    """Crops spread evenly over `volume`, or all of it if it is small."""
    shape = as_triple(tuple(volume.shape), 1)
    sizes = shape if math.prod(shape) <= _WHOLE_UP_TO_VOXELS else crop_shape(shape, _CROP_VOXELS)
    starts = [
        [int((i + 0.5) * n / count - size / 2) for i in range(count)]
        for n, size, most in zip(shape, sizes, (1, 3, 3), strict=True)
        for count in [min(n // size, most)]
    ]
    corners = list(product(*starts))

    def crop(index: int) -> Crop:
        corner = corners[index]
        region = tuple(slice(at, at + size) for at, size in zip(corner, sizes, strict=True))
        values = real_array(volume[region[-len(volume.shape) :]], "image").reshape(sizes)
        return Crop(values, corner)

    return parallel_map(crop, len(corners))


def observed_pixels(crops: list[Crop], saturation: float | None) -> list[np.ndarray]:
    """Copies in double precision, in which all that is unobserved is NaN."""
    limit = np.inf if saturation is None else saturation

    def observed(index: int) -> np.ndarray:
        values = crops[index].values.astype(np.float64)
        values[~(np.isfinite(values) & (values < limit))] = np.nan
        return values

    return parallel_map(observed, len(crops))


def finite_values(pixels: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(parallel_map(lambda i: pixels[i][np.isfinite(pixels[i])], len(pixels)))


def crop_shape(shape: tuple[int, ...], voxels: int) -> tuple[int, ...]:
    depth = min(shape[0], _MOST_PLANES)
    height = min(shape[1], max(math.isqrt(voxels // depth), voxels // depth // shape[2]))
    return depth, height, min(shape[2], voxels // depth // height)


def brightest_part(crops: list[Crop], voxels: int) -> Crop:
    """The window of about `voxels` that holds the most light, for trial runs."""
    return max(
        _windows(crops, voxels),
        key=lambda w: w.values.sum(where=np.isfinite(w.values), dtype=np.float64),
    )


def most_varied_part(crops: list[Crop], voxels: int) -> Crop:
    """As `brightest_part`, but for the most contrast: the edge of a nucleus, not its inside."""

    def contrast(window: Crop) -> float:
        seen = window.values[np.isfinite(window.values)]
        return float(seen.var(dtype=np.float64)) * seen.size if seen.size else 0.0

    return max(_windows(crops, voxels), key=contrast)


def _windows(crops: list[Crop], voxels: int) -> Iterator[Crop]:
    sizes = crop_shape(crops[0].values.shape, voxels)
    starts = [
        sorted({*range(0, n - size, max(size // 2, 1)), n - size})
        for n, size in zip(crops[0].values.shape, sizes, strict=True)
    ]
    return (
        Crop(
            values[tuple(map(slice, corner, np.add(corner, sizes)))],
            tuple(np.add(at, corner).tolist()),
        )
        for values, at in crops
        for corner in product(*starts)
    )
