"""The analysis's background-error covariance: a sum of parts, each with a control vector of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.resample import extended_torus, resampled
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast, scan
from bstats.forecasts.state import State, require_same_geometry
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.paths import PathLike
from bstats.store.b import B, as_b
from var.covariance.classes import boundary_weight, class_weights
from var.covariance.hybrid import EnsembleCovariance
from var.covariance.localisation import Diagnosis, diagnose_localisation
from var.covariance.members import Members
from var.covariance.parts import Matrix, Part, static_part
from var.covariance.settings import CovarianceSettings, EnsembleSettings
from var.covariance.sigma_maps import scaling_factors
from var.operators.base import SideBySide

_prepared: WeakKeyDictionary[B, tuple[object, B]] = WeakKeyDictionary()


def on_torus(b: B, variables: tuple[str, ...], torus: Torus, cut: bool = True) -> B:
    """Some of a B's variables on the analysis torus; kept, for those who analyse again and again."""
    if b not in _prepared or _prepared[b][0] != (variables, torus, cut):
        _prepared[b] = (variables, torus, cut), resampled(b.restricted(variables), torus, cut)
    return _prepared[b][1]


def _class_covariances(b: B, classes: Mapping[str, B | PathLike], variables: tuple[str, ...]) -> dict[str, B]:
    """The B of each class; that of "" is for where none applies."""
    sources = {name: as_b(source) for name, source in classes.items()} | {"": b}
    for other in sources.values():
        require_same_geometry(b, other.grid, other.levels, other.name)
        if absent := [name for name in variables if name not in other.variables]:
            raise InputError(
                f"{other.name}: lacks {listing(absent)}, which {b.name} has. Estimate them together."
            )
    return sources


def _ensemble_share(settings: EnsembleSettings, diagnosis: Diagnosis | None) -> float:
    """1 / beta_ens = 1 - 1 / beta_static."""
    if settings.beta_static:
        return 1 - 1 / settings.beta_static
    return diagnosis.weight if diagnosis else 0.5


def _ensemble_parts(
    b: B, state: State, shape: tuple[int, int], settings: EnsembleSettings, rednmc: float, pool: Threads
) -> tuple[list[Part], float, Diagnosis | None]:
    """The localised ensemble, its share of the variance, and what was diagnosed from it."""
    if settings.ensemble is None:
        return [], 0.0, None
    members = Members.like(scan(settings.ensemble), state, b.variables, pool)
    lengths, diagnosis = settings.lengths, None
    if not lengths:
        diagnosis = diagnose_localisation(members, b, rednmc, pool)
        lengths = [diagnosis.length]
        log.info(
            "Diagnosed from the ensemble: --localisation %.0f --beta-static %.2f",
            diagnosis.length / 1e3,
            1 / (1 - diagnosis.weight),
        )
    if not (share := _ensemble_share(settings, diagnosis)):
        return [], share, diagnosis
    ensemble = EnsembleCovariance(members, state, b.torus, shape, lengths, settings, pool)
    part = Part(ensemble.root, ensemble.observed_variance, exact=False)
    return [part.weighted(np.array([[share**0.5]]))], share, diagnosis


def _zero_at_edges(parts: list[Part], inner: tuple[int, int], width: int) -> list[Part]:
    edge = np.zeros(parts[0].root.range[1:])
    edge[: inner[0], : inner[1]] = boundary_weight(inner, width)
    return [part.weighted(edge) for part in parts]


@dataclass(frozen=True)
class Covariance:
    """U Uᵀ = s (L ∘ ensemble) + (1 - s) rednmc² Σ_k √w_k B_k √w_k, over the classes k with weights w.

    U maps to (row, y, x) over the physical grid; or, for Jk, over the whole torus.
    """

    parts: list[Part]
    root: SideBySide
    b: B  # --b, on the analysis torus
    localisation: Diagnosis | None

    @classmethod
    def of(
        cls,
        b: B,
        state: State,
        neighbours: list[Forecast],
        settings: CovarianceSettings,
        pool: Threads,
        whole_torus: bool = False,
    ) -> "Covariance":
        variables = tuple(name for name in b.variables if name in state.layout)
        weights = class_weights(state, neighbours, settings.classes)
        sources = _class_covariances(b, settings.classes.b_class, variables)
        in_use = [sources[name].restricted(variables) for name in weights]
        torus = extended_torus(in_use, settings.static.extension)
        shape = torus.shape if whole_torus else b.grid.shape
        b, rednmc = on_torus(b, variables, torus), settings.static.rednmc

        parts, share, diagnosis = _ensemble_parts(b, state, shape, settings.hybrid, rednmc, pool)
        factors = scaling_factors(b, state, settings.maps, rednmc)
        if share < 1:
            for name, weight in weights.items():
                own = on_torus(sources[name], variables, torus)
                part = static_part(own, rednmc * (1 - share) ** 0.5, factors, shape, pool)
                parts.append(part if len(weights) == 1 else part.weighted(np.sqrt(mirrored(weight, shape))))
        if settings.static.edge_zone:
            parts = _zero_at_edges(parts, b.grid.shape, settings.static.edge_zone)
        return cls(parts, SideBySide([part.root for part in parts]), b, diagnosis)

    def observed_variance(self, h: Matrix) -> Array:
        """The diagonal of H B Hᵀ."""
        return np.sum([part.observed_variance(h) for part in self.parts], axis=0)
