"""The default SRL's update: a price that follows the noise, and a pull against curvature.

With A = HΦ and f = Φc, in the symbols of docs/method.md:

    c ← c · (1 + ω (A*(g / Ac) + Φ*P - A*1 - λ) / (A*1 + λ + D))

λ is the price and P the pull. The stride ω and the damping D set the length of a step, and only
that. With ω = 1 and neither P nor D, this is the published update.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_sparse_rl.dictionaries.gaussian import Bank, GaussianAtom, Lattices
from napari_sparse_rl.machinery.buffers import Spares, aligned_zeros
from napari_sparse_rl.machinery.threads import in_bands
from napari_sparse_rl.solver.likelihood import Likelihood
from napari_sparse_rl.solver.packed import PackedUnknowns
from napari_sparse_rl.solver.pull import CurvaturePull
from napari_sparse_rl.solver.rules import Synthesised
from napari_sparse_rl.solver.scales import LONGEST_RUN
from napari_sparse_rl.solver.trend import Trend

_STEPS_PER_REWEIGHING = 3
_MOST_MOMENTUM = 0.95
_HIGHEST_LONG_FACTOR = 3.0


@dataclass(frozen=True)
class AtomTerms:
    """What the rule needs to know of one atom."""

    share: float
    """Its part of the light at the start."""
    price: float
    """λ where the noise n is 1."""
    damping: float
    """D / ω for each photon of the atom, where the pull's stiffness is 1."""


@dataclass(frozen=True)
class Pace:
    """How the fixed point is approached. By default, in the steps of the published update."""

    stride: float = 1.0
    """ω. Above 1, the `Trend` is held back."""
    trend_sigmas: tuple[float, ...] = ()
    momentum_lead: int = 0
    """Momentum starts as if so many steps had been made."""
    first_pull: float = 1.0
    """The share of β at the start, where a blurred estimate would draw too strong a pull."""
    pull_steps: int = 12
    """Until β is whole."""


