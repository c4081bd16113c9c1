"""A catalogue of the fields in the inputs, sorted into forecasts. Only headers are read."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol, TypeGuard, cast, runtime_checkable

from bstats.errors import InputError, listing
from bstats.forecasts.catalogue.declared import flattened
from bstats.forecasts.catalogue.folders import Headers
from bstats.forecasts.catalogue.forecast import Forecast as Forecast
from bstats.forecasts.catalogue.forecast import grouped as grouped
from bstats.forecasts.catalogue.forecast import hours as hours
from bstats.forecasts.catalogue.members import assemble
from bstats.forecasts.catalogue.meshes import located
from bstats.forecasts.catalogue.punctual import on_time
from bstats.forecasts.catalogue.sifting import one_domain, without_products
from bstats.forecasts.catalogue.staggering import destagger
from bstats.formats.names import user_names
from bstats.formats.registry import Reader
from bstats.formats.wind import stated_axes
from bstats.lazy import Labelled, xr
from bstats.messages import few_warnings_of_each_kind, log
from bstats.paths import PathLike, expand


@dataclass
class Catalogue:
    forecasts: list[Forecast] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    skip_bad: bool = False
    faulty: bool = False  # whether a fault stopped the work

    @property
    def origin(self) -> str:
        return listing(self.files, 3) or "the dataset"

    def leave_out(self, faults: Mapping[Forecast, str]) -> None:
        """Drop forecasts that have faults, or stop at them as :meth:`reject` does."""
        if not faults:
            return
        self.reject(list(dict.fromkeys(faults.values())))
        self.forecasts = [forecast for forecast in self.forecasts if forecast not in faults]
        if not self.forecasts:
            raise InputError(f"{self.origin}: no forecast is complete. {next(iter(faults.values()))}")

    def reject(self, faults: list[str]) -> None:
        """Stop at faulty input or, with ``skip_bad``, warn that it is left out."""
        if faults and not self.skip_bad:
            self.faulty = True
            more = [f"... and {len(faults) - 5} more."] if len(faults) > 5 else []
            advice = ["(--skip-bad leaves out what is faulty and goes on.)"] if len(self.files) > 1 else []
            raise InputError("\n".join(faults[:5] + more + advice))
        for fault in faults:
            log.warning("Left out: %s", fault)


Input = PathLike | Labelled | Catalogue
Inputs = Input | Iterable[Input]


def _is_labelled(item: object) -> TypeGuard[Labelled]:
    return "xarray" in sys.modules and isinstance(item, xr.Dataset | xr.DataArray)


@runtime_checkable
class HoldsForecasts(Protocol):
    """A result that can serve as an input, such as an analysis."""

    def _forecasts(self) -> xr.Dataset: ...


def as_list(inputs: Inputs) -> list[Input]:
    alone = isinstance(inputs, str | os.PathLike | Catalogue | HoldsForecasts) or _is_labelled(inputs)
    items = [inputs] if alone else list(cast(Iterable[Input], inputs))
    return cast(
        list[Input], [item._forecasts() if isinstance(item, HoldsForecasts) else item for item in items]
    )


def scan(
    inputs: Inputs, skip_bad: bool = False, product: str | None = None, reader: Reader | None = None
) -> Catalogue:
    """Index files, folders, globs and xarray objects. A ``product`` may be asked for in place of members.

    Scans that share a ``reader`` interpret each kind of header once.
    """
    given = as_list(inputs)
    if not given:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    if isinstance(given[0], Catalogue):  # forecasts that are already indexed
        return replace(given[0], skip_bad=skip_bad)
    user_names()  # a fault in these settings is not any input's
    stated_axes()
    paths = [item for item in given if isinstance(item, str | os.PathLike)]
    files, headers = expand(paths), Headers(reader or Reader())
    with few_warnings_of_each_kind():
        headers.add_files(files)
    for number, dataset in enumerate(filter(_is_labelled, given), 1):
        headers.add_dataset(f"<dataset {number}>", dataset)
    left_out = headers.settle(named={Path(path).expanduser() for path in paths})
    catalogue = Catalogue(files=[file for file in files if file not in left_out] or files, skip_bad=skip_bad)
    catalogue.reject(headers.faults)
    fields = on_time(flattened(located(headers.fields)))
    catalogue.forecasts, faults = assemble(one_domain(without_products(fields, product)))
    for forecast in catalogue.forecasts:
        destagger(forecast)
    catalogue.reject(faults)
    if not catalogue.forecasts:
        raise InputError(f"{catalogue.origin}: no usable forecast. Give forecast files.")
    return catalogue
