"""Writing wrfinput and wrfout: an increment of our state becomes one of WRF's own variables."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from bstats.arrays import Array
from bstats.formats.copies import Patch, write_copy
from bstats.formats.fields import PRESSURE, SURFACE
from bstats.formats.interface import Change
from bstats.formats.wrf import columns
from bstats.formats.wrf.columns import KAPPA
from bstats.formats.wrf.geometry import LEVEL, STAGGERED
from bstats.formats.wrf.read import WrfSource
from bstats.formats.wrf.snapshot import Snapshot
from bstats.formats.wrf.theta import BASE_THETA
from bstats.messages import log
from bstats.paths import PathLike
from bstats.variables import TABLE

_COUPLED = ("t", "q", "sp")  # each of them moves the whole column
_COLUMN = ("T", "THM", "QVAPOR", "MU", "PSFC", "P", "PH")
_FOR_BALANCE = ("MU", "MUB", "P", "PB", "PH", "PHB", "ZNW", "P_TOP")

Fields = Iterator[tuple[str, Array]]


def _increment(change: Change, name: str) -> Array:
    """On the mass points of all the file's levels, from the ground up; zero for a field that it lacks."""
    planes = []
    for key in sorted(key for key in change.fields if key[0] == name):
        source = cast(WrfSource, change.fields[key].source)
        plane = change.new[key]() - source.read() if key in change.new else np.zeros(source.file.shape)
        planes.append(np.nan_to_num(plane))
    if not planes:
        return np.zeros(())
    return planes[0] if (name, SURFACE, 0.0) in change.fields else np.stack(planes)


def _plain_field(old: Snapshot, change: Change, name: str, stored: str) -> Array:
    """A variable that WRF holds as it is, though perhaps staggered."""
    values, dims = old[stored], sorted(old.dims(stored))
    increment = _increment(change, name)
    for axis, dim in enumerate(dims):
        if dim == LEVEL + STAGGERED:
            increment = columns.on_faces(increment)
        elif dim.endswith(STAGGERED):
            increment = columns.staggered(increment, axis)
    increment = increment[tuple(map(slice, values.shape))]  # a cut-out may lack the last edge
    if TABLE[name].never_negative:
        return np.maximum(values + increment, np.minimum(values, 0))
    return values + increment


def _column(old: Snapshot, change: Change, rebalance: bool) -> Fields:
    """The fields that temperature, humidity and surface pressure move together."""
    r = np.zeros(()) if old.lacks("QVAPOR") else old["QVAPOR"]
    dq, dps = _increment(change, "q"), _increment(change, "sp")
    dr = np.maximum(dq * (1 + r) ** 2 / (1 - dq * (1 + r)), -np.maximum(r, 0))  # of r = q / (1 - q)
    for name, increment in (("QVAPOR", dr), ("PSFC", dps)):
        if increment.any():
            yield name, old[name] + increment
    if old.lacks(old.theta.name, "P", "PB"):
        return

    p, p_ratio = old["P"] + old["PB"], np.ones(())
    if rebalance:
        m, (r, dr, _) = old["MU"] + old["MUB"], np.broadcast_arrays(r, dr, p)
        dm = columns.dry_mass_increment(old.coordinate, m, r, dr, dps)
        dp = columns.pressure_increment(old.coordinate, m, dm, r, dr)
        yield "MU", old["MU"] + dm
        yield "P", old["P"] + dp
        p_ratio = 1 + dp / p

    theta = old.theta.dry(old.__getitem__)
    t = theta * (p / 1e5) ** KAPPA
    dry_ratio = (1 + _increment(change, "t") / t) / p_ratio**KAPPA
    moist_ratio = dry_ratio * (1 + columns.VAPOUR_OVER_DRY * dr / (1 + columns.VAPOUR_OVER_DRY * r))
    if not old.lacks("T"):
        yield "T", theta * dry_ratio - BASE_THETA
    if not old.lacks("THM"):
        own_ratio = moist_ratio if old.theta.moist else dry_ratio
        yield "THM", (old["THM"] + BASE_THETA) * own_ratio - BASE_THETA

    if rebalance:
        logarithmic = old.attrs.get("HYPSOMETRIC_OPT", 1) == 2
        load_ratio = old.coordinate.load(m + dm, logarithmic) / old.coordinate.load(m, logarithmic)
        geopotential = old["PH"] + old["PHB"]
        yield "PH", old["PH"] + columns.geopotential_increment(geopotential, load_ratio, moist_ratio, p_ratio)


def _can_rebalance(old: Snapshot, output: PathLike) -> bool:
    absent = old.lacks(old.theta.name, *_FOR_BALANCE)
    if not absent and old.is_cut_in_height:
        absent = ["some levels"]
    if absent:
        log.warning(
            "%s lacks %s, so pressure and geopotential aloft stay as they are, and WRF cannot start from %s.",
            old.path,
            ", ".join(absent),
            output,
        )
    return not absent


def rewrite(change: Change, output: PathLike) -> None:
    source = cast(WrfSource, next(iter(change.fields.values())).source)
    old = Snapshot(source.path, source.file.dataset, source.outer)
    changed = dict.fromkeys(key[0] for key in change.new)
    plain = {source.file.made_of[name][0]: name for name in changed if name not in (*_COUPLED, PRESSURE)}
    column = [name for name in _COLUMN if not old.lacks(name)] if changed.keys() & _COUPLED else []
    rebalance = _can_rebalance(old, output)

    def patches() -> Iterator[Patch]:
        for stored, name in plain.items():
            yield old.patch(stored, _plain_field(old, change, name, stored))
        if column:
            yield from (old.patch(stored, values) for stored, values in _column(old, change, rebalance))

    origin = source.path if old.dataset is None else old.dataset
    write_copy(origin, output, [*plain, *column], patches(), {} if change.member is None else old.at)
