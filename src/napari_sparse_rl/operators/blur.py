"""The blur H from the domain to the image, and its adjoint."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from napari_sparse_rl.domain import Domain, Triple, as_triple
from napari_sparse_rl.machinery.buffers import Spares, aligned_zeros
from napari_sparse_rl.machinery.fft.axial import RUN, convolve_planes, work_shape
from napari_sparse_rl.machinery.fft.planar import PlaneTransform, spectrum_shape
from napari_sparse_rl.machinery.fft.sheet import Placement, Sheet, within
from napari_sparse_rl.machinery.lanes import WIDTH
from napari_sparse_rl.machinery.threads import parallel_map

T = TypeVar("T")
_PRODUCTS_PER_TASK = 150_000
_THREADED_FROM_VOXELS = 60_000


def kernel_reach(kernel: np.ndarray) -> Triple:
    return as_triple(tuple(n // 2 for n in kernel.shape), 0)


class Blur:
    """Convolution with an odd-sized kernel, plane by plane so that the work stays in cache.

    Callers receive each plane as soon as it exists, on the thread that made it, and do their
    element-wise work there, before its array is reused. One instance serves one run at a time.
    """

    def __init__(self, kernel: np.ndarray, domain: Domain, dtype: DTypeLike) -> None:
        self.domain = domain
        self.dtype: np.dtype = np.dtype(dtype)
        kernel = kernel.reshape(as_triple(kernel.shape, 1))
        self._serial = math.prod(domain.shape) < _THREADED_FROM_VOXELS
        sheet = Sheet(domain, kernel_reach(kernel))
        self._of_domain, self._of_image = sheet.of_domain(), sheet.of_image()
        self._planar = PlaneTransform(sheet.shape, self.dtype)
        self._planes = Spares(self._of_domain.height_with_repeats * domain.shape[2], dtype)
        (depth, _, _), (margin, _, _) = domain.lit.shape, domain.lit.margin
        self._spectra = aligned_zeros((depth, *spectrum_shape(sheet.shape)), dtype)
        self._transfer = self._transfer_of(kernel, 1 / math.prod(sheet.shape), sheet.of_kernel())

        reach, image_depth = len(kernel) // 2, domain.image_shape[0]
        self._to_image = self._line(margin - reach, image_depth + 2 * reach, depth)
        self._to_domain = self._line(-margin - reach, depth + 2 * reach, image_depth)
        self._work = Spares(work_shape(depth + 2 * reach), dtype)

    @staticmethod
    def voxels_held(reach: Triple, domain: Domain) -> int:
        """How many real numbers an instance stores."""
        planes = domain.lit.shape[0] + 2 * reach[0] + 1
        return planes * math.prod(spectrum_shape(Sheet(domain, reach).shape))

    def _each(self, work: Callable[[int], T], count: int) -> list[T]:
        return parallel_map(work, count, serial=self._serial)

    def _transfer_of(self, kernel: np.ndarray, scale: float, placement: Placement) -> np.ndarray:
        planes = (kernel * scale).astype(self.dtype, order="C")
        spectra = Spares(self._spectra.shape[1:], self.dtype)
        transfer = aligned_zeros((self._spectra[0].size // WIDTH, len(kernel), WIDTH), self.dtype)

        def keep(tap: int) -> None:
            with spectra.borrowed() as spectrum:
                self._planar.forward(planes[tap], placement, spectrum)
                transfer[:, tap] = spectrum.reshape(-1, WIDTH)

        self._each(keep, len(kernel))
        return transfer

    def _line(self, first: int, length: int, count: int) -> np.ndarray:
        planes = first + np.arange(length)
        return planes % count if self.domain.periodic else within(planes, count)

    def _convolve(self, *, adjoint: bool) -> None:
        line = self._to_domain if adjoint else self._to_image
        runs = self._spectra[0].size // WIDTH // RUN
        size = max(_PRODUCTS_PER_TASK // (len(line) * (self._transfer.shape[-2] + 8)), 1)

        def task(index: int) -> None:
            first, last = index * size, min((index + 1) * size, runs)
            if not adjoint:
                for edge, beyond in self._continuations(first, last):
                    beyond[...] = edge
            with self._work.borrowed() as work:
                self._convolve_runs(adjoint, work, first, last)
            if adjoint:
                for edge, beyond in self._continuations(first, last):
                    edge += beyond.sum(0)

        self._each(task, -(-runs // size))

    def _continuations(self, first: int, last: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For some runs of frequencies, the domain's outer planes and those that repeat them."""
        if not (count := self.domain.continued[0]):
            return []
        runs = self._spectra.reshape(len(self._spectra), -1, RUN * WIDTH)[:, first:last]
        return [(runs[count], runs[:count]), (runs[-1 - count], runs[-count:])]

    def _convolve_runs(self, adjoint: bool, work: np.ndarray, first: int, last: int) -> None:
        spectra = self._spectra.reshape(len(self._spectra), -1, WIDTH)
        line = self._to_domain if adjoint else self._to_image
        convolve_planes(spectra, self._transfer, line, adjoint, work, first, last)

    def _deliver(
        self, placement: Placement, receive: Callable[[int, np.ndarray], T], spectra: np.ndarray
    ) -> list[T]:
        def deliver(z: int) -> T:
            with self._planes.borrowed() as buffer:
                return receive(z, self._planar.back(spectra[z], placement, buffer))

        return self._each(deliver, len(spectra))

    @property
    def _domain_spectra(self) -> np.ndarray:
        return self._spectra[self.domain.continued[0] :][: self.domain.shape[0]]

    def forward(self, volume: np.ndarray, receive: Callable[[int, np.ndarray], T]) -> list[T]:
        """Call `receive(z, plane)` for each image plane of H `volume`; return what it returns."""
        spectra = self._domain_spectra
        self._each(
            lambda z: self._planar.forward(volume[z], self._of_domain, spectra[z]), len(volume)
        )
        self._convolve(adjoint=False)
        return self._deliver(self._of_image, receive, self._spectra[: self.domain.image_shape[0]])

    def send_back(self, z: int, plane: np.ndarray) -> None:
        """Hand over image plane `z` for the next `adjoint`; allowed inside `forward`'s receiver."""
        self._planar.forward(plane, self._of_image, self._spectra[z])

    def send_back_image(self, plane_at: Callable[[int], np.ndarray]) -> None:
        self._each(
            lambda z: self.send_back(z, np.require(plane_at(z), self.dtype, ["C", "W"])),
            self.domain.image_shape[0],
        )

    def adjoint(self, receive: Callable[[int, np.ndarray], T]) -> list[T]:
        """Call `receive(z, plane)` for each domain plane of H* of the planes sent back."""
        self._convolve(adjoint=True)
        return self._deliver(self._of_domain, receive, self._domain_spectra)

    def release(self) -> None:
        """Free the buffers after the last use, to make room for the result."""
        del self._spectra, self._transfer, self._planes

    def blurred(self, volume: np.ndarray) -> np.ndarray:
        """H `volume` as one array."""
        image = np.empty(self.domain.image_shape, self.dtype)
        self.forward(volume, image.__setitem__)
        return image

    def back_projected(self, plane_at: Callable[[int], np.ndarray]) -> np.ndarray:
        """H* of the image whose plane `z` is `plane_at(z)`, as one array."""
        self.send_back_image(plane_at)
        volume = np.empty(self.domain.shape, self.dtype)
        self.adjoint(volume.__setitem__)
        return volume
