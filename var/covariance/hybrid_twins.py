"""The hybrid's covariance in twin experiments on columns, with each member left out in turn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.forecasts.state import State
from bstats.leave_out.network import Network
from bstats.leave_out.twins import MOST_CASES, Product, Twins
from bstats.maps.scales import wavelengths_of, windows
from bstats.store.b import B
from var.covariance.bands import variance_keeper
from var.covariance.roots import gaussian


def _left_out(count: int) -> Array:
    """Weights (case, member) that turn the products of deviations into the covariance of the other members.

    About their own mean, the others' sum of products is that of all, less n / (n - 1) times the member's own.
    """
    own = np.eye(count, dtype=np.float32)[:MOST_CASES]
    return (1 - own * count / (count - 1)) / (count - 2)


class HybridTwins:
    """Scores hybrids. ``deviations`` are (member, row, column), from the ensemble's mean."""

    def __init__(self, b: B, state: State, network: Network, deviations: Array, pool: Threads) -> None:
        count, (dx, dy), layout = len(deviations), state.grid.spacing, b.layout.physical
        gaps = np.isnan(state.values[:, network.j, network.i]).any(axis=0) | ~deviations.any(axis=(0, 1))
        gaps = gaps | ~deviations.any(axis=(0, 2), keepdims=True)  # levels that the members do not reach
        errors = deviations[:MOST_CASES] * (count / (count - 1)) ** 0.5
        self.twins = Twins(b, network, np.where(gaps, np.nan, errors))
        self._b, self._pool = b, pool
        self.static: Product = self.twins.static
        north, east = (np.subtract.outer(n, n[: network.soundings]) for n in (network.j, network.i))
        self._distances = np.hypot(east * dx, north * dy)
        heights = layout.log_pressures(state.levels)[[layout[name].start + n for name, n in network.rows]]
        self._heights = np.subtract.outer(heights, heights)

    def windows(self) -> list[Product]:
        """The static B's share of each window of scale."""
        b = self.twins.network.narrowed(self._b)
        shares = windows(b.torus.moment(1), wavelengths_of(b.grid))
        parts = [replace(b, matrices=b.matrices * own[:, None, None]) for own in shares]
        return self._pool.map(self.twins.product, parts)

    def localised(self, bands: Array, lengths: Sequence[float], depth: float | None) -> Product:
        """What ``EnsembleCovariance`` makes of the deviations ``bands`` (band, member, row, column).

        Two bands of lengths a and b, which share alpha's control, have a Gaussian of their mean square.
        """
        squares = np.add.outer(np.square(lengths), np.square(lengths)) / 2
        overlap = np.outer(lengths, lengths) / squares
        horizontal = overlap[..., None, None] * gaussian(self._distances, np.sqrt(squares)[..., None, None])
        horizontal = np.concatenate(horizontal.round(6).astype(np.float32), axis=-1)  # no slow denormals
        vertical = gaussian(self._heights, depth or np.inf).round(6).astype(np.float32)
        everywhere, weights = (bands * self.twins.scale).astype(np.float32), _left_out(bands.shape[1])
        keeper = variance_keeper(everywhere, overlap, weights)
        observed = np.ascontiguousarray(everywhere[..., : self.twins.network.soundings])

        def of_case(values: Array, weight: Array, columns: int) -> Array:
            seen = np.concatenate(vertical @ (observed * values), axis=-1) * weight[:, None, None]
            alpha = seen.reshape(-1, seen.shape[-1]) @ horizontal[:, :columns].mT
            members = observed if columns == values.shape[1] else everywhere
            return np.asarray(np.einsum("bmrc,bmrc->rc", members, alpha.reshape(members.shape)))

        def apply(values: Array, columns: int) -> Array:
            cases = list(zip(values * keeper[..., : values.shape[2]], weights, strict=True))
            return (
                np.array(self._pool.map(lambda case: of_case(*case, columns), cases)) * keeper[..., :columns]
            )

        return apply

    def score(self, weight: float, copies: Sequence[tuple[float, Product]]) -> Array:
        """Each case's analysis error, if the ensemble has this ``weight``, which its ``copies`` share."""
        parts: list[tuple[float, Product]] = [
            (1 - weight, self.static),
            *((weight * share, copy) for share, copy in copies),
        ]
        return self.twins.score(lambda x, n: np.sum([share * part(x, n) for share, part in parts], axis=0))
