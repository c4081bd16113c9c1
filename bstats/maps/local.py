"""Local length-scales and anisotropy, from the ensemble's correlations between neighbours."""

import numpy as np

from bstats.arrays import Array, known_mean, ratio
from bstats.geometry.grid import Grid
from bstats.maps.filter import smooth
from bstats.maps.sums import STEPS, PowerSums

FEWEST_MEMBERS = 4
AVERAGING = 1.5  # width of the local average, in mean length-scales


def _at_points(values: Array, shape: tuple[int, ...]) -> Array:
    """Values between the points, averaged onto them."""
    if values.shape[0] < shape[0]:
        values = np.vstack([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    if values.shape[1] < shape[1]:
        values = np.hstack([values[:, :1], (values[:, 1:] + values[:, :-1]) / 2, values[:, -1:]])
    return values


def local_scales(sums: PowerSums, sigma: Array, grid: Grid) -> dict[str, Array]:
    """Daley's length-scale in metres, the ratio of the two principal lengths, and the longer one's angle.

    For a Gaussian correlation, -2 ln c = sᵀ H s over a step s. Four steps give the tensor H. ``sigma`` is the
    members' unfiltered standard deviation. Single precision is enough here.
    """
    sigma, count, metric = sigma.astype(np.float32), sums.count, grid.metric
    hx, hy, angle = (one.astype(np.float32) for one in (metric.hx, metric.hy, metric.angle))
    losses = []  # 1 - c, which a sample of N overstates by (N - 2) / (N - 3)
    for variance, (ahead, behind) in zip(sums.step_variances(), STEPS, strict=True):
        loss = ratio(variance - (sigma[ahead] - sigma[behind]) ** 2, 2 * sigma[ahead] * sigma[behind], np.nan)
        losses.append(_at_points(loss * (count - 3) / (count - 2), grid.shape))
    if np.isnan(losses[0]).all():
        return dict.fromkeys(("length_scale", "anisotropy", "orientation"), losses[0])
    width = AVERAGING / max(2 * known_mean(losses[0]), grid.nx**-2.0) ** 0.5
    aspect = grid.spacing[1] / grid.spacing[0]
    east, north, rising, falling = (
        -2 * np.log1p(-np.clip(smooth(x, max(width, 1.5), aspect), 0, 0.99)) for x in losses
    )
    xx, yy, xy = east / hx**2, north / hy**2, (rising - falling) / (4 * hx * hy)
    mean = (xx + yy) / 2
    spread = np.minimum(np.hypot((xx - yy) / 2, xy), 0.99 * mean)
    return {
        "length_scale": np.sqrt(ratio(1.0, mean, np.nan)),
        "anisotropy": np.sqrt(ratio(mean + spread, mean - spread, np.nan)),
        "orientation": np.degrees(np.arctan2(-2 * xy, yy - xx) / 2 + angle) % 180,
    }
