"""A look at each forecast's values before the long work: for damage, copies, and members that are none."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, has_gaps
from bstats.compute.parallel import SERIAL, Threads
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast, grouped
from bstats.forecasts.catalogue.forecast import by_time
from bstats.forecasts.selection.bounds import require_large_enough, require_no_false_calm
from bstats.forecasts.selection.outliers import FEWEST, far_members, is_mean, is_spread
from bstats.forecasts.selection.reading import Selection
from bstats.formats.fields import Field, Key, describe
from bstats.messages import few_warnings_of_each_kind, log
from bstats.variables import TABLE, WIND, is_users

PROBED = 24  # rows, and columns, of a field that members are compared on
SMALL = 10_000  # points, below which threads only wait for each other


class Look(NamedTuple):
    fingerprint: str  # of one field
    probes: dict[tuple[Key, bool], Array]  # by field, and by whether it is wind east and north


Looks = dict[Forecast, Look]
Faults = dict[Forecast, str]


def fingerprints(catalogue: Catalogue, selection: Selection, pool: Threads) -> dict[Forecast, str]:
    """A digest of one field of each forecast. Forecasts that would falsify B are refused, or left out.

    With ``skip_bad`` every field is read, so that damage inside packed data cannot stop the work later.
    """
    pool = SERIAL if math.prod(selection.grid.shape) < SMALL else pool
    with few_warnings_of_each_kind():
        seen = pool.map(partial(_look, selection, catalogue.skip_bad), catalogue.forecasts)
    results = dict(zip(catalogue.forecasts, seen, strict=True))
    catalogue.leave_out({forecast: fault for forecast, fault in results.items() if isinstance(fault, str)})
    _require_ground_masked(selection, catalogue.forecasts[0])
    _require_sizes(selection, catalogue.forecasts[0])
    looks = {forecast: look for forecast, look in results.items() if isinstance(look, Look)}
    _drop(catalogue, _blank(looks, selection))
    _sort_out_copies(catalogue, _copies(catalogue.forecasts, looks, selection))
    _drop(catalogue, [item for members in by_time(catalogue.forecasts) for item in _derived(members, looks)])
    catalogue.leave_out(_other_zero(catalogue.forecasts, looks))
    for members in by_time(catalogue.forecasts):
        catalogue.leave_out(_far(members, looks))
    return {forecast: looks[forecast].fingerprint for forecast in catalogue.forecasts}


def _require_ground_masked(selection: Selection, forecast: Forecast) -> None:
    """Refuse zeros below the ground. t shows them whatever was asked for, and else the wind does."""
    if selection.stored.kind != "pressure":
        return
    lowest = len(selection.stored) - 1
    if selection.has(forecast, "t", lowest):
        selection.load(forecast.fields[selection.key(forecast, "t", lowest)])
    elif all(selection.has(forecast, name, lowest) for name in WIND):
        items = [forecast.fields[selection.key(forecast, name, lowest)] for name in WIND]
        require_no_false_calm(items[0], *map(selection.load, items))


def _require_sizes(selection: Selection, forecast: Forecast) -> None:
    for name in (name for name in selection.variables if name in TABLE and is_users(name)):
        units = [unit for unit in selection.units if unit[0] == name]
        require_large_enough(name, (selection.read(forecast, unit)[name] for unit in units), forecast)


def _drop(catalogue: Catalogue, forecasts: Iterable[Forecast]) -> None:
    dropped = set(forecasts)
    catalogue.forecasts = [forecast for forecast in catalogue.forecasts if forecast not in dropped]


def _digest(fields: Iterable[Array]) -> str:
    total = hashlib.sha256()
    for values in fields:
        known = np.nan_to_num(values, nan=-1e30) if has_gaps(values) else values
        total.update(known.astype(np.float32).tobytes())
    return total.hexdigest()[:20]


def _probed(selection: Selection, forecast: Forecast) -> list[Field]:
    """One level of each variable, and one component of the wind. The first gives the fingerprint."""
    level = 2 * len(selection.stored) // 3
    names = sorted((name for name in selection.variables if name != WIND[1]), key=lambda name: name != "t")
    return [forecast.fields[selection.key(forecast, name, level)] for name in names]


def fingerprint(selection: Selection, forecast: Forecast) -> str:
    return _digest([selection.load(_probed(selection, forecast)[0])])


def _look(selection: Selection, thorough: bool, forecast: Forecast) -> Look | str:
    """The values of a few of a forecast's fields, or else what is wrong with it."""
    items = _probed(selection, forecast)
    try:
        for key in selection.keys(forecast) if thorough else ():
            selection.load(forecast.fields[key])
        fields = [selection.load(item) for item in items]
    except InputError as error:
        return str(error)
    rows, columns = (slice(None, None, -(-size // PROBED)) for size in selection.grid.shape)
    probes = {
        (item.key, item.kind.earth_relative): values[rows, columns].astype(np.float32).ravel()
        for item, values in zip(items, fields, strict=True)
        if not TABLE[item.kind.name].patchy
    }
    return Look(_digest(fields[:1]), probes)


def _blank(looks: Looks, selection: Selection) -> Iterator[Forecast]:
    blank = _digest([np.full(selection.grid.shape, np.nan)])
    for forecast in [forecast for forecast, look in looks.items() if look.fingerprint == blank]:
        if all(np.isnan(selection.load(forecast.fields[key])).all() for key in selection.keys(forecast)):
            log.warning("Left out: %s holds only missing values.", forecast)
            yield forecast


def _copies(forecasts: list[Forecast], looks: Looks, selection: Selection) -> dict[Forecast, Forecast]:
    """Each forecast that equals an earlier one in every field, and that one."""

    def whole(forecast: Forecast) -> str:
        return _digest(selection.load(forecast.fields[key]) for key in selection.keys(forecast))

    def is_dry(forecast: Forecast) -> bool:
        """Members may well agree that there is no rain."""
        keys = selection.keys(forecast)
        return all(TABLE[key[0]].patchy and not selection.load(forecast.fields[key]).any() for key in keys)

    suspects = [alike for alike in grouped(forecasts, lambda f: looks[f].fingerprint).values() if alike[1:]]
    groups = [same for alike in suspects for same in grouped(alike, whole).values() if not is_dry(same[0])]
    return {copy: same[0] for same in groups for copy in same[1:]}


def _sort_out_copies(catalogue: Catalogue, copies: dict[Forecast, Forecast]) -> None:
    _drop(catalogue, _before_members_part(catalogue.forecasts, copies))
    advice = "which would falsify the variance. Remove the copy."
    left = [forecast for forecast in catalogue.forecasts if forecast in copies]
    catalogue.leave_out({copy: f"{copy}: is identical to {copies[copy]}, {advice}" for copy in left})


def _before_members_part(forecasts: list[Forecast], copies: dict[Forecast, Forecast]) -> list[Forecast]:
    """The forecasts of the times at which members that differ only in their physics are still equal."""
    times = by_time(forecasts)
    twins = [sum(copies.get(member) in members for member in members) if copies else 0 for members in times]
    parted = [members for members, count in zip(times, twins, strict=True) if len(members) > 1 and not count]
    has_later = any(members[0].lead for members in parted)
    early = []
    for members, count in zip(times, twins, strict=True):
        at_start = has_later and members[0].lead is not None and not members[0].lead
        if count and parted and (at_start or count == len(members) - 1):
            early.append(members)
    if early:
        log.warning(
            "Members are still identical, and so give no sample, at: %s.", listing(m[0].when for m in early)
        )
    return [member for members in early for member in members]


def _stacks(members: list[Forecast], looks: Looks) -> dict[Key, Array]:
    """The values (member, point) of each field that all members have, where they are known and differ."""
    stacks = {}
    for probe in looks[members[0]].probes:
        if all(probe in looks[member].probes for member in members):
            stack = np.array([looks[member].probes[probe] for member in members], float)
            stack = stack[:, np.isfinite(stack).all(axis=0)]
            if (stack != stack[0]).any():
                stacks[probe[0]] = stack
    return stacks


def _derived(members: list[Forecast], looks: Looks) -> Iterator[Forecast]:
    """The members that are a spread or a mean without its label, as xarray writes them.

    A control may lie at the mean by design.
    """
    numbers = [member.member for member in members if isinstance(member.member, int)]
    controls = (0, min(numbers, default=0))
    for word, test in (("spread", is_spread), ("mean", is_mean)):
        if len(members) < FEWEST or not (stacks := _stacks(members, looks)):
            return
        found = np.ones(len(members), bool)
        for stack in stacks.values():
            if found.any():
                found &= test(stack)
        derived = list(compress(members, found))
        if test is is_mean:
            derived = [member for member in derived if member.member not in controls]
        for member in derived:
            log.warning("Left out: %s is the %s of the other members.", member, word)
        yield from derived
        members = [member for member in members if member not in derived]


def _other_zero(forecasts: list[Forecast], looks: Looks) -> Faults:
    """The forecasts whose temperature has another zero than the rest.

    If all are in Celsius, that is no fault.
    """
    faults = {}
    for row in TABLE.values():
        if row.absolute is None:
            continue
        low, high = row.absolute
        probes = {
            f: values for f in forecasts for (key, _), values in looks[f].probes.items() if key[0] == row.name
        }
        odd = [forecast for forecast, values in probes.items() if values.max() < low or values.min() > high]
        for forecast in odd if len(odd) < len(probes) else ():
            faults[forecast] = (
                f"{forecast}: {row.name} is near {probes[forecast].mean():.0f}, far from the other "
                f"forecasts', which are in {row.unit}. Remove it if it is no member, or state its units."
            )
    return faults


def _far(members: list[Forecast], looks: Looks) -> Faults:
    faults = {}
    for key, stack in _stacks(members, looks).items() if len(members) >= FEWEST else ():
        for index, times in far_members(stack).items():
            faults[members[index]] = (
                f"{members[index]}: is far from all other members: in {describe(key)}, {times:.3g} times "
                "as far as they are from each other. Remove it if it is of another date, unit or product."
            )
    return faults
