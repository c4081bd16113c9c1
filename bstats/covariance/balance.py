"""The balance of Berre (2000), as the block Cholesky factors of each ring's covariance.

With C = L Lᵀ and L cut into blocks along the chain vorticity, divergence, (t, lnsp), q, the
unbalanced covariances are L_ii L_iiᵀ, and the regression of link i on the unbalanced part of an
earlier link j is L_ij L_jj⁻¹.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bstats.arrays import Array, correlation, diagonal, ratio
from bstats.compute.parallel import SERIAL, Threads
from bstats.covariance.layout import Layout
from bstats.geometry.levels import Levels
from bstats.physics import R_DRY, coriolis
from bstats.variables import LINKS, PSI

LOWEST_LATITUDE = 5.0  # f is kept from falling below its value here, so that M, N and Q stay finite

# Berre's letters for the regressions between the first four links, keyed (predictand, predictor).
MATRIX_NAMES = dict(zip(((i, j) for n, i in enumerate(LINKS) for j in LINKS[:n]), "MNPQRS", strict=False))


def matrix_name(predictand: str, predictor: str) -> str:
    return MATRIX_NAMES.get((predictand, predictor), f"{predictand}_on_{predictor}")


@dataclass(frozen=True)
class Balance:
    """The regressions and unbalanced covariances of Montmerle and Berre's equation 1.

    Arrays are over (ring, row, row), and keyed by the links of the chain.
    """

    roots: dict[str, Array]  # lower-triangular square roots of the unbalanced covariances
    regressions: dict[tuple[str, str], Array]  # keyed (predictand, predictor)

    @classmethod
    def of(cls, unbalanced: dict[str, Array], regressions: dict[tuple[str, str], Array]) -> "Balance":
        """The balance that has these unbalanced covariances."""
        roots = {link: np.zeros(covariances.shape) for link, covariances in unbalanced.items()}
        for link, covariances in unbalanced.items():
            for root, covariance in zip(roots[link], covariances, strict=True):
                sigma, factor = square_root(covariance)
                root[:] = sigma[:, None] * factor
        return cls(roots, regressions)

    def unbalanced(self, link: str) -> Array:
        return self.roots[link] @ self.roots[link].swapaxes(1, 2)

    def balanced_root(self, predictand: str, predictor: str) -> Array:
        return self.regressions[predictand, predictor] @ self.roots[predictor]


def square_root(covariance: Array) -> tuple[Array, Array]:
    """Standard deviations, and the Cholesky factor of the correlations. Rows may have no variance."""
    normalised = correlation(covariance)
    diagonal(normalised)[:] = 1.0
    try:
        factor = np.linalg.cholesky(normalised)
    except np.linalg.LinAlgError:  # singular, as another program's statistics may be
        values, vectors = np.linalg.eigh(normalised)
        factor = np.linalg.cholesky((vectors * np.maximum(values, 1e-10)) @ vectors.T)
    return np.sqrt(diagonal(covariance)), factor


def factorise(matrices: Array, layout: Layout, pool: Threads = SERIAL) -> Balance:
    """The balance of each ring's covariance matrix."""
    blocks, rings = layout.blocks, len(matrices)
    sizes = {link: rows.stop - rows.start for link, rows in blocks.items()}
    roots = {link: np.zeros((rings, size, size)) for link, size in sizes.items()}
    regressions = {(i, j): np.zeros((rings, sizes[i], sizes[j])) for j, i in combinations(blocks, 2)}

    def one(ring: int) -> None:
        sigma, factor = square_root(matrices[ring])
        inverses = {
            link: np.linalg.inv(factor[rows, rows]) * ratio(1.0, sigma[rows])
            for link, rows in list(blocks.items())[:-1]
        }
        factor *= sigma[:, None]
        for link, rows in blocks.items():
            roots[link][ring] = factor[rows, rows]
        for (i, j), regression in regressions.items():
            np.matmul(factor[blocks[i], blocks[j]], inverses[j], out=regression[ring])

    pool.map(one, np.flatnonzero(diagonal(matrices).any(axis=1)).tolist())
    return Balance(roots, regressions)


def compose(unbalanced: dict[str, Array], regressions: dict[tuple[str, str], Array], layout: Layout) -> Array:
    """Each ring's full covariance, K C_u Kᵀ."""
    blocks = layout.blocks
    matrices = np.zeros((len(next(iter(unbalanced.values()))), layout.size, layout.size))
    for ring, matrix in enumerate(matrices):
        for link, rows in blocks.items():
            later = [regression[ring] for (_, j), regression in regressions.items() if j == link]
            column = np.vstack([np.eye(rows.stop - rows.start), *later])
            matrix[rows.start :, rows.start :] += column @ unbalanced[link][ring] @ column.T
    return matrices


def _away_from_zero(f: Array, latitude: float) -> Array:
    floor = coriolis(LOWEST_LATITUDE)
    return np.where(np.abs(f) >= floor, f, np.copysign(floor, latitude))


def analytic_coriolis(latitude: float, rings: int) -> Array:
    """The Coriolis parameter f of the domain's centre, for each ring. Pb = f psi, so H = -f / k²."""
    return _away_from_zero(np.full(rings, coriolis(latitude)), latitude)


def regressed_coriolis(
    matrices: Array, layout: Layout, levels: Levels, latitude: float, state: dict[str, Array] | None
) -> Array:
    """The f of each ring that best fits the linearised geopotential to psi, over all levels.

    Without surface pressure only thicknesses are known, so both are taken relative to the lowest level. With
    it, geopotential gains R t lnsp, where t is the lowest level's in the mean ``state``.
    """
    from_t, from_lnsp = levels.hydrostatic()
    geopotential, psi = np.zeros((2, len(levels), layout.size))
    geopotential[:, layout["t"]] = from_t
    psi[:, layout[PSI]] = np.eye(len(levels))
    if "lnsp" in layout and levels.kind == "hybrid":
        geopotential[:, layout["lnsp"].start] = from_lnsp if state is None else R_DRY * state["t"][-1]
    else:
        geopotential, psi = geopotential - geopotential[-1], psi - psi[-1]
    f = ratio(np.tensordot(matrices, geopotential.T @ psi), np.tensordot(matrices, psi.T @ psi))
    f[0] = coriolis(latitude)  # the mean wind has no stream function
    return _away_from_zero(f, latitude)


@dataclass(frozen=True, eq=False)
class Fit:
    """What Berre's regressions found that the rings' covariances, ``matrices``, do not tell.

    A ring with few values has many regressions that fit it, and ``balance`` holds those that were chosen.
    And H varies within a ring, so vorticity's covariance does not follow exactly from that of Pb.
    """

    matrices: Array
    balance: Balance | None
    vorticity: Array | None  # (ring, level, level), if there is wind

    @property
    def arrays(self) -> list[Array]:
        """All the fit's arrays, each over (ring, row, row)."""
        parts = [*self.balance.roots.values(), *self.balance.regressions.values()] if self.balance else []
        return [array for array in (self.matrices, self.vorticity, *parts) if array is not None]
