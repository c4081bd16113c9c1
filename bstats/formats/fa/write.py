"""Writing FA: an increment is made periodic over the extension zone, and added to the stored field."""

import shutil
from typing import Any, cast

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.errors import InputError
from bstats.formats import archives
from bstats.formats.fa.read import FaSource, load_epygram
from bstats.formats.handles import LOCK
from bstats.formats.interface import Change
from bstats.geometry.extension import spline
from bstats.geometry.spectral import from_model_order, model_wavenumbers
from bstats.messages import log
from bstats.paths import PathLike, atomic
from bstats.variables import TABLE

NOTICEABLE_LOSS = 0.05  # of a variable's increment, in the root mean square
_UNPACKED = {"KNGRIB": 0}


def to_model_order(field: Array, mx: int, my: int) -> Array:
    """ALADIN's coefficients of a periodic field (y, x), within the ellipse."""
    m, n = model_wavenumbers(mx, my)
    along_x = scipy.fft.rfft(field, norm="forward")
    parts = scipy.fft.rfft(np.stack([along_x.real, along_x.imag]), axis=1, norm="forward")
    return np.ascontiguousarray(parts[:, n, m].T).view(float).ravel()


def _in_stored_units(source: FaSource, field: Array, old: Array) -> Array:
    """Undoes what :meth:`FaSource.read` does."""
    if source.name == "SURFPRESSION" and np.nanmean(old) > 100:
        field = np.exp(field)
    return (field - source.conversion[1]) / source.conversion[0]


def _updated(stored: Array, spectral: bool, source: FaSource, field: Array) -> tuple[Array, Array, Array]:
    """The new data of a record; and inside the domain, the increment and what of it the record holds."""
    (ny, nx), (zone_x, zone_y, mx, my) = source.shape, source.declared
    shape = (ny + zone_y, nx + zone_x)
    old = from_model_order(stored, shape, mx, my) if spectral else stored
    increment = np.nan_to_num(_in_stored_units(source, field, old) - old[:ny, :nx])
    periodic = spline(increment, shape)
    if spectral:
        coefficients = to_model_order(periodic, mx, my)
        return stored + coefficients, increment, from_model_order(coefficients, shape, mx, my)[:ny, :nx]
    new = old + periodic
    if np.isnan(new).any() and not np.isnan(new[:ny, :nx]).any():  # the zone was left undefined
        new = spline(new[:ny, :nx], shape)
    return new, increment, increment


def _data(record: Any) -> Array:
    return np.asarray(np.ma.filled(record.getdata(), np.nan), float)


def _replace_fields(resource: Any, change: Change) -> tuple[dict[str, float], dict[str, Array]]:
    """Returns a checksum of each new record, and each variable's squared increment and squared loss."""
    sums = {}
    squares: dict[str, Array] = {}
    for key, values in change.new.items():
        source = cast(FaSource, change.fields[key].source)
        record = resource.readfield(source.name)
        old = _data(record)
        new, wanted, held = _updated(old, record.spectral, source, values())
        if TABLE[key[0]].never_negative and not record.spectral:
            new = np.maximum(new, np.fmin(old, 0))  # the spline may overshoot
        record.setdata(np.ma.masked_invalid(new) if np.isnan(new).any() else new)
        resource.writefield(record, compression=dict(_UNPACKED))
        sums[source.name] = float(np.nansum(np.abs(new)))
        squares[key[0]] = squares.get(key[0], np.zeros(2)) + np.square([wanted, held - wanted]).sum(
            axis=(1, 2)
        )
    return sums, squares


def rewrite(change: Change, output: PathLike) -> None:
    with atomic(output) as partial, LOCK:
        shutil.copyfile(archives.local(change.paths[0]), partial)
        resource = load_epygram().formats.resource(str(partial), "a", fmt="FA")
        try:
            sums, squares = _replace_fields(resource, change)
            for name, meant in sums.items():
                if not np.isclose(
                    np.nansum(np.abs(_data(resource.readfield(name)))), meant, rtol=1e-6, atol=0
                ):
                    raise InputError(f"{output}: {name} does not read back as written. Leave out --native.")
        finally:
            resource.close()
    for name, (whole, lost) in squares.items():
        if (share := float(np.sqrt(ratio(lost, whole)))) > NOTICEABLE_LOSS:
            log.warning(
                "%s: the file's spectral truncation cuts off %.0f%% of the increment of %s.",
                output,
                100 * share,
                name,
            )
