"""Whether a candidate of ``evaluate`` has seen the forecasts that it is scored on."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bstats.compute.parallel import Threads
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.screening import fingerprint
from bstats.messages import log
from bstats.store import netcdf
from bstats.store.b import B


@dataclass(frozen=True)
class Scored:
    """The forecasts that are scored on.

    Forecasts are the same if their values are. A date and a member's number do not say so.
    """

    forecasts: list[Forecast]
    selection: Selection
    pool: Threads

    def check_b(self, label: str, b: B) -> None:
        self._check(label, b.provenance.forecasts, b.variables)

    def check_maps(self, source: Any) -> None:
        if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "maps":
            with netcdf.opened(source, "maps", "maps") as maps:
                listed, names = json.loads(maps.attrs["forecasts"]), list(map(str, maps.data_vars))
            self._check(str(source), listed, names)

    def check_ensemble(self, members: Catalogue) -> None:
        times = {forecast.valid for forecast in self.forecasts}
        alike = [f for f in members.forecasts if f.valid in times and not self.selection.fault(f)]
        listed = [{"fingerprint": mark} for mark in self._prints(alike, self.selection)]
        self._check("--ensemble", listed, self.selection.variables)

    def _prints(self, forecasts: list[Forecast], selection: Selection) -> list[str]:
        return self.pool.map(lambda forecast: fingerprint(selection, forecast), forecasts)

    def _check(self, label: str, listed: Iterable[Mapping[str, str]], variables: Iterable[str]) -> None:
        """Warn if a candidate lists the fingerprint of a scored forecast, in any of these variables."""
        names = tuple(name for name in self.selection.variables if name in set(variables))
        prints = self._prints(self.forecasts, replace(self.selection, variables=names)) if names else []
        known = {item["fingerprint"] for item in listed}
        if count := sum(mark in known for mark in prints):
            log.warning("%s was made from %d of these forecasts, so its scores are too good.", label, count)
