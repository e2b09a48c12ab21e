"""Gaussian spots and ridges, each placed on a grid as coarse as its width allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product

import numpy as np

from napari_sparse_rl.dictionaries.base import Dictionary, Sink, Synthesis
from napari_sparse_rl.domain import Domain, Triple, as_triple
from napari_sparse_rl.machinery.buffers import Spares, aligned_zeros, flat_copy
from napari_sparse_rl.machinery.phase_filters import PhaseFilters
from napari_sparse_rl.machinery.polyphase import Cells
from napari_sparse_rl.machinery.threads import in_bands, parallel_map, thread_count
from napari_sparse_rl.operators.smoothing import smooth_in_place
from napari_sparse_rl.result import AtomMaps

_THREADED_FROM_VOXELS = 100_000


@dataclass(frozen=True, eq=False)
class GaussianAtom:
    """A Gaussian of sum 1. Lengths are in voxels."""

    name: str
    group: str
    axes: np.ndarray
    """2×2: its columns are the (Y, X) half-axes, one standard deviation long."""
    sigma_z: float
    step: tuple[int, int]
    is_separable: bool = False
    """Cut off as a column times a row, and not along an ellipse. Its `axes` must be diagonal."""

    @cached_property
    def plane(self) -> np.ndarray:
        """The in-plane kernel. Copies of it on its grid sum to an exactly flat field."""
        return np.outer(*self.factors) if self.is_separable else self._kernel(self.axes, self.step)

    @cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The column and the row of a separable atom."""
        column = self._kernel(self.axes * (1, 0), (self.step[0], 1))
        return column, self._kernel(self.axes * (0, 1), (1, self.step[1]))

    def _kernel(self, axes: np.ndarray, step: tuple[int, int]) -> np.ndarray:
        cut_sigmas = 3.0 if self.step == (1, 1) else 2.6  # the cost follows a wide atom's area
        covariance = axes @ axes.T + 1e-6 * np.eye(2)
        reach = np.floor(cut_sigmas * np.sqrt(covariance.diagonal())).astype(int)
        offsets = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
        squared = np.einsum("ayx,ab,byx->yx", offsets, np.linalg.inv(covariance), offsets)
        kernel = np.maximum(np.exp(-squared / 2) - math.exp(-(cut_sigmas**2) / 2), 0)
        for y, x in np.ndindex(*step):
            phase = kernel[y :: step[0], x :: step[1]]
            phase /= phase.sum() * math.prod(step)
        return kernel


