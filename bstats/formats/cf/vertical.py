"""The levels of a CF variable."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from bstats.formats import units
from bstats.formats.cf import model_levels
from bstats.formats.fields import SCREEN, SURFACE
from bstats.geometry.levels import ALTITUDE, HEIGHT
from bstats.lazy import xr
from bstats.messages import log


class Vertical(NamedTuple):
    level_type: str
    levels: xr.DataArray
    a: xr.DataArray | None = None  # Pa
    b: xr.DataArray | None = None
    height: xr.DataArray | None = None  # m; the levels' altitude is height + share orography
    share: xr.DataArray | None = None


def flat() -> Vertical:
    return Vertical(SURFACE, xr.DataArray(0.0))


def stated(dataset: xr.Dataset, variable: xr.DataArray, free: list[str]) -> Vertical | None:
    """Levels of a type that we use, along one of the ``free`` dimensions or as a single level."""
    if (found := model_levels.hybrid_height(dataset, variable, free)) is not None:
        return Vertical("hybrid", found[0], None, None, *found[1:])
    scalars = [item for item in variable.coords.values() if item.ndim == 0]
    for item in [dataset[dim] for dim in free] + scalars:
        if "hybrid" in f"{item.name} {item.attrs.get('standard_name')}" or "formula_terms" in item.attrs:
            return _hybrid(dataset, variable, item)
        if model_levels.is_reference_pressure(item):
            return _of_fv3(dataset, item)
        unit = item.attrs.get("units", "hPa" if item.name == "isobaricInhPa" else None)
        if units.measures("pressure", unit) and item.name != "p0":
            scale = units.factor("pressure", unit, str(item.name))
            return Vertical("pressure", (item.astype(float) * scale).round(2))
    if match := re.search(r"_(\d+(d\d+)?)mb$", str(variable.name), re.IGNORECASE):  # as wgrib2 names them
        return Vertical("pressure", xr.DataArray(100 * float(match[1].lower().replace("d", "."))))
    for item in [dataset[dim] for dim in free] + scalars:
        if (levels := _heights(item)) is not None:
            return levels
        if (numbers := model_levels.numbers(dataset, item)) is not None:
            return Vertical("hybrid", numbers)
    return None


def _heights(item: xr.DataArray) -> Vertical | None:
    """Those of screens and masts alone are no levels."""
    words = f"{item.name} {item.attrs.get('long_name', '')}".lower()
    standard, unit = str(item.attrs.get("standard_name", "")), item.attrs.get("units")
    unit = unit or {"heightAboveGround": "m", "heightAboveSea": "m"}.get(str(item.name))
    is_vertical = (
        re.search(r"height|alt|lev|^z|agl|asl", f"{words} {standard}") or item.attrs.get("axis") == "Z"
    )
    if not (is_vertical and units.measures("length", unit)) or re.search("depth|soil", words + standard):
        return None
    metres = (item.astype(float) * units.factor("length", unit, str(item.name))).round(2)
    above_sea = re.search(r"sea|[am]sl|altitude|geopotential", f"{words} {standard}")
    if above_sea or not re.search(r"height|ground|surface|agl", f"{words} {standard}"):
        return (
            Vertical(ALTITUDE, metres, None, None, metres, xr.zeros_like(metres))
            if item.ndim or above_sea
            else None
        )
    return (
        Vertical(HEIGHT, metres, None, None, metres, xr.ones_like(metres)) if metres.max() > SCREEN else None
    )


def _of_fv3(dataset: xr.Dataset, item: xr.DataArray) -> Vertical:
    reference = np.ravel(item.values) * units.factor("pressure", item.attrs.get("units", "hPa"), "pfull")
    if (found := model_levels.fv3_levels(dataset, reference)) is None:
        log.warning("pfull comes without ak and bk, so its levels are taken as sigma levels. Add them.")
        found = np.argsort(np.argsort(reference)) + 1, 0 * reference, reference / 1e5
    return Vertical("hybrid", *(item.copy(data=values.reshape(item.shape)) for values in found))


def along(dataset: xr.Dataset, dim: str) -> Vertical:
    """Levels of another type, which is called as their dimension is."""
    item = dataset[dim]
    return Vertical(dim, item if item.dtype.kind in "iuf" else xr.DataArray(range(item.size), dims=dim))


def reaches_ground(dataset: xr.Dataset, variable: xr.DataArray) -> bool:
    """Whether 0 m above the ground is among its heights."""
    heights = [dataset[dim] for dim in variable.dims if dataset[dim].attrs.get("standard_name") == "height"]
    return any((item == 0).any() for item in heights)


def _hybrid(dataset: xr.Dataset, variable: xr.DataArray, item: xr.DataArray) -> Vertical:
    numbered = bool((item == item.round()).all() and (item >= 1).all())
    if "GRIB_pv" in variable.attrs and numbered:
        half = np.reshape(variable.attrs["GRIB_pv"], (2, -1))
        a, b = (_on_levels(full, item, numbered) for full in (half[:, 1:] + half[:, :-1]) / 2)
    else:
        a, b = _formula(dataset, item, numbered)
    if a is None or b is None:
        return Vertical("hybrid", item if model_levels.is_whole(item) else model_levels.counted(item))
    if not numbered:  # number from the top
        item = item.copy(data=np.reshape(np.argsort(np.argsort(np.ravel(a + 1e5 * b))) + 1, item.shape))
    return Vertical("hybrid", item, a, b)


def _on_levels(values: np.ndarray, item: xr.DataArray, numbered: bool) -> xr.DataArray | None:
    """From a list of all the model's levels, as cdo and cfgrib keep it, or of these alone."""
    if numbered and item.max() <= values.size:
        return item.copy(data=values[item.values.astype(int) - 1])
    return item.copy(data=values.reshape(item.shape)) if values.size == item.size else None


def _formula(
    dataset: xr.Dataset, item: xr.DataArray, numbered: bool
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """a and b, in pressure = a + b surface pressure."""
    named = dict(re.findall(r"(\w+):\s*(\S+)", str(item.attrs.get("formula_terms", ""))))
    terms = {}
    for term in named.keys() & {"ap", "a", "b", "p0", "sigma", "ptop"}:
        if named[term] not in dataset.variables:
            continue
        values = dataset[named[term]].astype(float)
        if term in ("ap", "p0", "ptop") or units.measures("pressure", values.attrs.get("units")):
            values = values * units.factor("pressure", values.attrs.get("units"), named[term])
            term = "ap" if term == "a" else term
        if set(values.dims) <= set(item.dims):
            terms[term] = values
        elif values.ndim == 1 and (chosen := _on_levels(values.values, item, numbered)) is not None:
            terms[term] = chosen
    if {"ap", "b"} <= terms.keys():
        return terms["ap"], terms["b"]
    if {"a", "b", "p0"} <= terms.keys():
        return terms["a"] * terms["p0"], terms["b"]
    if {"sigma", "ptop"} <= terms.keys():
        return terms["ptop"] * (1 - terms["sigma"]), terms["sigma"]
    return None, None
