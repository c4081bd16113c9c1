"""The analysis's background-error covariance: a sum of parts, each with a control vector of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from weakref import WeakKeyDictionary

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.resample import extended_torus, resampled
from bstats.estimation.caveats import warn_of_one_f
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.state import State
from bstats.geometry.spectral import Torus
from bstats.maps.scales import wavelengths_of
from bstats.store.b import B, for_time
from var.covariance.by_scale import static_parts
from var.covariance.classes import boundary_weight, class_shares
from var.covariance.ensembles import Hybrid
from var.covariance.kept_choice import Choice
from var.covariance.localisation import Diagnosis
from var.covariance.parts import Matrix, Part
from var.covariance.settings import CovarianceSettings
from var.covariance.sigma_maps import factors_by_scale, static_with_maps, wavelengths_of_maps
from var.operators.base import Chain, Operator, SideBySide
from var.operators.fourier import ToWaves
from var.operators.place import Beside
from var.operators.rings import BalancedRoot
from var.operators.sparse import pick

_prepared: WeakKeyDictionary[B, tuple[object, B]] = WeakKeyDictionary()


def on_torus(b: B, variables: tuple[str, ...], torus: Torus, cut: bool = True) -> B:
    """Some of a B's variables on the analysis torus; kept, for those who analyse again and again."""
    if b not in _prepared or _prepared[b][0] != (variables, torus, cut):
        _prepared[b] = (variables, torus, cut), resampled(b.restricted(variables), torus, cut)
    return _prepared[b][1]


def _zero_at_edges(parts: list[Part], inner: tuple[int, int], width: int) -> list[Part]:
    edge = np.zeros(parts[0].root.range[1:])
    edge[: inner[0], : inner[1]] = boundary_weight(inner, width)
    return [part.weighted(edge) for part in parts]


@dataclass(frozen=True)
class Covariance:
    """U Uᵀ = s (L ∘ ensemble) + (1 - s) rednmc² B, where by_scale.py makes B of its maps and classes.

    U has a control vector for each part, as in Montmerle and Berre's equations 3 and 4.
    s is HIRLAM's 1 / beta_ens, and 1 - s its 1 / beta_3D-Var.

    U maps to (row, y, x) over the physical grid; or, for Jk, over the whole torus. With members at other
    times too, the rows of those times follow.
    """

    parts: list[Part]
    root: SideBySide
    b: B  # --b, on the analysis torus
    localisation: Diagnosis | None
    rednmc: float
    choices: Sequence[Choice]  # the options that give each ensemble's hybrid

    @classmethod
    def of(
        cls,
        b: B,
        state: State,
        neighbours: list[Forecast],
        settings: CovarianceSettings,
        pool: Threads,
        whole_torus: bool = False,
        other_times: Sequence[datetime | None] = (),
    ) -> "Covariance":
        settings, variables = settings.completed, tuple(name for name in b.variables if name in state.layout)
        warn_of_one_f(b := for_time(b, state.forecast.valid))
        of_maps = wavelengths_of_maps(settings.maps)
        wavelengths = of_maps or wavelengths_of(b.grid)
        shares = class_shares(b, state, neighbours, settings.classes, variables, wavelengths)
        used = dict.fromkeys(share.b for window in shares for share in window)
        torus = extended_torus([own.restricted(variables) for own in used], settings.static.extension)
        shares = [[one._replace(b=on_torus(one.b, variables, torus)) for one in window] for window in shares]
        b, shape = on_torus(b, variables, torus), torus.shape if whole_torus else b.grid.shape

        hybrid = Hybrid.of(b, state, other_times, settings, whole_torus, pool)
        parts, make = list(hybrid.parts), static_with_maps(b, state, settings, shape, pool)
        patterns = [factors_by_scale(b, state, settings.maps)] if of_maps else []
        patterns += [] if hybrid.factors is None else [hybrid.factors]
        if most := float(hybrid.static_share.max()):
            factor = settings.static.rednmc * most**0.5
            for part in static_parts(shares, patterns, wavelengths, make, factor, pool):
                if np.ptp(hybrid.static_share):
                    part = part.weighted(np.sqrt(hybrid.static_share / most)[:, None, None])
                parts.append(part.repeated(hybrid.times))
        if settings.static.edge_zone:
            parts = _zero_at_edges(parts, b.grid.shape, settings.static.edge_zone)
        return cls(
            parts,
            SideBySide([part.root for part in parts]),
            b,
            hybrid.diagnosis,
            settings.static.rednmc,
            hybrid.choices,
        )

    @property
    def times(self) -> int:
        """How many times have an increment of their own."""
        return self.root.range[0] // self.b.layout.size

    def root_at(self, points: Array) -> SideBySide:
        """U at sorted flat indices of the increment."""
        return SideBySide([part.at(points) for part in self.parts])

    def root_with_waves(self, points: Array, waves: Torus, pool: Threads) -> SideBySide:
        """U at some points, followed by the coefficients of the first time's longest ``waves``, as Jk needs.

        A homogeneous part has those coefficients without a transform, and so makes no whole fields.
        """
        layout = self.b.layout
        of_fields = Beside(pick(points, self.root.range), ToWaves(waves, layout, pool), np.s_[: layout.size])

        def of(part: Part) -> Operator:
            if part.b is None or not part.homogeneous:
                return Chain(part.root, of_fields)
            return Beside(
                part.at(points), BalancedRoot(part.b, part.factor, waves, pool), np.s_[:, : 2 * waves.size]
            )

        return SideBySide([of(part) for part in self.parts])

    def observed_variance(self, h: Matrix, points: Array) -> Array:
        """The diagonal of H B Hᵀ, for an H that sees no other ``points``."""
        return np.sum([part.variance(h, points) for part in self.parts], axis=0)
