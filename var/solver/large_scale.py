"""Large scales from a host model: the Jk term (Guidard and Fischer), its preconditioner, and blending."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np

from bstats.arrays import Array, as_complex, correlation, diagonal, modes, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, require_choice
from bstats.forecasts.catalogue import Inputs, scan
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import require_same_geometry
from bstats.geometry.extension import mirrored
from bstats.geometry.grid import Cut
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import inverse_wind_factors
from bstats.messages import log
from bstats.store.b import B, as_b
from bstats.variables import STATE, SURFACE_PRESSURE, WIND, is_surface
from var.covariance.members import keep_time
from var.covariance.parts import Part
from var.covariance.total import Covariance, on_torus
from var.operators.base import Chain, Operator, Shape, dot
from var.operators.buffers import empty
from var.operators.place import take
from var.operators.wind import adjoint_factors
from var.solver.continuation import continued
from var.solver.settings import LargeScaleSettings
from var.solver.shared_error import SharedError, shared_error

USUAL_TRUNCATION = 12  # Guidard's
DRAWS = 12  # from the covariance, for the preconditioner
SINGULAR = 1e-9  # an eigenvalue of V's correlations below this is taken as zero


def _load_host(state: State, layout: Layout, source: Inputs, pool: Threads) -> State:
    """The host's analysis, on the background's grid and levels."""
    catalogue = scan(source)
    keep_time(catalogue, state.forecast, "host")
    first, *others = catalogue.forecasts
    if others:
        log.warning("The host has %d members; the first is used: %s.", 1 + len(others), first)
    catalogue.forecasts = [first]
    return state.host(catalogue, layout.variables, pool)


def _weight_name(variable: str) -> str:
    """The name that --jk-weight has for a variable."""
    if variable in WIND:
        return "wind"
    return "sp" if variable == SURFACE_PRESSURE else variable


def _row_weights(host: State, layout: Layout, settings: LargeScaleSettings) -> Array:
    """The weight of each row in Jk: its variable's, times a ramp that is linear in ln p."""
    given, selection = settings.jk_weight, host.selection
    for name in given:
        require_choice(
            "variable in --jk-weight", name, dict.fromkeys(map(_weight_name, STATE + layout.scalars))
        )
    ramp = 1.0 - selection.unreached
    if settings.jk_ramp is not None:
        none, full = settings.ramp
        ramp *= np.clip(np.log(host.levels.pressure() / none) / np.log(full / none), 0, 1)
    weights = np.zeros(layout.size)
    for name in selection.variables:
        word = _weight_name(name)
        if not is_surface(name):
            weights[layout[name]] = ramp * given.get(word, 1.0)
        elif isinstance(selection.cut, Cut) or word in given:
            weights[layout[name]] = given.get(word, 1.0)
        else:
            log.info("The host's surface pressure lies on other orography, and is not used; see --jk-weight.")
    return weights


