"""Model levels that CF's hybrid sigma-pressure formula does not describe: numbered, hybrid height, FV3's."""

from __future__ import annotations

import re

import numpy as np

from bstats.arrays import Array
from bstats.formats import units
from bstats.formats.cf.identity import short_name
from bstats.formats.fields import PRESSURE
from bstats.lazy import xr
from bstats.messages import log

_CERTAIN = r"model.level|general(ized.height|vertical)|nvertlevels|hybrid"  # UM, ICON, cfgrib, MPAS
_LIKELY = r"lev|layer|height|bottom.top|^(n?z|k|ml|eta|sigma)$"
_HYBRID_HEIGHT = r"hybrid.h(eigh)?t|level.height"


def _words(item: xr.DataArray) -> str:
    return f"{item.name}; {item.attrs.get('standard_name', '')}; {item.attrs.get('long_name', '')}".lower()


def is_whole(item: xr.DataArray) -> bool:
    return item.dtype.kind in "iuf" and bool((item == item.round()).all())


def counted(item: xr.DataArray) -> xr.DataArray:
    return item.copy(data=np.arange(1, item.size + 1).reshape(item.shape))


def numbers(dataset: xr.Dataset, item: xr.DataArray) -> xr.DataArray | None:
    """The numbers of model levels, if that is what a dimension or a scalar counts."""
    stated = item.name in dataset.variables and is_whole(item)
    likely = re.search(_LIKELY, str(item.name).lower()) or item.attrs.get("axis") == "Z"
    unitless = str(item.attrs.get("units", "")).lower() in ("", "1", "-", "level", "levels", "layer", "none")
    if not re.search(_CERTAIN, _words(item)):
        if not (likely and unitless and item.size > 1):
            return None
        if not ((stated and item.min() >= 1) or _has_pressure(dataset, item.dims[0])):
            return None
    return item if stated else counted(item)


def _has_pressure(dataset: xr.Dataset, dim: object) -> bool:
    along = (
        (str(name), item) for name, item in dataset.variables.items() if dim in item.dims and item.ndim > 1
    )
    return any(short_name(name, item.attrs) == PRESSURE for name, item in along)


def hybrid_height(
    dataset: xr.Dataset, variable: xr.DataArray, free: list[str]
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray] | None:
    """The numbers, and h (m) and s in altitude = h + s orography, of the Unified Model's levels.

    A file may hold those of its theta and its rho levels along one dimension; each variable names its own.
    """
    named = str(variable.encoding.get("coordinates", variable.attrs.get("coordinates", ""))).split()
    near = [item for item in variable.coords.values() if item.ndim < 2 and set(item.dims) <= set(free)]
    near.sort(key=lambda item: item.name not in named)
    if (item := next((one for one in near if re.search(_HYBRID_HEIGHT, _words(one))), None)) is None:
        return None
    terms = dict(re.findall(r"(\w+):\s*(\S+)", str(item.attrs.get("formula_terms", ""))))
    height, share = (dataset[terms[t]] if terms.get(t) in dataset.variables else None for t in "ab")
    height = item if height is None else height
    if share is None:
        share = next((one for one in near if str(one.name).startswith("sigma")), None)
    if share is None:
        log.warning("'%s' comes without sigma, so it is taken as the height above the ground.", item.name)
        share = xr.ones_like(height)
    height = height.astype(float) * units.factor("length", height.attrs.get("units"), str(height.name))
    labels = next((one for one in near if "model_level" in _words(one).replace(" ", "_")), None)
    if labels is None:  # from the ground up, as the model does
        labels = height.copy(data=np.argsort(np.argsort(np.ravel(height))).reshape(height.shape) + 1)
    return labels, height, share.astype(float)


def is_reference_pressure(item: xr.DataArray) -> bool:
    """FV3's pfull is in hPa, but only says where its hybrid levels lie under 1000 hPa."""
    return item.name == "pfull" or "ref full pressure" in _words(item)


def fv3_levels(dataset: xr.Dataset, reference: Array) -> tuple[Array, Array, Array] | None:
    """Number, a (Pa) and b of the levels at these reference pressures, from the half levels' ak and bk."""
    found = {name: dataset[name].values for name in ("pk", "ak", "bk") if name in dataset.variables}
    found |= {name: dataset.attrs[name] for name in ("ak", "bk") if name in dataset.attrs}
    halves = [np.squeeze(found.get(name, found.get(other, ()))) for name, other in (("ak", "pk"), ("bk", ""))]
    if halves[0].ndim != 1 or halves[0].size < 2 or halves[0].shape != halves[1].shape:
        return None
    a, b = ((half[1:].astype(float) + half[:-1]) / 2 for half in halves)
    if reference.size == a.size:
        index = np.argsort(a + 1e5 * b)[np.argsort(np.argsort(reference))]
    else:
        index = np.abs(np.log((a + 1e5 * b) / reference[:, None])).argmin(axis=1)
    return index + 1, a[index], b[index]
