"""Windows: how the domain's edge, missing points and class masks weight a sample."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from bstats.arrays import Array
from bstats.constants import CONSTANTS
from bstats.lazy import ndimage


def rise(distance: Array, width: float) -> Array:
    """A smooth ramp, from 0 at no distance to 1 at ``width``."""
    return np.square(np.sin(np.pi / 2 * np.minimum(distance / width, 1.0)), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Window:
    """How a sample is weighted.

    ``taper`` multiplies a field before its transform; ``weight`` weights its grid-point moments. A
    ``stencil`` is part of the sample itself, and its effect is never taken out.
    """

    taper: Array
    weight: Array | None = None  # None: all points alike
    stencil: Array | None = None
    margin: int = 0  # rows at the north and columns at the east that are no part of it, and hold zeros
    cell_taper: Array | None = None  # if it is not to be made from ``taper``
    columns: Array | None = None  # of a class: whether each point belongs to it

    @classmethod
    def of_domain(cls, shape: tuple[int, int]) -> "Window":
        y, x = (
            rise(
                np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5,
                min(CONSTANTS.taper_fraction * n, CONSTANTS.widest_taper),
            )
            for n in shape
        )
        return cls(np.outer(y, x))

    @property
    def shape(self) -> tuple[int, int]:
        """The window's shape, without the margin."""
        return self.taper.shape[0] - self.margin, self.taper.shape[1] - self.margin

    @cached_property
    def energy(self) -> float:
        return float(np.square(self.taper, dtype=float).sum())

    @cached_property
    def area(self) -> float:
        """The mean of the stencil, by which a stencilled sample's variance is divided."""
        return 1.0 if self.stencil is None else float(self.stencil.sum(dtype=float)) / math.prod(self.shape)

    @cached_property
    def totals(self) -> tuple[float, ...]:
        """The weight of all points, and of all steps east and north. A step has that of its lighter end."""
        (ny, nx), w = self.shape, self.weight
        if w is None:
            return ny * nx, ny * (nx - 1), (ny - 1) * nx
        parts = w, np.minimum(w[:, 1:], w[:, :-1]), np.minimum(w[1:], w[:-1])
        return tuple(float(part.sum(dtype=float)) for part in parts)

    @cached_property
    def cells(self) -> "Window":
        """The same window on the cells between four points."""

        def corners(values: Array) -> Array:
            stack = np.stack([values[1:, 1:], values[1:, :-1], values[:-1, 1:], values[:-1, :-1]])
            return np.pad(stack, [(0, 0), (0, 1), (0, 1)])

        taper = corners(self.taper)
        return Window(
            taper.mean(axis=0) * (taper.min(axis=0) > 0) if self.cell_taper is None else self.cell_taper,
            None if self.weight is None else corners(self.weight).min(axis=0),
            None if self.stencil is None else corners(self.stencil).mean(axis=0),
            margin=1,
        )

    def matched(self) -> "Window":
        """This window, with the taper of the points made from that of the cells.

        A cell counts only if its four corners do, so in a small patch the cells' taper is the narrower.
        Divergence would then have another window than t and q, and their correlations would be too weak.
        """
        cells = self.cells.taper
        around = np.pad(cells, [(1, 0), (1, 0)])
        points = (around[1:, 1:] + around[1:, :-1] + around[:-1, 1:] + around[:-1, :-1]) / 4
        return replace(self, taper=points, cell_taper=cells) if points.any() else self

    def without(self, missing: Array) -> "Window":
        """This window, giving no weight to some points."""
        return _without(self, np.packbits(missing).tobytes())


@lru_cache(maxsize=8)
def _without(window: Window, packed: bytes) -> Window:
    valid = np.unpackbits(np.frombuffer(packed, np.uint8), count=window.taper.size) == 0
    valid = valid.reshape(window.taper.shape)
    weight = valid.astype(np.float32) if window.weight is None else valid * window.weight
    return Window(
        window.taper * rise(ndimage.distance_transform_edt(valid), CONSTANTS.gap_ramp), weight, window.stencil
    )
