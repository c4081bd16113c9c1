"""Plain sums of products over the columns of the grid, with no taper, weight or transform.

They give what a user would count with numpy: vertical correlations, cross-covariances, and the standard
deviation over all of a class's columns. B does not depend on them.
"""

import numpy as np

from bstats.arrays import Array, has_gaps
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.covariance.layout import Layout
from bstats.covariance.sums import column_layout
from bstats.geometry.windows import Window
from bstats.sampling.job import Rows
from bstats.variables import DERIVATIVES


class Columns:
    """One sample's values in a window's columns: in all, or in as many as allowed, evenly spread."""

    def __init__(self, layout: Layout, window: Window) -> None:
        (ny, nx), self._rows = window.shape, column_layout(layout)
        inside = np.arange(ny * nx) if window.columns is None else np.flatnonzero(window.columns)
        count = min(inside.size, CONSTANTS.most_columns)
        self._points, self._weight = inside[np.arange(count) * inside.size // count], inside.size / count
        j, i = np.divmod(self._points, nx)
        self._cells = np.minimum(j, ny - 2) * nx + np.minimum(i, nx - 2)  # to the north-east, if there is one
        self._corners = self._cells + np.array([0, 1, nx, nx + 1])[:, None]
        self._values = np.empty((self._rows.size, count), np.float32)

    def keep(self, levels: slice, fields: Rows, missing: Array | None) -> None:
        """Keep some levels (level, y, x) of the fields. ``missing`` says which of their points are."""
        for name, values in fields.items():
            kept, in_cells = self._values[self._rows[name]][levels], name in DERIVATIVES
            kept[:] = values.reshape(len(values), -1).take(self._cells if in_cells else self._points, axis=1)
            if missing is not None:
                gaps = missing.ravel()
                kept[:, gaps[self._corners].any(axis=0) if in_cells else gaps[self._points]] = np.nan

    def add(self, sums: Array) -> None:
        """Add the kept sample's products to ``sums[0]``, and their number to ``sums[1]``, as triangles."""
        values, counts = self._values, np.array(float(self._points.size))
        if has_gaps(values):
            known = np.isfinite(values).astype(np.float32)
            values, counts = np.nan_to_num(values), triangles.packed(known @ known.T)
        sums[0] += self._weight * triangles.packed(values @ values.T).astype(float)
        sums[1] += self._weight * counts.astype(float)
