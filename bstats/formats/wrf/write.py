"""Writing wrfinput and wrfout: an increment of our state becomes one of WRF's own variables."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from bstats.arrays import Array
from bstats.formats.copies import Patch, write_copy
from bstats.formats.interface import Change
from bstats.formats.wrf import columns
from bstats.formats.wrf.geometry import LEVEL, STAGGERED
from bstats.formats.wrf.read import KAPPA, WrfSource
from bstats.formats.wrf.snapshot import BASE_THETA, Snapshot
from bstats.messages import log
from bstats.paths import PathLike
from bstats.variables import TABLE

_COUPLED = ("t", "q", "sp")  # each of them moves the whole column
_COLUMN = ("T", "THM", "QVAPOR", "MU", "PSFC", "P", "PH")
_FOR_PRESSURE = ("MU", "MUB", "P", "PB", "ZNW", "P_TOP")

Fields = Iterator[tuple[str, Array]]


def _increment(change: Change, name: str, shape: tuple[int, ...]) -> Array:
    """On the mass points of all the file's levels, from the ground up."""
    increment = np.zeros(shape)
    for key, values in change.new.items():
        if key[0] == name:
            source = cast(WrfSource, change.fields[key].source)
            increment[source.level if len(shape) == 3 else ...] = np.nan_to_num(values() - source.read())
    return increment


def _plain_field(old: Snapshot, change: Change, name: str) -> Array:
    """A variable that WRF holds as it is, though perhaps staggered."""
    (stored,) = TABLE[name].wrf
    values, dims = old[stored], old.dims(stored)
    shape = tuple(size - dim.endswith(STAGGERED) for dim, size in zip(dims, values.shape, strict=True))
    increment = _increment(change, name, shape)
    for axis, dim in enumerate(dims):
        if dim.endswith(STAGGERED):
            increment = columns.staggered(increment, axis)
    if LEVEL + STAGGERED in dims:
        increment[[0, -1]] = 0  # the ground and the lid set these
    if TABLE[name].never_negative:
        return np.maximum(values + increment, np.minimum(values, 0))
    return values + increment


def _vapour(old: Snapshot, change: Change, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The mixing ratio r = q / (1 - q), and its increment."""
    r = np.zeros(shape) if old.lacks("QVAPOR") else old["QVAPOR"]
    dq = _increment(change, "q", shape)
    dr = dq * (1 + r) ** 2 / (1 - dq * (1 + r))
    return r, np.maximum(dr, -np.maximum(r, 0))


def _column(old: Snapshot, change: Change) -> Fields:
    """The fields that temperature, humidity and surface pressure move together."""
    p = old["P"] + old["PB"]
    r, dr = _vapour(old, change, p.shape)
    dps = _increment(change, "sp", p.shape[1:])
    for name, increment in (("QVAPOR", dr), ("PSFC", dps)):
        if increment.any():
            yield name, old[name] + increment

    p_ratio = load_ratio = np.ones(())
    if not old.lacks(*_FOR_PRESSURE):
        m, logarithmic = old["MU"] + old["MUB"], old.attrs.get("HYPSOMETRIC_OPT", 1) == 2
        dm = columns.dry_mass_increment(old.coordinate, m, r, dr, dps)
        dp = columns.pressure_increment(old.coordinate, m, dm, r, dr)
        yield "MU", old["MU"] + dm
        yield "P", old["P"] + dp
        p_ratio = 1 + dp / p
        load_ratio = old.coordinate.load(m + dm, logarithmic) / old.coordinate.load(m, logarithmic)

    theta = old["T"] + BASE_THETA
    t = theta * (p / 1e5) ** KAPPA
    dry_ratio = (1 + _increment(change, "t", p.shape) / t) / p_ratio**KAPPA
    moist_ratio = dry_ratio * (1 + columns.VAPOUR_OVER_DRY * dr / (1 + columns.VAPOUR_OVER_DRY * r))
    yield "T", theta * dry_ratio - BASE_THETA
    if not old.lacks("THM"):
        yield (
            "THM",
            (old["THM"] + BASE_THETA) * (moist_ratio if old.has_moist_theta else dry_ratio) - BASE_THETA,
        )
    if not old.lacks("PH", "PHB"):
        geopotential = old["PH"] + old["PHB"]
        yield "PH", old["PH"] + columns.geopotential_increment(geopotential, load_ratio, moist_ratio, p_ratio)


def rewrite(change: Change, output: PathLike) -> None:
    source = cast(WrfSource, next(iter(change.fields.values())).source)
    old = Snapshot(source.path, source.file.dataset, source.outer)
    changed = dict.fromkeys(key[0] for key in change.new)
    plain = {TABLE[name].wrf[0]: name for name in changed if name not in _COUPLED}
    column = [name for name in _COLUMN if not old.lacks(name)] if changed.keys() & _COUPLED else []
    if absent := old.lacks(*_FOR_PRESSURE, "PH", "PHB"):
        log.warning(
            "%s lacks %s, so its columns are not rebalanced in full, and WRF cannot start from %s.",
            source.path,
            ", ".join(absent),
            output,
        )

    def patches() -> Iterator[Patch]:
        for stored, name in plain.items():
            yield Patch(stored, old.at, _plain_field(old, change, name))
        if column:
            yield from (Patch(stored, old.at, values) for stored, values in _column(old, change))

    origin = source.path if old.dataset is None else old.dataset
    write_copy(origin, output, [*plain, *column], patches(), {} if change.member is None else old.at)