class Guided(Synthesised):
    synthesis: Lattices
    unknowns: PackedUnknowns

    def __init__(
        self,
        likelihood: Likelihood,
        accelerate: bool,
        synthesis: Lattices,
        terms: Mapping[GaussianAtom, AtomTerms],
        pull: CurvaturePull,
        pace: Pace,
    ) -> None:
        """Call `set_prices` next, and then `begin`."""
        super().__init__(likelihood, synthesis)
        self.pull, self._terms, self._pace, self._steps = pull, terms, pace, 0
        self._accelerate, dtype, depth = accelerate, likelihood.dtype, likelihood.domain.shape[0]
        self._runs = {bank: self._runs_of(bank) for bank in synthesis.banks}
        # The first bank is stepped while a plane's stiffness is at hand. The others keep a sample.
        first, *others = synthesis.banks
        self._first_stiffness = Spares(first.sample_size, dtype)
        self._later_stiffness = {
            bank: np.zeros((depth, bank.sample_size), dtype) for bank in others
        }
        self._start = aligned_zeros(synthesis.size, dtype)
        self._divisor = np.zeros(synthesis.size, np.uint16)
        self._divisor_units: dict[tuple[Bank, int], float] = {}
        self._trend: Trend | None = None

    def _runs_of(self, bank: Bank) -> tuple[np.ndarray, np.ndarray]:
        """A row of `bank` in runs for `damped_step`, and the damping of each."""
        firsts = np.arange(0, bank.run_length, LONGEST_RUN)
        starts = (bank.starts[:, None] + firsts[:, None]).reshape(-1, 2)
        lengths = np.tile(np.minimum(LONGEST_RUN, bank.run_length - firsts), len(bank.starts))
        damping = [self._pace.stride * self._terms[atom].damping for atom in bank.atoms]
        runs = np.c_[starts, lengths].astype(np.uint64)
        return runs, np.repeat(damping, len(firsts)).astype(self.likelihood.dtype)

    def set_prices(self, noise: np.ndarray) -> None:
        """A*1 + λ, with λ = price · Φ*(n · H*1): an atom pays for as much of it as is seen.

        `noise` (n) is a volume on the domain, and is used up. Each row is held in 16 bits.
        """
        sensitivity = self._volume

        def keep(z: int, plane: np.ndarray) -> None:
            def band(rows: slice) -> None:
                sensitivity[z, rows] = plane[rows]
                noise[z, rows] *= plane[rows]

            in_bands(band, len(plane), plane.size)

        def price(bank: Bank, z: int, row: np.ndarray) -> None:
            bank.scale(row, lambda atom: self._terms[atom].price, bank.rows(self._start)[z])

        def pack(bank: Bank, z: int, seen: np.ndarray) -> None:
            row, packed, highest = bank.rows(self._start)[z], bank.rows(self._divisor)[z], [1e-9]

            def add(part: slice) -> None:
                highest.append(float(np.add(row[part], seen[part], out=row[part]).max()))

            def round_off(part: slice) -> None:
                row[part] /= self._divisor_units[bank, z]
                packed[part] = np.rint(row[part], out=row[part]).clip(0, None, out=row[part])
                row[part] = 0

            in_bands(add, len(row), len(row))
            self._divisor_units[bank, z] = max(highest) / (2**16 - 1)
            in_bands(round_off, len(row), len(row))

        self.likelihood.send_back_mask()
        self.likelihood.blur.adjoint(keep)
        if self._pace.stride > 1:
            self._trend = Trend(sensitivity, self._pace.trend_sigmas, self.pull.pooling)
        self.synthesis.adjoint_by_rows(noise.__getitem__, price)
        self.synthesis.adjoint_by_rows(sensitivity.__getitem__, pack)

    def begin(self, light: np.ndarray) -> None:
        """c = share · Φ* `light`."""

        def share_out(bank: Bank, z: int, row: np.ndarray) -> None:
            bank.scale(row, lambda atom: self._terms[atom].share, bank.rows(self._start)[z])

        self.synthesis.adjoint_by_rows(light.__getitem__, share_out)
        self.unknowns = PackedUnknowns(self._start, self.likelihood, self._accelerate)

    def momentum(self, steps: int) -> float:
        return min(super().momentum(steps + self._pace.momentum_lead), _MOST_MOMENTUM)

    def update(self) -> None:
        # One volume holds in turn f, then -∂R/∂√f, and then H*(g / Ac) + P.
        self.pull.look_at(self._volume)
        if self._steps % _STEPS_PER_REWEIGHING == 0:
            still_missing = max(1 - self._steps / self._pace.pull_steps, 0)
            self.pull.reweigh(1 - (1 - self._pace.first_pull) * still_missing)
        self._steps += 1
        self.pull.descend(self._volume)
        self.likelihood.blur.adjoint(self._add_correction)
        if self._trend:
            self._trend.find()
        self.synthesis.adjoint_by_rows(self._numerator, self._update_row)

    def _add_correction(self, z: int, correction: np.ndarray) -> None:
        plane, root = self._volume[z], self.pull.root(z)

        def add(rows: slice) -> None:
            plane[rows] /= root[rows]  # P = -(∂R/∂√f) / √f
            plane[rows] += correction[rows]

        in_bands(add, len(plane), plane.size)
        if self._trend:
            self._trend.look_at(z, plane, root)

    def _numerator(self, z: int) -> np.ndarray:
        if self._trend:
            self._trend.hold_back(z, self._volume[z])
        return np.asarray(self._volume[z])

    def _update_row(self, bank: Bank, z: int, numerator: np.ndarray) -> None:
        """`numerator` is A*(g / Ac) + Φ*P for one bank's coefficients in plane `z`."""
        if bank in self._later_stiffness:
            self._step(bank, z, numerator, self._later_stiffness[bank][z])
            return
        with self.pull.stiffness(z) as plane, self._first_stiffness.borrowed() as stiffness:
            for later, rows in self._later_stiffness.items():
                later.sample(plane, rows[z])
            bank.sample(plane, stiffness)
            self._step(bank, z, numerator, stiffness)

    def _step(self, bank: Bank, z: int, numerator: np.ndarray, stiffness: np.ndarray) -> None:
        """D = ω · c · damping · stiffness."""
        (runs, damping), divisor = self._runs[bank], bank.rows(self._divisor)[z]
        highest = _HIGHEST_LONG_FACTOR if self._trend else math.sqrt(np.finfo(np.float32).max)
        numbers = self._divisor_units[bank, z], self._pace.stride, highest

        def step(some: slice) -> None:
            rows = numerator, divisor, stiffness, runs[some], damping[some]
            self.unknowns.step(bank.span.start + z * bank.row_size, rows, numbers)

        in_bands(step, len(runs), bank.row_size)
