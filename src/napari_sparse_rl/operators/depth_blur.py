"""Blur that changes with depth: each plane of the object has a kernel of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from napari_sparse_rl.domain import Domain
from napari_sparse_rl.machinery.buffers import Spares, aligned_zeros
from napari_sparse_rl.machinery.fft.axial import work_shape
from napari_sparse_rl.machinery.fft.axial_by_depth import convolve_by_depth
from napari_sparse_rl.machinery.fft.planar import spectrum_shape
from napari_sparse_rl.machinery.fft.sheet import Placement, Sheet
from napari_sparse_rl.machinery.lanes import HALF, WIDTH
from napari_sparse_rl.operators.blur import Blur, kernel_reach


@dataclass(frozen=True, eq=False)
class KernelsByDepth:
    """Kernels at a few planes. Between those the kernel changes linearly, and beyond not at all."""

    planes: np.ndarray
    """At least two, rising."""
    kernels: np.ndarray
    """(plane, Z, Y, X), odd-sized."""

    def places(self, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of `planes`, the kernel before it, and how far it lies towards the next."""
        position = np.interp(planes, self.planes, np.arange(len(self.planes)))
        spans = np.minimum(position.astype(np.int64), len(self.planes) - 2)
        return spans, position - spans

    def at(self, plane: float) -> np.ndarray:
        (span,), (share,) = self.places(np.array([plane]))
        return np.asarray((1 - share) * self.kernels[span] + share * self.kernels[span + 1])

    @cached_property
    def part_count(self) -> int:
        """1 if the planes' spectra are real, as those of kernels that a half turn leaves alike."""
        lopsided = np.abs(self.kernels - self.kernels[:, :, ::-1, ::-1]).max()
        return 1 + bool(lopsided > 1e-12 * self.kernels.max())

    def most_spans(self, plane_count: int) -> int:
        """How many spans so many planes in a row can touch."""
        reached = np.searchsorted(self.planes, self.planes + plane_count)
        return min(int((reached - np.arange(len(reached))).max()) + 1, len(self.planes) - 1)


class DepthBlur(Blur):
    """For an image whose first plane is `first_plane`, as `by_depth` counts planes."""

    def __init__(
        self, by_depth: KernelsByDepth, domain: Domain, dtype: DTypeLike, first_plane: int
    ) -> None:
        planes = first_plane - domain.lit.margin[0] + np.arange(domain.lit.shape[0])
        spans, shares = by_depth.places(planes)
        self._spans, self._shares = spans - spans[0], shares.astype(dtype)
        self._kernels = by_depth.kernels[spans[0] : spans[-1] + 2]
        self._part_count = by_depth.part_count
        super().__init__(self._kernels[0], domain, dtype)
        self._work = Spares((2, *work_shape(len(self._to_domain))), dtype)

    @staticmethod
    def voxels_added(by_depth: KernelsByDepth, domain: Domain) -> int:
        """How many more real numbers an instance stores than a `Blur`."""
        kernel = by_depth.kernels[0]
        transfers = by_depth.most_spans(domain.lit.shape[0]) * by_depth.part_count - 1
        sheet = Sheet(domain, kernel_reach(kernel))
        return transfers * len(kernel) * math.prod(spectrum_shape(sheet.shape))

    def _transfer_of(self, kernel: np.ndarray, scale: float, placement: Placement) -> np.ndarray:
        values, taps = self._spectra[0].size // WIDTH, len(kernel)
        spectra = Spares(self._spectra.shape[1:], self.dtype)
        shape = (values, len(self._kernels) - 1, self._part_count, taps, WIDTH)
        transfer = aligned_zeros(shape, self.dtype)

        def keep(tap: int) -> None:
            with spectra.borrowed() as spectrum:
                by_part = spectrum.reshape(values, 2, HALF)[:, : self._part_count]
                for index, plane in enumerate(self._kernels[:, tap] * scale):
                    self._planar.forward(plane.astype(self.dtype, order="C"), placement, spectrum)
                    if index < transfer.shape[1]:
                        transfer[:, index, :, tap, :HALF] = by_part
                    if index:
                        span = transfer[:, index - 1, :, tap]
                        np.subtract(by_part, span[..., :HALF], out=span[..., HALF:])

        self._each(keep, taps)
        return transfer

    def _convolve_runs(self, adjoint: bool, work: np.ndarray, first: int, last: int) -> None:
        spectra = self._spectra.reshape(len(self._spectra), -1, WIDTH)
        places = self._spans, self._shares, self._to_domain
        convolve_by_depth(spectra, self._transfer, *places, adjoint, work, first, last)
