"""Writing a changed state: as our own NetCDF, or as a copy of the forecast's own files."""

from dataclasses import replace
from functools import partial

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads
from bstats.errors import InputError
from bstats.forecasts.catalogue.staggering import restaggered
from bstats.forecasts.selection.substitutes import CONVERSIONS, Surroundings
from bstats.forecasts.state.fields import State
from bstats.formats.cf.format import Cf
from bstats.formats.copies import is_store
from bstats.formats.fields import PRESSURE, SURFACE, Field
from bstats.formats.grib.format import Grib
from bstats.formats.interface import Change, Format, state_files
from bstats.formats.registry import FORMATS, format_of
from bstats.geometry.wind import rotate, vorticity_divergence
from bstats.messages import log
from bstats.paths import PathLike
from bstats.store import netcdf
from bstats.variables import DERIVATIVES, SURFACE_PRESSURE, TABLE, WIND, is_surface, original, state_name


def _output_format(state: State, output: PathLike, native: bool) -> Format | None:
    """The forecast's own format if ``output`` will be in it; None if it will be our own NetCDF."""
    own = format_of(state.forecast.fields.values())
    for other in FORMATS:
        if other.kept and other.is_named_by(output) and not isinstance(own, other):
            raise InputError(
                f"{output}: {other.title} needs the headers of a {other.title} background. "
                "Name the output *.nc."
            )
    if not native:
        return own if own and own.kept and not Cf.is_named_by(output) else None
    if own is None:
        raise InputError(f"{state.forecast}: is in several formats. Give it in one, or leave out --native.")
    if Cf.is_named_by(output) and ".nc" not in own.suffixes:
        raise InputError(f"{output}: --native writes {own.title} here, not NetCDF. Give it another ending.")
    return own


def check_format(state: State, output: PathLike, native: bool) -> None:
    """Before any work: refuse a format that cannot be written, and tell of one that the model needs."""
    own = format_of(state.forecast.fields.values())
    if _output_format(state, output, native) is None and own and own.starts_model:
        log.warning(
            "The output is in our own NetCDF layout, which the model cannot start from. Add --native for "
            "a copy of the %s file with the new fields.",
            own.title,
        )


def output_suffix(state: State, native: bool) -> str:
    """The suffix of an output that the user does not name.

    A forecast in several files is copied into a folder.
    """
    own = _output_format(state, "", native)
    if own is None or own.kept:
        return (own or Cf).suffixes[0]
    first, *others = state_files(state.forecast.fields, [original(name) for name in state.layout.variables])
    if others:
        return ""
    return ".zarr" if is_store(first) else own.suffixes[0]


def own_suffix(state: State) -> str:
    """The suffix of a copy of the forecast's own files. That of GRIB tells its edition."""
    suffix = output_suffix(state, native=True)
    if suffix != Grib.suffixes[0]:
        return suffix
    return ".grib2" if Grib.edition(next(iter(state.forecast.fields.values()))) == 2 else suffix


def write_state(
    state: State,
    output: PathLike,
    changed: tuple[str, ...],
    title: str,
    member: int | None = None,
    native: bool = False,
    pool: Threads = SERIAL,
) -> None:
    """Write a state. In the forecast's own files only the ``changed`` variables are replaced.

    As a numbered ``member``, it is written without the other members and times that those files hold.
    """
    if own := _output_format(state, output, native):
        own.rewrite(replace(change_to(state, changed, member), each=pool.map), output)
        return
    dataset = state.as_dataset(title)
    if member is not None:
        dataset = dataset.assign_coords(member=netcdf.described((), member, "ensemble member", "1"))
    netcdf.write(dataset, output)


def change_to(state: State, changed: tuple[str, ...], member: int | None = None) -> Change:
    """What must be replaced in the forecast's files for them to hold this state."""
    state, changed, fields = state.untransformed(), tuple(map(original, changed)), state.forecast.fields
    new = {
        key: partial(_as_stored, state, item) for key, item in fields.items() if _moves(state, item, changed)
    }
    copies = [
        item for item in state.forecast.spares if item.key in new and not state.selection.mismatch(item)
    ]
    return restaggered(Change(fields, new, member, tuple(copies)))


def _moves(state: State, item: Field, changed: tuple[str, ...]) -> bool:
    name, level_type, level = item.key
    variable = state_name(name)
    if name == PRESSURE:
        follows = SURFACE_PRESSURE in changed and bool(state.levels.mean)
        return follows and level_type == state.levels.kind and level in state.levels.values
    if variable not in state.layout:
        return False
    if is_surface(variable):
        return variable in changed and level_type == SURFACE
    on_levels = level_type == state.levels.kind and level in state.levels.values
    # Relative humidity beside q is a derived field, in the model's own definition.
    is_read = name == state.selection.stored_name(variable)
    return on_levels and is_read and any(part in changed for part in (variable, *TABLE[name].needs))


def _as_stored(state: State, item: Field) -> Array:
    """The state's values in the terms of this field, on the file's whole grid."""
    name = item.kind.name
    level = 0 if is_surface(name) else state.levels.values.index(item.kind.level)
    if name == PRESSURE:
        new = state.pressure[level]
    elif name in CONVERSIONS:
        around = Surroundings(lambda needed: state[needed][level], lambda: state.pressure[level])
        new = CONVERSIONS[name].from_state(state[state_name(name)][level], around)
    elif name in DERIVATIVES:
        old = state.selection.read(state.forecast, ("wind", level))
        derived = vorticity_divergence(state.grid, *(state[part][level] - old[part] for part in WIND))
        new = state.selection.load(item) + derived[DERIVATIVES.index(name)]
    elif name in WIND and (item.kind.earth_relative or not state.selection.direct):
        u, v = (state[component][level] for component in WIND)
        stored_angle = 0 if item.kind.earth_relative else state.selection.cut.stored_angle
        new = rotate(u, v, stored_angle - state.grid.metric.angle)[WIND.index(name)]
    else:
        new = state[name][level]
    whole = item.source.read()
    least = np.minimum(whole, 0) if TABLE[name].never_negative and not state.selection.direct else -np.inf
    state.selection.cut.put(whole, new)
    return np.asarray(np.maximum(whole, least))