def departure(
    state: State, layout: Layout, settings: LargeScaleSettings, pool: Threads
) -> tuple[Array, Array]:
    """The host less the background, (row, y, x), and each row's weight: 0 where the host has no data."""
    assert settings.large_scale is not None
    host = _load_host(state, layout, settings.large_scale, pool)
    difference = np.zeros((layout.size, *state.grid.shape), np.float32 if state.large else float)
    for name in host.layout.variables:
        difference[layout[name]] = np.nan_to_num(host[name] - state[name])
    return difference, _row_weights(host, layout, settings)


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
    """Guidard's truncation H2, then V^(-1/2): from a state to its long waves, over the host's error."""

    def __init__(self, torus: Torus, layout: Layout, matrices: list[Array], pool: Threads) -> None:
        self._torus, self._layout, self.matrices, self._pool = torus, layout, matrices, pool
        self._transforms = Transforms(torus)
        self.columns = torus.real_rings[: len(matrices)]
        self._modes = self.columns[-1].stop // 2
        self._factors = inverse_wind_factors(torus)[:, :, : self._modes]
        self.domain: Shape = (layout.size, *torus.shape)
        self.range: Shape = (layout.size, 2 * self._modes)

    def _mix_wind(self, coefficients: Array, factors: Array) -> None:
        if self._layout.has_wind:
            wind = coefficients[: 2 * self._layout.levels].reshape(2, self._layout.levels, -1)
            wind[...] = np.einsum("abm,blm->alm", factors, wind)

    def forward(self, x: Array) -> Array:
        def one(rows: slice) -> Array:
            return self._transforms.adjoint(x[rows])[:, : self._modes].copy()

        sums = np.vstack(self._pool.map(one, self._transforms.batches(0, len(x))), dtype=complex)
        self._mix_wind(coefficients := sums / (self._torus.nx * self._torus.ny), self._factors)
        pairs = coefficients.view(float)
        return np.hstack([m @ pairs[:, c] for m, c in zip(self.matrices, self.columns, strict=True)]).astype(
            x.dtype
        )

    def adjoint(self, y: Array) -> Array:
        coefficients = as_complex(
            np.hstack([m.T @ y[:, c] for m, c in zip(self.matrices, self.columns, strict=True)])
        )
        self._mix_wind(coefficients, adjoint_factors(self._factors))
        result, torus = empty(self.domain, y.dtype), self._torus

        def one(rows: slice) -> None:
            full = as_complex(np.zeros((rows.stop - rows.start, 2 * torus.size), y.dtype))
            full[:, : self._modes] = coefficients[rows] / (torus.nx * torus.ny)
            self._transforms.to_grid(full, result[rows])

        self._pool.map(one, self._transforms.batches(0, len(result)))
        return result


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

    W holds the rows' weights. Rows of no weight are left out of V itself.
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
        stored, v, matrices, unknown = v, on_torus(v, shared, torus, cut=False), [], 0
        cross = shared_error(stored, v, b, covariance.rednmc) if settings.jk_cross else None
        if cross is not None:
            log.info("Jk allows for the errors that the host shares with the background (E_kb).")
        weight, self._stretch = cross or SharedError(*np.ones((2, len(v.matrices))))
        for ring in np.flatnonzero(torus.moment(1) <= limit):
            kept = (weights[rows] > 0) & (diagonal(v.matrices[ring]) > 0)
            inverse_root = _inverse_root(v.matrices[ring][np.ix_(kept, kept)])
            scale = weight[ring] * np.sqrt(settings.alpha_k * weights[rows[kept]] * torus.counts[ring])
            matrices.append(matrix := np.zeros((layout.size, layout.size)))
            matrix[np.ix_(rows[kept], rows[kept])] = inverse_root * scale
            unknown += int((~inverse_root.any(axis=1)).sum())
        if unknown:
            log.warning(
                "%s cannot be inverted at the longest waves, as its sample is too small. Jk leaves the "
                "profiles that it lacks free. Estimate it from more members, or without --plain.",
                v.name,
            )
        self.operator = Whitening(torus, layout, matrices, pool)
        self._seen: Operator = self.operator
        if covariance.times > 1:  # the host is of the analysis's time, whose rows come first
            self._seen = Chain(take(np.s_[: layout.size], covariance.root.range), self.operator)
        self._target = self._whitened(difference, b, pool)
        log.info("Jk holds %s at wavelengths above %.0f km.", ", ".join(shared), 2e-3 * np.pi / limit)

    def _whitened(self, difference: Array, b: B, pool: Threads) -> Array:
        """The host less the background, as the residual sees it."""
        target = self.operator.forward(continued(difference, b, pool))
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
        return -self._target if increment is None else self._seen.forward(increment) - self._target

    def linearised(self, increment: Array | None) -> Operator:
        return self._seen

    def costs(self, residual: Array) -> dict[str, float]:
        return {"Jk": dot(residual, residual) / 2}

    def _drawn(self, parts: list[Part], dtype: type) -> Array:
        """G χ for random χ, (draw, row, wave), from the parts that act everywhere.

        What a mask adds lies along its edges alone. To scale whole rings for it would slow all other waves.
        Homogeneous parts alone add nothing to what is expected, and then nothing is drawn.
        """
        if all(part.homogeneous for part in parts):
            return np.zeros((1, *self._seen.range))
        rng, drawn = np.random.default_rng(0), np.zeros((DRAWS, *self._seen.range))
        for own, part in product(drawn, [part for part in parts if not part.masked]):
            control: Array = rng.standard_normal(part.root.domain, np.float32).astype(dtype, copy=False)
            own += self._seen.forward(part.root.forward(control))
        return drawn

    def preconditioner(self, covariance: Covariance, dtype: type) -> Callable[[Array], Array]:
        """The inverse of I + G Gᵀ, roughly and ring by ring, where G leads from χ to Jk's residual."""
        b, drawn = covariance.b, self._drawn(covariance.parts, dtype)
        shares = [
            b.torus.ring_mean(np.square(part.factor) * np.ones(b.torus.size)) for part in covariance.parts
        ]
        columns, inverses = self.operator.columns, []
        for ring, whitening in enumerate(self.operator.matrices):
            homogeneous = sum(
                (part.b or b).matrices[ring] * share[ring]
                for part, share in zip(covariance.parts, shares, strict=True)
            )
            expected = whitening @ homogeneous @ whitening.T / b.torus.counts[ring]
            inverses.append(
                _inverse_curvature(expected, np.hstack([*drawn[:, :, columns[ring]]], dtype=float))
            )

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
