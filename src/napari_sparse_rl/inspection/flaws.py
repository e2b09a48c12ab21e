"""What is wrong with a channel, and putting it right in any block of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_sparse_rl.domain import Triple, as_triple
from napari_sparse_rl.findings.about_data import DEFECTS, PADDING
from napari_sparse_rl.findings.finding import Finding
from napari_sparse_rl.inspection.defects import DefectRule
from napari_sparse_rl.inspection.lines import align_lines
from napari_sparse_rl.inspection.padding import lone_columns, padding_mask
from napari_sparse_rl.machinery.buffers import mapped
from napari_sparse_rl.operators.kernel import real_array

Moment = tuple[int, ...]
"""Which volume of a channel: its index along each axis that is looped over."""


@dataclass(frozen=True, eq=False)
class Mended:
    values: np.ndarray
    """(Z, Y, X), with NaN wherever there is no data. The block itself if it had no flaw."""
    padding: np.ndarray | None = None
    defects: np.ndarray | None = None

    def findings(self, core: tuple[slice, ...] = ()) -> tuple[Finding, ...]:
        masks = ((PADDING, self.padding), (DEFECTS, self.defects))
        parts = [(kind, mask[core]) for kind, mask in masks if mask is not None]
        return tuple(kind.counted(int(part.sum()), part.size) for kind, part in parts if part.any())


@dataclass(frozen=True, eq=False)
class Flaws:
    """Rules and corrections that hold for all tiles and time points. By default, none."""

    masks_padding: bool = False
    defect_rule: DefectRule | None = None
    line_offset_px: float = 0.0
    plane_gains: Mapping[Moment, np.ndarray] = field(default_factory=dict)
    zero_level: float = 0.0
    """The grey level that does not flicker."""
    saturation: float = math.inf
    black_level: float = -math.inf
    is_processed: bool = False

    @property
    def changes_values(self) -> bool:
        return bool(self.plane_gains or self.line_offset_px)

    def mended(
        self,
        block: np.ndarray,
        corner: tuple[int, ...] = (),
        moment: Moment = (),
        whole: tuple[int, ...] = (),
    ) -> Mended:
        """`corner` is where `block` begins in its volume, around whose `whole` it may wrap."""
        raw = values = block.reshape(as_triple(block.shape, 1))
        first_plane, first_row, _ = as_triple(corner, 0)
        if raw.dtype.kind == "b":
            return Mended(raw)

        def writable() -> np.ndarray:
            if values is not raw:
                return values
            return mapped(
                np.asarray, raw, np.empty(raw.shape, np.result_type(raw.dtype, np.float32))
            )

        padding = padding_mask(raw, self.saturation) if self.masks_padding else None
        if padding is not None:
            values = writable()
            values[padding] = np.nan
        if self.line_offset_px:
            values = writable()
            align_lines(values, self.line_offset_px, first_row)
        defects = self.defect_rule.mask(values) if self.defect_rule else None
        if defects is not None and whole:
            _clear_seams(defects, as_triple(corner, 0), as_triple(whole, 1))
        if padding is not None and self.defect_rule and (dead := lone_columns(padding)).any():
            defects = np.zeros_like(padding) if defects is None else defects
            defects[..., dead], padding[..., dead] = True, False
        if defects is not None:
            if padding is not None:
                defects &= ~padding
            values = writable()
            values[defects] = np.nan
        if (gains := self.plane_gains.get(moment)) is not None:
            values = writable()
            for z, plane in enumerate(values):
                free = (plane > self.black_level) & (plane < self.saturation)
                gain = gains[(first_plane + z) % len(gains)]
                np.copyto(plane, self.zero_level + (plane - self.zero_level) / gain, where=free)
        return Mended(values, padding, defects)


def _clear_seams(defects: np.ndarray, corner: Triple, whole: Triple) -> None:
    """Where opposite edges meet, a spot that is cut off would pass for a defect."""
    for axis in (1, 2):
        places = corner[axis] + np.arange(defects.shape[axis])
        if places[0] < 0 or places[-1] >= whole[axis]:
            defects.swapaxes(0, axis)[(places + 2) % whole[axis] < 4] = False


@dataclass(frozen=True, eq=False)
class MendedVolume:
    """A volume, possibly lazy, whose slices come with their flaws put right."""

    raw: Any
    flaws: Flaws
    moment: Moment = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.raw.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        block = real_array(self.raw[box], "image")
        corner = tuple(part.indices(n)[0] for part, n in zip(box, self.shape, strict=True))
        return self.flaws.mended(block, corner, self.moment).values.reshape(block.shape)