class Gaussians(Dictionary):
    """The default dictionary. It exists for open boundaries only."""

    def __init__(self, atoms: Sequence[GaussianAtom]) -> None:
        self.atoms = tuple(atoms)

    @property
    def description(self) -> str:
        return "spots and ridges"

    @property
    def group_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(atom.group for atom in self.atoms))

    def reach(self, image_shape: Triple) -> Triple:
        # Fine atoms fill in for wide ones at the domain's edge, so a few voxels will do.
        return as_triple(
            tuple(min(n - 1, m) for n, m in zip(image_shape, (1, 4, 4), strict=True)), 0
        )

    def grid_step(self, image_shape: Triple) -> Triple:
        return as_triple(tuple(np.lcm.reduce([atom.step for atom in self.atoms])), 1)

    def cells(self, domain: Domain) -> Cells:
        y, x = np.max([atom.plane.shape for atom in self.atoms], axis=0) // 2
        return Cells(domain.shape[1:], self.grid_step(domain.shape)[1:], (int(y), int(x)))

    def layers(self) -> list[list[GaussianAtom]]:
        """Runs of atoms that share their extent in Z."""
        return [list(run) for _, run in groupby(self.atoms, lambda atom: atom.sigma_z)]

    def coefficient_count(self, domain: Domain) -> int:
        cells = self.cells(domain)
        phase_counts = (len(_phases(atoms, cells)) for atoms in self.layers())
        return domain.shape[0] * sum(map(cells.start, phase_counts))

    def scratch_count(self, domain: Domain) -> int:
        # Each thread holds a row of coefficients, and the banks that spread along Z wait whole.
        depth, plane = domain.shape[0], math.prod(domain.shape[1:])
        return plane * (3 * min(thread_count(), depth) + depth // 3)

    def on(self, domain: Domain, dtype: np.dtype) -> Lattices:
        return Lattices(self, domain, dtype)


def _phases(atoms: Sequence[GaussianAtom], cells: Cells) -> list[tuple[GaussianAtom, int, int]]:
    return [
        (atom, y, x)
        for atom in atoms
        for y, x in product(*map(range, (0, 0), cells.period, atom.step))
    ]


class Bank:
    """The coefficients of atoms that share their extent in Z: for each plane, a row of phases."""

    def __init__(
        self, atoms: Sequence[GaussianAtom], cells: Cells, first: int, depth: int, dtype: np.dtype
    ) -> None:
        phases = _phases(atoms, cells)
        self.sigma_z, self._cells = atoms[0].sigma_z, cells
        self.atoms = [atom for atom, _, _ in phases]
        """The atom of each phase."""
        self._table = cells.table((y, x) for _, y, x in phases)
        corners, shared = np.unique(self._table[:, 1:], axis=0, return_inverse=True)
        self._corners = cells.table(corners)
        self.sample_size = cells.start(len(corners))
        self.starts = np.c_[self._table[:, 0], self._corners[shared.ravel(), 0]]
        """Where each phase begins in a row, and where its pixels do in a `sample`."""
        self.run_length = cells.run_length
        self.row_size = cells.start(len(phases))
        self.span = slice(first, first + depth * self.row_size)

        self.filters = PhaseFilters(
            [(atom.factors if atom.is_separable else (atom.plane,), y, x) for atom, y, x in phases],
            cells,
            dtype,
        )

    def rows(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[self.span].reshape(-1, self.row_size)

    def through_z(self, rows: np.ndarray) -> np.ndarray:
        """In place, the atoms' spread along Z, which is its own adjoint."""
        return smooth_in_place(rows, (self.sigma_z,))

    def sample(self, plane: np.ndarray, out: np.ndarray) -> None:
        """Write to `out` the pixels of `plane` that lie under a coefficient."""
        self._cells.gather(plane, self._corners, out)

    def scale(
        self, row: np.ndarray, factor: Callable[[GaussianAtom], float], out: np.ndarray
    ) -> np.ndarray:
        """Each coefficient of `row` times `factor(atom)`, in `out`, whose frames must hold 0."""

        def some(phases: slice) -> None:
            for atom, (start, y, x) in zip(self.atoms[phases], self._table[phases], strict=True):
                source, target = (self._cells.inside(each[start:], y, x) for each in (row, out))
                np.multiply(source, float(factor(atom)), out=target)

        in_bands(some, len(self.atoms), self.row_size)
        return out


class Lattices(Synthesis):
    """`Gaussians` on a domain. Entries in the frames between phases must stay 0."""

    def __init__(self, dictionary: Gaussians, domain: Domain, dtype: np.dtype) -> None:
        self.atoms, self._domain, self._dtype = dictionary.atoms, domain, dtype
        self._cells = cells = dictionary.cells(domain)
        self._pixels = cells.table(np.ndindex(*cells.period))  # type: ignore[arg-type]
        self._serial = math.prod(domain.shape) < _THREADED_FROM_VOXELS
        self.banks: list[Bank] = []
        self.size = 0
        for atoms in dictionary.layers():
            self.banks.append(Bank(atoms, cells, self.size, domain.shape[0], dtype))
            self.size = self.banks[-1].span.stop
        # Apart, because drawing spills into the frames and reading needs them at 0.
        self._drawn, self._read = (Spares(cells.start(len(self._pixels)), dtype) for _ in range(2))
        self._rows = {bank: Spares(bank.row_size, dtype) for bank in self.banks}

    @cached_property
    def _spread(self) -> dict[Bank, np.ndarray]:
        """The rows of the banks that spread along Z, which must wait for all planes."""
        depth, spreading = self._domain.shape[0], (bank for bank in self.banks if bank.sigma_z)
        return {bank: aligned_zeros((depth, bank.row_size), self._dtype) for bank in spreading}

    def release(self) -> None:
        vars(self).pop("_spread", None)
        for spares in (self._drawn, self._read, *self._rows.values()):
            spares.release()
        for bank in self.banks:
            bank.filters.release()

    def forward(
        self,
        coefficients: np.ndarray,
        out: np.ndarray,
        only: Callable[[GaussianAtom], bool] | None = None,
    ) -> None:
        parts = []
        for bank in self.banks:
            if only is None or any(map(only, bank.atoms)):
                rows = bank.rows(coefficients)
                if bank.sigma_z:
                    rows = bank.through_z(flat_copy(rows.reshape(-1)).reshape(rows.shape))
                parts.append((bank, rows))

        def draw(z: int) -> None:
            with self._drawn.borrowed() as runs:
                if not parts:
                    runs.fill(0)
                for index, (bank, rows) in enumerate(parts):
                    row = rows[z]
                    if only is not None:
                        row = bank.scale(row, only, aligned_zeros(len(row), self._dtype))
                    bank.filters.draw(row, runs, add=index > 0)
                self._cells.scatter(runs, self._pixels, out[z])

        parallel_map(draw, len(out), serial=self._serial)

    def adjoint_by_rows(
        self,
        plane_at: Callable[[int], np.ndarray],
        receive: Callable[[Bank, int, np.ndarray], None],
    ) -> None:
        """Call `receive(bank, z, row)` with each row of Φ* of the image of those planes.

        It may change the phases. For each plane, the first bank comes before the others.
        """
        spread, depth = self._spread, self._domain.shape[0]

        def read(z: int) -> None:
            with self._read.borrowed() as runs:
                self._cells.gather(plane_at(z), self._pixels, runs)
                for bank in self.banks:
                    if bank in spread:
                        bank.filters.read(runs, spread[bank][z])
                        continue
                    with self._rows[bank].borrowed() as row:
                        bank.filters.read(runs, row)
                        receive(bank, z, row)

        def deliver(z: int) -> None:
            for bank, rows in spread.items():
                receive(bank, z, rows[z])

        parallel_map(read, depth, serial=self._serial)
        for bank, rows in spread.items():
            bank.through_z(rows)
        parallel_map(deliver, depth, serial=self._serial)

    def adjoint(self, image: np.ndarray, sink: Sink) -> None:
        self.adjoint_by_rows(
            image.__getitem__, lambda bank, z, row: sink(bank.span.start + z * len(row), row)
        )

    def light_of(self, coefficients: np.ndarray, name: str) -> np.ndarray:
        volume = np.empty(self._domain.shape, self._dtype)
        self.forward(coefficients, volume, lambda atom: name in (atom.name, atom.group))
        self.release()
        return volume[self._domain.field]

    def maps(self, coefficients: np.ndarray) -> AtomMaps:
        """Each atom's coefficients drawn with that atom, since their own grids differ."""
        names = tuple(atom.name for atom in self.atoms)
        return AtomMaps(
            names, (1, 1, 1), (0.0, 0.0, 0.0), lambda i: self.light_of(coefficients, names[i])
        )
