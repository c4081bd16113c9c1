"""Large scales from a host model: the Jk term (Guidard and Fischer), its preconditioner, and blending."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from bstats.arrays import Array, correlation, diagonal, modes, ratio
from bstats.compute.parallel import Threads
from bstats.errors import InputError
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import require_same_geometry
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.store.b import B, as_b
from var.covariance.total import Covariance, on_torus
from var.operators.base import Operator, Shape, dot
from var.operators.fourier import ToWaves
from var.solver.continuation import continued_waves
from var.solver.host import departure
from var.solver.settings import LargeScaleSettings
from var.solver.shared_error import SharedError, shared_error

USUAL_TRUNCATION = 12  # Guidard's
DRAWS = 12  # from the covariance, for the preconditioner
SINGULAR = 1e-9  # an eigenvalue of V's correlations below this is taken as zero


def _truncation(v: B | None, settings: LargeScaleSettings) -> float:
    """The highest total wavenumber that is taken from the host: as given, else V's, else Guidard's."""
    own = v.truncation if v else None
    if settings.jk_truncation and own and settings.jk_truncation > own:
        raise InputError(
            f"--jk-truncation is {settings.jk_truncation}, and V ends at {own:g}. Give no more than that."
        )
    if not (settings.jk_truncation or own):
        log.info("Large scales are taken up to total wavenumber %d; see --jk-truncation.", USUAL_TRUNCATION)
    return settings.jk_truncation or own or USUAL_TRUNCATION


def blended(difference: Array, weights: Array, b: B, torus: Torus, settings: LargeScaleSettings) -> Array:
    """What plain spectral blending adds to the background: the difference below the truncation."""
    limit = _truncation(None if settings.v is None else as_b(settings.v), settings) * b.torus.fundamental
    return np.minimum(weights, 1)[:, None, None] * long_waves(difference, torus, limit)


def long_waves(fields: Array, torus: Torus, limit: float) -> Array:
    """The part of each field (y, x) whose wavenumber, in radians per metre, is at most ``limit``."""
    (ny, nx), passed = fields.shape[1:], torus.k2 <= limit**2
    return np.stack(
        [torus.to_grid(torus.to_spectral(mirrored(x, torus.shape)) * passed)[:ny, :nx] for x in fields]
    )


class Whitening:
    """V^(-1/2), ring by ring: from the flat coefficients of the longest ``waves`` to Jk's residual."""

    def __init__(self, waves: Torus, matrices: list[Array]) -> None:
        self.matrices, self.columns = matrices, waves.real_rings
        self.range: Shape = (len(matrices[0]), 2 * waves.size)
        self.domain: Shape = (prod(self.range),)

    def _times(self, matrices: list[Array], values: Array) -> Array:
        rows = values.reshape(self.range)
        rings = [matrix @ rows[:, ring] for matrix, ring in zip(matrices, self.columns, strict=True)]
        return np.hstack(rings).astype(values.dtype)

    def forward(self, x: Array) -> Array:
        return self._times(self.matrices, x)

    def adjoint(self, y: Array) -> Array:
        return self._times([matrix.T for matrix in self.matrices], y).ravel()


def _inverse_root(covariance: Array) -> Array:
    """A matrix A with Aᵀ A = V⁻¹. It has a row of zeros for each direction in which V has no variance."""
    variances, vectors = modes(correlation(covariance))
    gains = ratio(1.0, np.sqrt(variances)) * (variances > SINGULAR)
    return np.asarray(gains[:, None] * vectors.T / np.sqrt(diagonal(covariance)))


def _inverse_curvature(expected: Array, drawn: Array) -> Array:
    """The inverse of I + G Gᵀ in one ring, from what a homogeneous B gives and from draws (row, n) of G χ.

    Maps and members put variance into profiles in which V has almost none. The draws show those: they
    are the modes whose variance passes the most that noise gives, by Marchenko and Pastur's law.
    """
    (rows, count), (variances, vectors) = drawn.shape, np.linalg.eigh(expected)
    scaled = (vectors / np.sqrt(1 + np.maximum(variances, 0))).T
    patterns, sizes, _ = np.linalg.svd(scaled @ drawn / count**0.5, full_matrices=False)
    stiff = sizes > 1 + (rows / count) ** 0.5
    added = scaled.T @ patterns[:, stiff]
    return np.asarray(scaled.T @ scaled - added * (1 - sizes[stiff] ** -2) @ added.T)


