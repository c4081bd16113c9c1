"""The variational problem: set up once, and solved for one set of observed values or for many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads
from bstats.covariance.layout import Layout
from bstats.forecasts.catalogue import Forecast
from bstats.messages import log
from bstats.store.b import B, for_time
from var.backgrounds import Backgrounds
from var.covariance.total import Covariance
from var.limits import keep_physical
from var.observations.departures import Departures
from var.operators.base import SideBySide, total
from var.operators.buffers import recycling
from var.options import AnalysisSettings
from var.result import Analysis
from var.solver.checks import run_checks
from var.solver.cost import Cost, ObservationTerm, OnPart, Term
from var.solver.dual import Dual
from var.solver.large_scale import LargeScales
from var.solver.minimise import Minimum, minimise
from var.solver.primal import Primal
from var.solver.quadratic import Minimiser

WORTH_THREADS = 500_000  # values in a state


@dataclass(frozen=True)
class Problem:
    """J(χ) = |χ|²/2 + Jo + Jk, where the increment is U χ and B = U Uᵀ."""

    b: B
    backgrounds: Backgrounds
    covariance: Covariance
    host: LargeScales
    departures: Departures
    settings: AnalysisSettings
    root: SideBySide  # U, to the increment as the terms take it: at the points, and then any long waves
    points: Array  # those that the observations see
    _preconditioners: dict[type, Callable[[Array], Array]] = field(default_factory=dict)

    @classmethod
    @recycling()
    def of(
        cls,
        b: B,
        backgrounds: Backgrounds,
        neighbours: list[Forecast],
        table: pd.DataFrame,
        settings: AnalysisSettings,
        pool: Threads,
        with_sigma_b: bool = True,
    ) -> "Problem":
        """Build the covariance and the observation operator, and screen the observations."""
        state = backgrounds.states[0]
        b, pool = for_time(b, state.forecast.valid), pool if state.values.size > WORTH_THREADS else SERIAL
        covariance = Covariance.of(
            b, state, neighbours, settings.covariance, pool, settings.host.constrained, backgrounds.times[1:]
        )
        of_host = settings.host.changed(jk_cross=False) if settings.covariance.plain else settings.host
        layout, host = covariance.b.layout.physical, LargeScales.of(state, b, covariance, of_host, pool)
        guesses = backgrounds.plus(layout, host.blend)

        table = guesses.completed(table, neighbours, settings.observations)
        operator = guesses.operator(table, layout, covariance.root.range)
        departures, points = Departures(table, guesses.states[0], operator), operator.points()
        variance = covariance.observed_variance(operator.jacobian(), points) if with_sigma_b else np.nan
        departures.screen(np.sqrt(variance), settings.observations)

        if not departures.used.any() and settings.host.large_scale is None:
            log.warning("No observation can be used, so the analysis is the background.")
        elif not departures.used.any() and departures.used.size:
            log.warning("No observation can be used, so only the host acts.")
        if host.term is not None:
            root = covariance.root_with_waves(points, host.term.waves, pool)
        else:
            root = covariance.root_at(points) if departures.used.any() else covariance.root
        return cls(b, backgrounds, covariance, host, departures, settings, root, points)

    @property
    def layout(self) -> Layout:
        """The rows of an increment."""
        return self.covariance.b.layout.physical

    def _cost(self, values: Array, host: LargeScales) -> Cost:
        terms: list[Term] = []
        if self.departures.used.any():
            terms.append(ObservationTerm(self.departures, values, self.covariance.root.range, self.points))
        if host.term is None:
            return Cost(self.root, terms)
        at_points, waves, (size,) = slice(self.points.size), slice(self.points.size, None), self.root.range
        return Cost(
            self.root, [*(OnPart(term, at_points, size) for term in terms), OnPart(host.term, waves, size)]
        )

    def _minimiser(self, dtype: type) -> Minimiser:
        if self.host.term is None:
            return Primal(self.root, dtype)
        if dtype not in self._preconditioners:
            self._preconditioners[dtype] = self.host.term.preconditioner(self.covariance, dtype)
        used = self.departures.table[self.departures.used]
        curvature = 1 + np.square(used["sigma_b"] / used["sigma_o"]).fillna(1).to_numpy()
        return Dual(self.root, dtype, partial(_preconditioned, curvature, self._preconditioners[dtype]))

    def minimum(self, values: Array, host: LargeScales | None = None) -> Minimum:
        """The minimum of J if the observations have these ``values``, perhaps with another host."""
        settings, large = self.settings.minimiser, self.backgrounds.states[0].large
        loops = settings.outer_loops or (1 if self.departures.linear else 2)
        return minimise(self._cost(values, host or self.host), self._minimiser, large, loops, settings)

    @recycling()
    def increments(self, minimum: Minimum) -> Array:
        """U χ, as (time, row, y, x) with a time for each background."""
        root, times, (ny, nx) = self.covariance.root, self.covariance.times, self.b.grid.shape
        if (weights := minimum.weights) is None:
            whole = np.zeros(root.range)
        else:  # with one part's control vector in memory at a time
            pairs = zip(root.parts, self.root.parts, strict=True)
            whole = total(
                part.forward(solved.adjoint(weights).reshape(part.domain)) for part, solved in pairs
            )
        increments = np.ascontiguousarray(whole[:, :ny, :nx]).reshape(times, self.layout.size, ny, nx)
        count = len(self.backgrounds.states)
        return np.repeat(increments, count, axis=0) if times < count else increments

    def analysis(self) -> Analysis:
        """The analysis of the observations as they are."""
        (state, *others), blend, values = self.backgrounds.states, self.host.blend, self.departures.values
        checks = run_checks(self._cost(values, self.host), self.covariance.root, self.settings.minimiser)
        minimum = self.minimum(values)
        increments = self.increments(minimum)
        if blend is not None:
            increments += blend
        for background, increment in zip(self.backgrounds.states, increments, strict=True):
            keep_physical(background, self.layout, increment, self.settings.limits.cap_saturation)
        fitted = increments[: self.covariance.times]
        fitted = (fitted if blend is None else fitted - blend).reshape(-1, *state.grid.shape)
        return Analysis(
            self.departures.feedback(fitted, self.settings.covariance.static.rednmc),
            minimum.history,
            minimum.converged,
            checks,
            self.covariance.localisation,
            state,
            self.layout,
            increments[0],
            self.b.provenance.summary + self.settings.covariance.additions(),
            list(zip(others, increments[1:], strict=True)),
            self.covariance.choices,
        )


def _preconditioned(curvature: Array, of_host: Callable[[Array], Array], residual: Array) -> Array:
    """The residuals of Jo over their ``curvature``, and then those of Jk with their own preconditioner."""
    return np.r_[residual[: curvature.size] / curvature, of_host(residual[curvature.size :])]
