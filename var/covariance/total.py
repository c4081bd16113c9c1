"""The analysis's background-error covariance: a sum of parts, each with a control vector of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.resample import extended_torus, resampled
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast, scan
from bstats.forecasts.state import State, require_same_geometry
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.store.b import B, as_b
from var.covariance import static
from var.covariance.hybrid import EnsembleCovariance
from var.covariance.localisation import Diagnosis, diagnose_localisation
from var.covariance.masks import boundary_weight, class_weights
from var.covariance.members import Members
from var.covariance.sigma_maps import scaling_factors
from var.operators.base import Chain, Operator, Scale, SideBySide, Sum, dot
from var.operators.fourier import ToGrid
from var.operators.maps import GridPointScale
from var.operators.place import Place, take
from var.operators.rings import Balance, VerticalCovariance
from var.options import Settings

Matrix: TypeAlias = scipy.sparse.csr_array
PROBING_WORK = 2e8  # values through U that sigma_b at the observations may cost
_prepared: WeakKeyDictionary[B, tuple[object, B]] = WeakKeyDictionary()


def _affordable(root: Operator) -> float:
    return PROBING_WORK / (prod(root.range) + 5e5)  # a call costs something however small the grid


def on_torus(b: B, variables: tuple[str, ...], torus: Torus, cut: bool = True) -> B:
    """Some of a B's variables on the analysis torus; kept, for those who analyse again and again."""
    if b not in _prepared or _prepared[b][0] != (variables, torus, cut):
        _prepared[b] = (variables, torus, cut), resampled(b.restricted(variables), torus, cut)
    return _prepared[b][1]


@dataclass(frozen=True)
class Part:
    root: Operator
    variance: Callable[[Matrix], Array]  # the diagonal of H U Uᵀ Hᵀ, for an H
    exact: bool  # whether ``variance`` is
    b: B | None = None  # a homogeneous covariance that, times ``factor`` squared, is like this one
    factor: float = 1.0

    def weighted(self, weight: Array) -> "Part":
        """Times a field (y, x), on both sides of the covariance."""

        def variance(h: Matrix) -> Array:
            return self.variance(
                Matrix((h.data * weight.ravel()[h.indices % weight.size], h.indices, h.indptr), h.shape)
            )

        root, mean = Chain(self.root, Scale(weight, self.root.range)), float(np.mean(weight**2)) ** 0.5
        return replace(self, root=root, variance=variance, factor=self.factor * mean)

    def observed_variance(self, h: Matrix) -> Array:
        rows = np.flatnonzero(np.diff(h.indptr))
        if self.exact or rows.size > max(_affordable(self.root), 4):
            return self.variance(h)
        variance = np.zeros(h.shape[0])
        for row in rows:
            control = self.root.adjoint(h[[row]].toarray().reshape(self.root.range))
            variance[row] = dot(control, control)
        return variance


def static_part(b: B, factor: float, factors: Array | None, shape: tuple[int, int], pool: Threads) -> Part:
    plain = static.square_root(b, factor, pool, shape)

    def variance(h: Matrix) -> Array:
        return factor**2 * static.observed_variance(b, h, shape)

    if factors is None:
        return Part(plain, variance, True, b, factor)

    # The unbalanced scalars stay on the grid once they are scaled: truncating them would spread them.
    layout, torus, scalars = b.layout, b.torus, b.layout.scalar_rows
    scale = GridPointScale(torus, layout, factors, pool)
    branches = [Chain(scale, Balance(b, pool, slice(scalars.start)), *static.to_state(b, shape, pool))]
    if layout.scalars:
        to_grid = ToGrid(torus, scalars.stop - scalars.start, shape, pool)
        on_grid = Scale(mirrored(factors[scalars], shape), to_grid.range)
        branches.append(Chain(take(scalars, scale.domain), to_grid, on_grid, Place(scalars, plain.range)))
    mapped = Chain(VerticalCovariance(b, factor, pool), Sum(*branches))
    return Part(mapped, partial(_by_comparison, mapped, plain, variance), False, b, factor)


def _by_comparison(root: Operator, plain: Operator, known: Callable[[Matrix], Array], h: Matrix) -> Array:
    """A known variance times the ratio that the same random draws show, in which most noise cancels."""
    rng, sums = np.random.default_rng(0), np.zeros((2, h.shape[0]))
    for _ in range(int(np.clip(_affordable(root) / 2, 16, 200))):
        control = rng.standard_normal(root.domain, np.float32)
        sums += [np.square(h @ operator.forward(control).ravel()) for operator in (root, plain)]
    return known(h) * ratio(*sums)


@dataclass(frozen=True)
class Covariance:
    """U maps to (row, y, x) over the physical grid; or, for Jk, over the whole torus."""

    parts: list[Part]
    root: SideBySide
    b: B  # --b, on the analysis torus
    localisation: Diagnosis | None

    @classmethod
    def of(
        cls, b: B, state: State, neighbours: list[Forecast], settings: Settings, pool: Threads
    ) -> "Covariance":
        variables = tuple(name for name in b.variables if name in state.layout)
        weights = class_weights(state, neighbours, settings)
        sources = {name: as_b(source) for name, source in settings.b_class.items()} | {"": b}
        for other in sources.values():
            require_same_geometry(b, other.grid, other.levels, other.name)
            if absent := [name for name in variables if name not in other.variables]:
                raise InputError(
                    f"{other.name}: lacks {listing(absent)}, which {b.name} has. Estimate them together."
                )
        torus = extended_torus([sources[name].restricted(variables) for name in weights], settings.extension)
        shape = torus.shape if settings.constrained else b.grid.shape
        b, parts, diagnosis, share = on_torus(b, variables, torus), [], None, 0.0
        if settings.ensemble is not None:
            members = Members.like(scan(settings.ensemble), state, variables, pool)
            if not (lengths := settings.lengths):
                diagnosis = diagnose_localisation(members, b, settings.rednmc, pool)
                lengths, text = (
                    [diagnosis.length],
                    "Diagnosed from the ensemble: --localisation %.0f --beta-static %.2f",
                )
                log.info(text, diagnosis.length / 1e3, 1 / (1 - diagnosis.weight))
            share = (
                1 - 1 / settings.beta_static
                if settings.beta_static
                else diagnosis.weight
                if diagnosis
                else 0.5
            )
            if share:
                ensemble = EnsembleCovariance(members, state, torus, shape, lengths, settings, pool)
                parts.append(
                    Part(ensemble.root, ensemble.observed_variance, False).weighted(np.array([[share**0.5]]))
                )
        factors = scaling_factors(b, state, settings)
        for name, weight in weights.items() if share < 1 else ():
            own = on_torus(sources[name], variables, torus)
            part = static_part(own, settings.rednmc * (1 - share) ** 0.5, factors, shape, pool)
            parts.append(part if len(weights) == 1 else part.weighted(np.sqrt(mirrored(weight, shape))))
        if settings.edge_zone:
            edge = np.zeros(shape)
            edge[: b.grid.ny, : b.grid.nx] = boundary_weight(b.grid.shape, settings.edge_zone)
            parts = [part.weighted(edge) for part in parts]
        return cls(parts, SideBySide([part.root for part in parts]), b, diagnosis)

    def observed_variance(self, h: Matrix) -> Array:
        return np.sum([part.observed_variance(h) for part in self.parts], axis=0)
