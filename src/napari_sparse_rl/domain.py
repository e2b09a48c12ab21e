"""The grid on which the object is estimated, and where the image lies in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

Triple = tuple[int, int, int]


def as_triple(values: tuple[int, ...], fill: int) -> Triple:
    """Per-axis values of a 1-D to 3-D array for (Z, Y, X); missing leading axes get `fill`."""
    z, y, x = (fill,) * (3 - len(values)) + tuple(int(value) for value in values)
    return z, y, x


@dataclass(frozen=True)
class Domain:
    """The image's grid, widened by a margin from which light can enter.

    Inside the engine every array is (Z, Y, X); a plane or a line has leading axes of length 1.
    A periodic domain has no margin and wraps around.
    """

    image_shape: Triple
    margin: Triple = (0, 0, 0)
    periodic: bool = False
    ndim: int = 3
    """How many trailing axes are blurred. Along the others, nothing may be mixed."""
    continued: Triple = (0, 0, 0)
    """How far the margin's outermost values go on, as light that is not solved for."""

    @property
    def lit(self) -> Domain:
        """The whole from which light enters."""
        margin = tuple(m + c for m, c in zip(self.margin, self.continued, strict=True))
        return replace(self, margin=as_triple(margin, 0), continued=(0, 0, 0))

    @property
    def shape(self) -> Triple:
        return as_triple(
            tuple(n + 2 * m for n, m in zip(self.image_shape, self.margin, strict=True)), 1
        )

    @property
    def field(self) -> tuple[slice, ...]:
        """The part of the domain that the image shows."""
        return tuple(slice(m, m + n) for n, m in zip(self.image_shape, self.margin, strict=True))

    @property
    def coupled_shape(self) -> Triple:
        """The image's shape, with 1 for each axis along which nothing may be mixed."""
        return as_triple(self.image_shape[-self.ndim :], 1)