class LargeScaleTerm:
    """Jk = alpha_k |V^(-1/2) W^(1/2) (H2 dx - d)|² / 2, as in Guidard's sections 1 and 3.1.

    W holds the rows' weights. Rows of no weight are left out of V itself. The term takes H2 dx: the flat
    coefficients of its ``waves``.
    """

    def __init__(
        self,
        difference: Array,
        weights: Array,
        covariance: Covariance,
        settings: LargeScaleSettings,
        pool: Threads,
    ) -> None:
        assert settings.v is not None
        b, v = covariance.b, as_b(settings.v)
        require_same_geometry(b, v.grid, v.levels, v.name)
        torus, layout = b.torus, b.layout.physical
        shared = tuple(name for name in v.variables if name in layout and weights[layout[name]].any())
        if not shared:
            raise InputError(
                f"{v.name}: no variable is in V, B and the host with a weight above 0. Check them and "
                "--jk-weight."
            )
        limit, rows = (_truncation(v, settings) * v.torus.fundamental, layout.rows(shared))
        self.waves, self._pool = torus.first(int((torus.moment(1) <= limit).sum())), pool
        stored, v = v, on_torus(v, shared, torus, cut=False)
        cross = shared_error(stored, v, b, covariance.rednmc) if settings.jk_cross else None
        if cross is not None:
            log.info("Jk allows for the errors that the host shares with the background (E_kb).")
        weight, self._stretch = cross or SharedError(*np.ones((2, len(v.matrices))))

        def whitening(ring: int) -> tuple[Array, bool]:
            """One ring's matrix, and whether V has variance in all of its directions."""
            kept = (weights[rows] > 0) & (diagonal(v.matrices[ring]) > 0)
            inverse_root = _inverse_root(v.matrices[ring][np.ix_(kept, kept)])
            scale = weight[ring] * np.sqrt(settings.alpha_k * weights[rows[kept]] * torus.counts[ring])
            matrix = np.zeros((layout.size, layout.size))
            matrix[np.ix_(rows[kept], rows[kept])] = inverse_root * scale
            return matrix, bool(inverse_root.any(axis=1).all())

        matrices, complete = zip(*pool.map(whitening, range(len(self.waves.rings))), strict=True)
        if not all(complete):
            log.warning(
                "%s cannot be inverted at the longest waves, as its sample is too small. Jk leaves the "
                "profiles that it lacks free. Estimate it from more members, or without --plain.",
                v.name,
            )
        self.operator = Whitening(self.waves, list(matrices))
        self._target = self._whitened(difference, b, pool)
        log.info("Jk holds %s at wavelengths above %.0f km.", ", ".join(shared), 2e-3 * np.pi / limit)

    def _whitened(self, difference: Array, b: B, pool: Threads) -> Array:
        """The host less the background, as the residual sees it."""
        target = self.operator.forward(continued_waves(difference, b, self.waves, pool).view(float))
        for columns, stretch in zip(self.operator.columns, self._stretch, strict=False):
            target[:, columns] *= stretch
        return target

    def aimed_at(self, difference: Array, noise: Array | float, b: B, pool: Threads) -> "LargeScaleTerm":
        """The same term for another host less background, with ``noise`` in units of the host's error."""
        other = copy(self)
        target = self._whitened(difference, b, pool)
        other._target = np.add(target, noise, dtype=target.dtype)
        return other

    def residual(self, increment: Array | None) -> Array:
        return -self._target if increment is None else self.operator.forward(increment) - self._target

    def linearised(self, increment: Array | None) -> Operator:
        return self.operator

    def costs(self, residual: Array) -> dict[str, float]:
        return {"Jk": dot(residual, residual) / 2}

    def _drawn(self, covariance: Covariance, dtype: type) -> Array:
        """G χ for random χ, (draw, row, wave), from the parts that act everywhere.

        What a mask adds lies along its edges alone. To scale whole rings for it would slow all other waves.
        Homogeneous parts alone add nothing to what is expected, and then nothing is drawn.
        """
        if all(part.homogeneous for part in covariance.parts):
            return np.zeros((1, *self.operator.range))
        rng, drawn = np.random.default_rng(0), np.zeros((DRAWS, *self.operator.range))
        to_waves = ToWaves(self.waves, covariance.b.layout, self._pool)
        for own, part in product(drawn, [part for part in covariance.parts if not part.masked]):
            control: Array = rng.standard_normal(part.root.domain, np.float32).astype(dtype, copy=False)
            own += self.operator.forward(to_waves.forward(part.root.forward(control)[: len(own)]))
        return drawn

    def preconditioner(self, covariance: Covariance, dtype: type) -> Callable[[Array], Array]:
        """The inverse of I + G Gᵀ, roughly and ring by ring, where G leads from χ to Jk's residual."""
        b, drawn = covariance.b, self._drawn(covariance, dtype)
        shares = [
            b.torus.ring_mean(np.square(part.factor) * np.ones(b.torus.size)) for part in covariance.parts
        ]
        columns = self.operator.columns

        def inverse(ring: int) -> Array:
            whitening = self.operator.matrices[ring]
            homogeneous = sum(
                (part.b or b).matrices[ring] * share[ring]
                for part, share in zip(covariance.parts, shares, strict=True)
            )
            expected = whitening @ homogeneous @ whitening.T / b.torus.counts[ring]
            return _inverse_curvature(expected, np.hstack([*drawn[:, :, columns[ring]]], dtype=float))

        inverses = self._pool.map(inverse, range(len(columns)))

        def precondition(residual: Array) -> Array:
            blocks = residual.reshape(self.operator.range)
            return np.hstack([m @ blocks[:, c] for m, c in zip(inverses, columns, strict=True)]).ravel()

        return precondition


@dataclass(frozen=True)
class LargeScales:
    """What the host brings: a term of the cost function, or a change of the background, or nothing."""

    term: LargeScaleTerm | None = None
    blend: Array | None = None  # (row, y, x)

    @classmethod
    def of(
        cls, state: State, b: B, covariance: Covariance, settings: LargeScaleSettings, pool: Threads
    ) -> "LargeScales":
        if settings.large_scale is None:
            return cls()
        difference, weights = departure(state, covariance.b.layout.physical, settings, pool)
        if settings.blend:
            return cls(blend=blended(difference, weights, b, covariance.b.torus, settings))
        if not settings.constrained:
            return cls()
        return cls(LargeScaleTerm(difference, weights, covariance, settings, pool))
