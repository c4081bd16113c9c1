"""Local length-scales and anisotropy, from the ensemble's correlations between neighbours."""

from functools import lru_cache

import numpy as np

from bstats.arrays import Array, known_mean
from bstats.compiled import kernel
from bstats.geometry.grid import Grid
from bstats.maps.filter import smooth
from bstats.maps.sums import STEPS, PowerSums

FEWEST_MEMBERS = 4
AVERAGING = 1.5  # width of the local average, in mean length-scales
GROUPS = ("length_scale", "anisotropy", "orientation")


@kernel
def _losses(totals: Array, sigma: Array, squares: Array, ends: Array, count: int) -> Array:
    """1 - c over each step, from the variance of its difference; NaN where an end has no spread.

    ``totals`` are the members' sums, and ``squares`` the steps'. A sample of N overstates 1 - c by
    (N - 2) / (N - 3), which is divided out.
    """
    losses, share, unbiased = np.empty_like(squares), np.float32(1 / count), np.float32(1 / (count - 1))
    half, zero = np.float32((count - 3) / (count - 2) / 2), np.float32(0)
    (ja, ia), (jb, ib) = ends
    for j in range(len(losses)):
        total_a, total_b, a, b = (
            totals[j + ja, ia:],
            totals[j + jb, ib:],
            sigma[j + ja, ia:],
            sigma[j + jb, ib:],
        )
        for i in range(losses.shape[1]):
            variance = unbiased * max(squares[j, i] - share * (total_a[i] - total_b[i]) ** 2, zero)
            loss = half * (variance - (a[i] - b[i]) ** 2) / (a[i] * b[i])
            losses[j, i] = loss if a[i] * b[i] > 0 else np.float32(np.nan)
    return losses


@kernel
def _at_points(values: Array, shape: tuple[int, int]) -> Array:
    """Values between the points, averaged onto them."""
    result, (ny, nx) = np.empty(shape, values.dtype), values.shape
    half, between_rows, between_columns = np.float32(0.5), shape[0] - ny, shape[1] - nx
    line = np.empty(nx, values.dtype)
    for j in range(shape[0]):
        south, north = values[max(j - between_rows, 0)], values[min(j, ny - 1)]
        for i in range(nx):
            line[i] = half * (south[i] + north[i])
        result[j, 0], result[j, -1] = line[0], line[-1]
        west, east, inside = line[1 - between_columns :], line[1:], result[j, 1:]
        for i in range(shape[1] - 2):
            inside[i] = half * (west[i] + east[i])
    return result


@lru_cache(maxsize=2)
def _metric(grid: Grid) -> list[Array]:
    """What turns squared steps along x, along y and across into square metres; and the grid's angle."""
    hx, hy, angle = grid.metric.hx, grid.metric.hy, np.degrees(grid.metric.angle)
    return [one.astype(np.float32) for one in (hx**-2, hy**-2, 1 / (4 * hx * hy), angle)]


def local_scales(sums: PowerSums, variance: Array, grid: Grid) -> dict[str, Array]:
    """Daley's length-scale in metres, the ratio of the two principal lengths, and the longer one's angle.

    For a Gaussian correlation, -2 ln c = sᵀ H s over a step s. Four steps give the tensor H. ``variance`` is
    the members' own, unfiltered. Single precision is enough here.
    """
    totals, sigma = sums.powers[0].astype(np.float32), np.sqrt(variance.astype(np.float32))
    losses = [
        _at_points(_losses(totals, sigma, squares, ends, sums.count), grid.shape)
        for squares, ends in zip(sums.steps, STEPS, strict=True)
    ]
    if np.isnan(usual := known_mean(losses[0])):
        return dict.fromkeys(GROUPS, losses[0])
    width = max(AVERAGING / max(2 * usual, grid.nx**-2.0) ** 0.5, 1.5)
    aspect = grid.spacing[1] / grid.spacing[0]
    east, north, rising, falling = (-2 * np.log1p(-smooth(x, width, aspect).clip(0, 0.99)) for x in losses)
    along_x, along_y, across, angle = _metric(grid)
    xx, yy, xy = east * along_x, north * along_y, (rising - falling) * across
    length, anisotropy = np.empty((2, *grid.shape), np.float32)
    _of_tensor(*(one.ravel() for one in (xx, yy, xy, length, anisotropy)))
    direction = np.arctan2(-2 * xy, yy - xx) * (90 / np.pi) + angle
    return dict(zip(GROUPS, (length, anisotropy, direction - 180 * np.floor(direction / 180)), strict=True))


@kernel
def _of_tensor(xx: Array, yy: Array, xy: Array, length: Array, anisotropy: Array) -> None:
    """Write the length-scale and anisotropy of each tensor H, whose eigenvalues are mean (1 ± spread)."""
    one, half, most = np.float32(1), np.float32(0.5), np.float32(0.99)
    for n in range(len(xx)):
        mean = half * (xx[n] + yy[n])
        inverse = one / mean if mean > 0 else np.float32(np.nan)
        stretch, shear = half * (yy[n] - xx[n]) * inverse, xy[n] * inverse
        spread = np.sqrt(stretch * stretch + shear * shear)
        spread = most if spread > most else spread
        length[n], anisotropy[n] = np.sqrt(inverse), np.sqrt((one + spread) / (one - spread))
