"""Hot and dead pixels and columns, and cosmic rays.

Light is blurred, so a real spot lifts its neighbours. A defect stands out from the noise, and
leaves them as they are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_sparse_rl.machinery.threads import parallel_map

_NOISE_SIGMAS = 7.0
_PHOTONS = 7.0  # a photomultiplier's single pulses vary widely
_PROJECTED_PLANES = 9
_FEWEST_PLANES = 5
_FEWEST_ROWS = 32
_PIXELS_PER_BAND = 250_000

_NEAREST = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_DIAGONAL = np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)])
_RING = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if 2 in (abs(y), abs(x))])


@dataclass(frozen=True)
class DefectRule:
    """Variance = gain · (level - zero_level), in grey levels."""

    gain: float
    zero_level: float
    least_variance: float
    isolation: float = 20.0
    """How many times its neighbours' lift a defect must stand above them."""
    finds_single_voxels: bool = True
    """Not in an image whose real spots are as sharp."""
    finds_clusters: bool = False
    """Only if the PSF is known to be wider than a cosmic ray's track."""

    def sigma(self, level: np.ndarray) -> np.ndarray:
        least = max(self.least_variance, self.gain**2)
        return np.asarray(np.sqrt(np.maximum(self.gain * (level - self.zero_level), least)))

    def mask(self, block: np.ndarray) -> np.ndarray | None:
        """The defects of a (Z, Y, X) block in which unobserved voxels are NaN. None if none."""
        if min(block.shape[1:]) < len(_NEAREST) + 1:
            return None
        mask = np.zeros(block.shape, bool)

        def single_voxels(z: int) -> None:
            y, x, sharpness = self.peaks(block, z)
            mask[z, y[sharpness > self.isolation], x[sharpness > self.isolation]] = True

        if self.finds_single_voxels:
            parallel_map(single_voxels, len(block))
        planes = block[:: -(-len(block) // _PROJECTED_PLANES)]
        typical = _median_plane(planes)
        if len(block) >= _FEWEST_PLANES:
            y, x = self._in_every_plane(planes, typical)
            mask[:, y, x] = True
        columns, rows = parallel_map(lambda i: self._bad_columns((typical, typical.T)[i]), 2)
        mask[:, :, columns] = mask[:, rows] = True
        return mask if mask.any() else None

    def peaks(
        self, block: np.ndarray, z: int, noise_share: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pixels of plane `z` that noise cannot explain, and how sharply they stand out."""
        plane = block[z]
        y, x = self._candidates(plane, noise_share)
        near, ring = (_around(plane, y, x, at) for at in (np.r_[_NEAREST, _DIAGONAL], _RING))
        base, value = _median(ring), plane[y, x].astype(np.float32)
        sign = np.sign(value - base)
        # Opposite neighbours are taken in pairs, in which a slope cancels.
        lifts = sign[:, None] * ((near[:, ::2] + near[:, 1::2]) / 2 - base[:, None])
        lift = _ranked(lifts, 0) if self.finds_clusters else _median(lifts[:, :2])
        # Mirrored at the image's edge, a slope is a ridge, which lifts only those along it.
        on_edge = (y % (plane.shape[0] - 1) == 0) | (x % (plane.shape[1] - 1) == 0)
        lift = np.maximum(np.where(on_edge, _ranked(lifts, 1), lift), 0)
        height, sigma = sign * (value - base) - lift, self.sigma(base) * noise_share
        # The top of a spot is noisier than the ring around it.
        own_sigma = self.sigma(np.fmax(base, _median(near[:, : len(_NEAREST)]))) * noise_share
        pulses = _PHOTONS * self.gain * noise_share * (sign > 0)
        bend = _ranked(ring, 0.85) - _ranked(ring, 0.15)  # as much as a steep slope can give
        strong = (height > _NOISE_SIGMAS * own_sigma + pulses) & (height > bend)
        sharpness = height / np.maximum(lift - sigma, 1e-3 * sigma)
        if len(block) >= _FEWEST_PLANES:
            # Light that shows in the planes beside is a spot, or a defect that they share.
            beside = block[[abs(z - 1), z + 1 if z + 1 < len(block) else z - 1]][:, y, x]
            shared = np.nan_to_num(sign * (beside - base)).min(0)
            sharpness[(shared > 0.2 * height) & (shared < 0.8 * height) & (sign > 0)] = 0
        return y[strong], x[strong], sharpness[strong]

    def _candidates(self, plane: np.ndarray, noise_share: float) -> tuple[np.ndarray, np.ndarray]:
        rows = max(_PIXELS_PER_BAND // plane.shape[1], 1)

        def in_band(top: int) -> tuple[np.ndarray, np.ndarray]:
            band = plane[max(top - 1, 0) : top + rows + 1].astype(np.float32)
            edges = int(top == 0), int(top + rows >= len(plane))
            band = np.pad(band, (edges, (1, 1)), "reflect")
            level = (band[1:-1, :-2] + band[1:-1, 2:] + band[:-2, 1:-1] + band[2:, 1:-1]) / 4
            apart = np.abs(band[1:-1, 1:-1] - level) / (0.7 * _NOISE_SIGMAS * noise_share)
            y, x = np.nonzero(apart > self.sigma(level))
            return y + top, x

        found = parallel_map(lambda index: in_band(index * rows), -(-len(plane) // rows))
        y, x = map(np.concatenate, zip(*found, strict=True))
        return y, x

    def _in_every_plane(
        self, planes: np.ndarray, typical: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A fixed defect shows in the median of the planes, where the noise is weaker."""
        y, x, sharpness = self.peaks(typical[None], 0, noise_share=1.3 / np.sqrt(len(planes)))
        y, x = y[sharpness > self.isolation], x[sharpness > self.isolation]
        excess = np.stack([p[y, x] - _median(_around(p, y, x, _NEAREST)) for p in planes])
        usual, sigma = _median(excess.T), self.sigma(typical[y, x] - _median(excess.T))
        is_alike = np.abs(excess - usual) < 0.6 * np.abs(usual) + sigma
        is_stuck = planes[:, y, x] == typical[y, x]
        steady = ((is_alike | is_stuck).mean(0) > 0.8) & (np.abs(usual) > 2 * sigma)
        return y[steady], x[steady]

    def _bad_columns(self, plane: np.ndarray) -> np.ndarray:
        if len(plane) < _FEWEST_ROWS:
            return np.zeros(plane.shape[1], bool)
        rows = np.pad(plane[:: -(-len(plane) // 128)], ((0, 0), (2, 2)), "reflect").T
        beside, beyond = (rows[1:-3] + rows[3:-1]) / 2, (rows[:-4] + rows[4:]) / 2
        excess = rows[2:-2] - beside
        height = _median(excess)
        sign = np.sign(height)[:, None]
        # The columns next to a bad one differ from it too, but from their other side they do not.
        least = np.minimum(*(sign * (rows[2:-2] - side) for side in (rows[1:-3], rows[3:-1])))
        return np.asarray(
            (_median(least) > 1.5 * self.sigma(_median(beside)))
            & (_ranked(sign * excess, 0.1) > 0.2 * np.abs(height))
            & (np.abs(height) > self.isolation * _median(sign * (beside - beyond)))
        )


def _around(plane: np.ndarray, y: np.ndarray, x: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A row of neighbours for each pixel, mirrored at the edges."""
    rows, columns = (
        last - np.abs(last - np.abs(at[:, None] + offset))
        for at, offset, last in zip((y, x), offsets.T, np.array(plane.shape) - 1, strict=True)
    )
    return plane[rows, columns].astype(np.float32)


def _ranked(rows: np.ndarray, share: float) -> np.ndarray:
    """Each row's quantile among its numbers; NaN if it has none."""
    ordered = np.sort(rows, axis=1)
    place = share * np.maximum(np.isfinite(ordered).sum(1) - 1, 0)
    low, high = (ordered[np.arange(len(rows)), f(place).astype(int)] for f in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (place % 1), np.float32)


def _median(rows: np.ndarray) -> np.ndarray:
    return _ranked(rows, 0.5)


def _median_plane(planes: np.ndarray) -> np.ndarray:
    if len(planes) == 1:
        return planes[0].astype(np.float32)
    rows = parallel_map(
        lambda y: _median(
            planes[:, 64 * y :][:, :64].reshape(len(planes), -1).T.astype(np.float32)
        ),
        -(-planes.shape[1] // 64),
    )
    return np.concatenate(rows).reshape(planes.shape[1:])
