"""The columns and levels at which a twin experiment observes, and measures the error that is left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.covariance.model import SpectralB
from bstats.covariance.resample import extended_torus, resampled
from bstats.variables import WIND, is_surface

MOST_ROWS, MOST_LEVELS = 32, 8
TILE, MOST_TILES = 24, 10  # points along a side, and how many tiles of a larger domain are used
SOUNDINGS, MEASURED = 6, 18  # columns in each tile
FEWEST_TILES = 3  # a small domain gets the columns of this many


@dataclass(frozen=True)
class Network:
    """Where the experiments look: some levels of some columns."""

    layout: Layout  # of the grid, with those levels alone
    levels: Array
    j: Array
    i: Array
    soundings: int

    @classmethod
    def of(cls, layout: Layout, shape: tuple[int, int], rim: int) -> "Network":
        """The network for a domain.

        Columns lie in tiles, so that soundings are about ten points apart however large the domain.
        """
        layout = layout.physical
        aloft = max(sum(not is_surface(name) for name in layout.variables), 1)
        count = min(max(MOST_ROWS // aloft, 2), MOST_LEVELS, layout.levels)
        levels = ((np.arange(count) + 0.75) * layout.levels / count).astype(int)
        inner = np.array(shape) - 2 * rim
        across = np.maximum(np.rint(inner / TILE), 1).astype(int)
        rng = np.random.default_rng(0)
        tiles = rng.permutation(across.prod())[:MOST_TILES]
        tiles = np.resize(tiles, max(tiles.size, FEWEST_TILES))
        corners = np.column_stack(np.unravel_index(np.tile(tiles, SOUNDINGS + MEASURED), across))
        j, i = (rim + (corners + rng.random(corners.shape)) * inner / across).astype(int).T
        return cls(Layout(layout.variables, count), levels, j, i, SOUNDINGS * tiles.size)

    @property
    def rows(self) -> list[tuple[str, int]]:
        """The variable and the state's level of each row."""
        return [
            (name, int(level))
            for name in self.layout.variables
            for level in ([0] if is_surface(name) else self.levels)
        ]

    @property
    def units(self) -> list[tuple[str, int]]:
        """What has to be read for the rows. The wind's components come together."""
        return [("wind" if name in WIND else name, level) for name, level in self.rows if name != WIND[1]]

    def picked(self, fields: Mapping[str, Array]) -> dict[str, Array]:
        """Fields (..., y, x) at the columns."""
        return {name: values[..., self.j, self.i] for name, values in fields.items()}

    def stacked(self, by_unit: Sequence[Mapping[str, Array]]) -> Array:
        """One array (..., row, column), from the fields (..., column) that each of ``units`` gave."""
        found = {
            (name, level): values
            for (_, level), fields in zip(self.units, by_unit, strict=True)
            for name, values in fields.items()
        }
        return np.stack([found[row] for row in self.rows], axis=-2)

    def narrowed(self, b: SpectralB) -> SpectralB:
        """B's matrices for these rows, on fine rings."""
        if b.layout.physical != self.layout:
            rows = np.array([b.layout.physical[name].start + level for name, level in self.rows])
            matrices = b.matrices[:, rows[:, None], rows]
            b = replace(b, layout=self.layout.spectral, matrices=matrices, uncut=None, moments=None)
        return b if b.torus.fine else resampled(b, extended_torus([b]))
