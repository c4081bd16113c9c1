"""What an analysis returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bstats import html
from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import PRESCRIBED
from bstats.forecasts.selection.substitutes import untransformed
from bstats.forecasts.state import State
from bstats.geometry.wind import vorticity_divergence
from bstats.variables import (
    DERIVATIVES,
    WIND,
    Variable,
    all_declared,
    declare,
    original,
    own_variables,
)
from var.covariance.kept_choice import Choice
from var.covariance.localisation import Diagnosis


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of an analysis.

    ``feedback`` has a row for each observation, and ``history`` one for each iteration.
    """

    feedback: pd.DataFrame
    history: pd.DataFrame
    converged: bool
    checks: list[tuple[str, float, bool]]  # adjoint and gradient tests: name, error, and whether it passed
    localisation: Diagnosis | None  # if chosen: its ``length`` in metres, the ``weight``, and the ``gain``
    _background: State
    _layout: Layout
    _increment: Array
    _origin: str  # what B was made from
    _other_times: Sequence[tuple[State, Array]] = ()  # their backgrounds and increments
    _choices: Sequence[Choice] = ()  # the options that give each ensemble's hybrid
    _declared: tuple[Variable, ...] = field(default_factory=all_declared, kw_only=True)

    @cached_property
    def increment(self) -> xr.Dataset:
        """Analysis less background, with vorticity, divergence, and the amounts behind transforms."""
        with own_variables(self._declared):
            return self._increment_fields()

    def _increment_fields(self) -> xr.Dataset:
        fields = {name: self._increment[self._layout[name]] for name in self._layout.variables}
        if self._layout.has_wind:
            derived = vorticity_divergence(self._background.grid, *(fields[name] for name in WIND))
            fields |= zip(DERIVATIVES, derived, strict=True)
        for name in [name for name in fields if original(name) != name]:
            before = self._background[name]
            fields[original(name)] = untransformed(name, before + fields[name]) - untransformed(name, before)
        return self._background.to_dataset(fields, "increment of {}", "Analysis increment", "increment")

    @cached_property
    def increments(self) -> xr.Dataset:
        """The increment at the time of each background that was used."""
        others = [replace(self, _background=state, _increment=x).increment for state, x in self._other_times]
        joined = xr.concat(
            [self.increment, *others], "time", coords="different", compat="equals", data_vars="all"
        )
        return joined.sortby("time") if others else joined

    @cached_property
    def state(self) -> xr.Dataset:
        """The analysed fields."""
        with own_variables(self._declared):
            return self._analysed().as_dataset("Analysis")

    def _forecasts(self) -> xr.Dataset:
        declare(self._declared)
        return self.state

    @property
    def _changed(self) -> tuple[str, ...]:
        return tuple(name for name in self._layout.variables if self._increment[self._layout[name]].any())

    def _analysed(self) -> State:
        return self._background.plus(self._layout, self._increment).cut_at_zero(self._changed)

    def _title(self) -> str:
        title = f"Analysis of {', '.join(self._layout.variables)}"
        title += ", with a prescribed B" * (PRESCRIBED in self._origin)
        return f"{title} (synthetic data)" if self._background.forecast.synthetic else title

    def _minimisation(self) -> list[str]:
        if not len(self.history):
            return []
        cost, steps = self.history["J"], (self.history["iteration"] > 0).sum()
        outcome = "converged" if self.converged else "NOT converged"
        return [f"{outcome} after {steps} iterations; J fell from {cost.iloc[0]:.6g} to {cost.iloc[-1]:.6g}"]

    def _fits(self) -> list["_Fit"]:
        keys = [key for key in ("type", "variable") if key in self.feedback]
        return [_Fit.of(labels, rows) for labels, rows in self.feedback.groupby(keys, dropna=False)]

    def _checked(self) -> list[str]:
        return [
            f"{'passed' if ok else 'FAILED'}: {name}, error {error:.1e}" for name, error, ok in self.checks
        ]

    def __repr__(self) -> str:
        lines = [*self._minimisation(), *(fit.line() for fit in self._fits()), *self._checked()]
        return "\n  ".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        facts = {"B": self._origin, "Minimisation": "".join(self._minimisation())}
        facts["Checks"] = "; ".join(self._checked())
        headings = ["observations", "used", "of", "rms O-B", "rms O-A", "left out"]
        return html.card(self._title(), html.facts(facts), html.table([headings, *self._fits()]))


class _Fit(NamedTuple):
    """In words, how the observations of one type and variable fare."""

    name: str
    used: str
    given: str
    before: str
    after: str
    left_out: str

    @classmethod
    def of(cls, labels: tuple[object, ...], rows: pd.DataFrame) -> "_Fit":
        used = rows[rows["status"] == "used"]
        reasons = rows["status"].value_counts().drop("used", errors="ignore")
        before, after = (
            f"{np.sqrt(np.mean(used[name] ** 2)):.3g}" if len(used) else ""
            for name in ("o_minus_b", "o_minus_a")
        )
        left_out = "; ".join(f"{count} {reason}" for reason, count in reasons.items())
        return cls(" ".join(map(str, labels)), str(len(used)), str(len(rows)), before, after, left_out)

    def line(self) -> str:
        fit = f"rms O-B {self.before}, O-A {self.after}" if self.before else ""
        return "; ".join(
            filter(None, [f"{self.name:<14}{self.used:>7} of {self.given} used", fit, self.left_out])
        )
