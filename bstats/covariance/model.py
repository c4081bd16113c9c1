"""B: a homogeneous, isotropic, multivariate covariance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bstats import html
from bstats.arrays import Array, diagonal
from bstats.compute.parallel import threads
from bstats.covariance.balance import Balance, Fit, factorise
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.covariance.setup import Setup
from bstats.covariance.sums import Moments
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.variables import DIVERGENCE, PSI, WIND, Variable, is_unbalanced, link_of, total


@dataclass(frozen=True, eq=False, repr=False)
class SpectralB:
    """The covariance of one forecast's error.

    ``matrices[r]`` is what ring r adds to the grid-point covariance between all rows of the
    layout, shared equally by the ring's modes.
    """

    grid: Grid
    levels: Levels
    layout: Layout
    torus: Torus
    matrices: Array
    coriolis: Array  # for each ring: balanced geopotential over stream function
    provenance: Provenance = field(default_factory=Provenance)
    moments: Moments | None = None  # the sums that it was made from
    uncut: Array | None = None  # of a truncated B: the diagonals (ring, row) that it had before
    ring_share: Array | None = None  # of each ring's variance, the share that the window left in it
    # For each variable and level, the mean over the domain and the forecasts; None if it is not known.
    mean_state: dict[str, Array] | None = field(default=None, kw_only=True)
    state_spread: dict[str, Array] | None = field(
        default=None, kw_only=True
    )  # the standard deviation about it
    # Whether waves longer than the domain, which ring 0 stands for, are correlated as those of ring 1 are.
    balanced_beyond: bool = field(default=False, kw_only=True)
    # The user's own among its variables, as they were declared when it was made.
    declared: tuple[Variable, ...] = field(default=(), kw_only=True)
    setup: Setup = field(default_factory=Setup, kw_only=True)
    control: Moments | None = field(default=None, kw_only=True)  # of a class: the sums under moved masks
    fit: Fit | None = field(default=None, kw_only=True)  # of Berre's plain method

    def __post_init__(self) -> None:
        if self.fit is not None and self.fit.matrices is not self.matrices:  # a changed copy
            object.__setattr__(self, "fit", None)

    @property
    def variables(self) -> tuple[str, ...]:
        """The fields of the state that it describes, such as u, v, t, lnsp and q."""
        return self.layout.physical.variables

    @property
    def name(self) -> str:
        return "B"

    @cached_property
    def balance(self) -> Balance:
        """The regressions and the unbalanced covariances."""
        if self.fit is not None and self.fit.balance is not None:
            return self.fit.balance
        with threads() as pool:
            return factorise(self.matrices, self.layout, pool)

    def rows(self, name: str) -> slice:
        """The rows that hold a field. Vorticity and Pb are multiples of the stream function."""
        return self.layout[PSI if link_of(name) == PSI else name]

    def spectrum(self, name: str, power: int = 0) -> Array:
        """Variance of a field in each ring, (ring, level), with each mode weighted by ``k ** power``."""
        if name in WIND:
            return self._wind_spectrum(name, power)
        if name == "vo":
            weight, covariance = self.vorticity(power)
            return weight[:, None] * diagonal(covariance)
        if is_unbalanced(name):
            link, rows = self.within_link(total(name))
            variances = np.square(self.balance.roots[link][:, rows]).sum(axis=2)
        else:
            variances = diagonal(self.matrices)[:, self.rows(name)]
        return self.ring_weight(name, power)[:, None] * variances

    def _wind_spectrum(self, name: str, power: int) -> Array:
        """The spectrum of u or v: (var vo + var d) / 2 k², as only their domain means are not isotropic."""
        spectra, layout, moment = diagonal(self.matrices), self.layout, self.torus.moment
        result = self.spectrum("vo", power - 2) / 2
        result += moment(power - 2)[:, None] * spectra[:, layout[DIVERGENCE]] / 2
        result[0] = spectra[0, layout[link_of(name)]] if power == 0 else 0
        return result

    def vorticity(self, power: int = 0) -> tuple[Array, Array]:
        """Vorticity's covariance times ``k ** power``, as a factor and a matrix for each ring."""
        if self.fit is not None and self.fit.vorticity is not None:
            return self.torus.moment(power), self.fit.vorticity
        return self.torus.moment(power + 4), self.matrices[:, self.layout[PSI], self.layout[PSI]]

    def ring_weight(self, name: str, power: int = 0) -> Array:
        """The factor in each ring from the variance of a field's rows to its own, times ``k ** power``.

        For Pb it is f², as the rows hold the stream function.
        """
        weight = self.torus.moment(power)
        if name == "pb":
            weight *= self.coriolis**2
        if link_of(name) in (PSI, DIVERGENCE):
            weight[0] = 0  # these rows hold the mean wind there
        return weight

    def within_link(self, name: str) -> tuple[str, slice]:
        """The link of the balance chain that holds a variable, and its rows there."""
        link = link_of(name)
        start, rows = self.layout.blocks[link].start, self.layout[name]
        return link, slice(rows.start - start, rows.stop - start)

    def restricted(self, variables: tuple[str, ...]) -> Self:
        """The covariance of some of the variables."""
        if variables == self.variables:
            return self
        rows = self.layout.physical.rows(variables)
        layout = replace(self.layout, variables=variables).spectral
        matrices = self.matrices[:, rows[:, None], rows]
        uncut = None if self.uncut is None else self.uncut[:, rows]
        fit = Fit(matrices, None, self.fit.vorticity) if self.fit and layout.has_wind else None
        return replace(self, layout=layout, matrices=matrices, uncut=uncut, moments=None, fit=fit)

    def with_matrices(self, matrices: Array, **more: Any) -> Self:
        """A B with other covariances, and so without the sums and the fit that gave this one's."""
        lost: dict[str, Any] = dict.fromkeys(("moments", "control", "uncut", "ring_share", "fit"))
        return replace(self, matrices=matrices, **lost | more)

    def completed(self, variables: tuple[str, ...]) -> Self:
        """This B on all these variables, with zeros for those that it lacks."""
        layout = Layout(variables, len(self.levels))
        if absent := [name for name in variables if name not in self.variables]:
            log.warning(
                "%s has no %s; zeros stand in, which an analysis could not invert.",
                self.name,
                ", ".join(absent),
            )
        rows = layout.rows(self.variables)
        matrices = np.zeros((len(self.matrices), layout.size, layout.size))
        matrices[:, rows[:, None], rows] = self.matrices
        return replace(self, layout=layout.spectral, matrices=matrices, uncut=None, moments=None)

    @property
    def truncation(self) -> float | None:
        """The highest total wavenumber, if higher ones were cut off."""
        last = np.flatnonzero(diagonal(self.matrices).any(axis=1))[-1]
        return float(self.torus.modes.numbers[last]) if last < len(self.matrices) - 1 else None

    def _repr_html_(self) -> str:
        facts = html.facts({"Sample": self.provenance.summary, "Grid": self.grid, "Levels": self.levels})
        return html.card(f"B of {', '.join(self.variables)}", facts, html.warnings(self.provenance.warnings))

    def __repr__(self) -> str:
        return (
            f"B of {', '.join(self.variables)}\n  sample: {self.provenance.summary}\n"
            f"  grid:   {self.grid}\n  levels: {self.levels}"
        ) + "".join(f"\n  warning: {warning}" for warning in self.provenance.warnings)
