"""An ensemble's perturbations at the time of an analysis."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.estimation.samples import fingerprints
from bstats.forecasts.catalogue import Catalogue, Forecast, grouped
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.state import State, host_selection
from bstats.messages import log


def keep_time(catalogue: Catalogue, like: Forecast, what: str) -> None:
    """Keep the forecasts that are valid with another; of several leads, the shortest."""
    found = [f for f in catalogue.forecasts if like.valid is None or f.valid in (None, like.valid)]
    if not found:
        times = listing(sorted({str(forecast.valid) for forecast in catalogue.forecasts}), 4)
        raise InputError(
            f"{listing(catalogue.forecasts[0].paths, 2)}: the {what} is valid at {times}, and the "
            "background at "
            f"{like.valid}. Give forecasts of that time."
        )
    catalogue.forecasts, *others = grouped(found, lambda f: (f.valid, f.lead)).values()
    if others:
        log.warning("The %s has several times or leads; %s is used.", what, catalogue.forecasts[0].when)


@dataclass(frozen=True)
class Members:
    forecasts: list[Forecast]
    selection: Selection
    pressure: Array | None = None  # of the levels that they are brought to

    @classmethod
    def like(cls, catalogue: Catalogue, state: State, variables: tuple[str, ...], pool: Threads) -> "Members":
        """The members valid with a state, on its grid and levels."""
        keep_time(catalogue, state.forecast, "ensemble")
        if len(catalogue.forecasts) < 2:
            raise InputError(f"{catalogue.forecasts[0]}: is the ensemble's only member. Give two or more.")
        selection = host_selection(catalogue, state, variables)
        fingerprints(catalogue, selection, pool)
        if absent := [name for name in variables if name not in selection.variables]:
            raise InputError(
                f"{catalogue.forecasts[0]}: the ensemble lacks {listing(absent)}. Give members with all "
                f"of {listing(variables)}."
            )
        return cls(catalogue.forecasts, selection, state.pressure if selection.onto else None)

    @property
    def layout(self) -> Layout:
        return Layout(self.selection.variables, len(self.selection.levels))

    def deviations(self, unit: Unit) -> dict[str, Array]:
        """(member, y, x), less the mean; zero where any member is missing."""
        fields = [self.selection.read(forecast, unit, self.pressure) for forecast in self.forecasts]
        stacks = {name: np.stack([field[name] for field in fields]) for name in fields[0]}
        return {name: np.nan_to_num(stack - stack.mean(axis=0), copy=False) for name, stack in stacks.items()}
