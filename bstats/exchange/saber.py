"""The NetCDF files of SABER's bifourier blocks: its own, and its "arome legacy" form of a stabal pair."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.covariance.balance import square_root
from bstats.errors import InputError, listing
from bstats.exchange.aladin import DIFFERENCES, MARK_FOR_SABER, Statistics, model_sizes, written_by_us
from bstats.exchange.bins import Bins, SaberBins
from bstats.exchange.foreign import Given
from bstats.forecasts.selection.template import template_of
from bstats.formats.handles import LOCK
from bstats.messages import log
from bstats.paths import atomic, existing, for_netcdf

SUFFIXES = (".cov.nc", ".bal.nc")

_CORNERS = ("ELON1", "ELAT1", "ELON2", "ELAT2", "ELON0", "ELAT0")
_SIZES = ("NDGL", "NDLON", "NDGUX", "NDLUX", "NSMAX", "NMSMAX")

_LEGACY_COVARIANCES = {"psi": "VOR_VERTCOV", "d": "DIVU_VERTCOV", "t": "TPSU_VERTCOV", "q": "QU_VERTCOV"}
_LEGACY_REGRESSIONS = {
    ("d", "psi"): "SDIV_PB",
    ("t", "psi"): "STPS_PB",
    ("t", "d"): "STPS_DIVU",
    ("q", "psi"): "SQ_PB",
    ("q", "d"): "SQ_DIVU",
    ("q", "t"): "SQ_TPSU",
}
_NAMES = {
    "psi": "air_upward_absolute_vorticity",
    "d": "air_horizontal_divergence",
    "t": "air_temperature_and_log_of_air_pressure_at_surface",
    "q": "water_vapor_mixing_ratio_wrt_moist_air",
}
_PREDICTORS = _NAMES | {"psi": "balanced_air_pressure"}
_REGRESSIONS = {(i, j): f"reg_{_NAMES[i]}_from_{_PREDICTORS[j]}" for i, j in _LEGACY_REGRESSIONS}

Variables = dict[str, tuple[tuple[str, ...], Array]]  # dimensions and values, by name


def _legacy_factor(bins: SaberBins) -> Array:
    """(bin, 1, 1): a legacy file's matrix over the covariance that it gives on SABER's grid.

    SABER takes rednmc² C / W as a coefficient's covariance, with W = 2π k (mx + 1) / K, near enough
    the modes in the bin. Its default rednmc² is 1/2.
    """
    area = 2 * np.pi * np.arange(bins.last + 1.0)
    area[0], area[-1] = np.pi / 2, np.pi * (bins.last - 0.25)
    return np.asarray(DIFFERENCES * area * (bins.mx + 1) / bins.last / bins.gain)[:, None, None]


def _write(path: Path, statistics: Statistics, variables: Variables) -> None:
    with atomic(path) as partial, LOCK, netCDF4.Dataset(partial, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"ID": "ALADIN98", "COMMENT": statistics.comment, "WMO_CENTRE": np.int32(85)})
        file.setncatts(dict(zip(_CORNERS, statistics.corners, strict=True)))
        file.setncatts(dict(zip(_SIZES, np.array(statistics.sizes[:6], np.int32), strict=True)))
        for name, (dims, values) in variables.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            file.createVariable(name, "f8", dims)[:] = values


def write_legacy(statistics: Statistics, paths: list[Path]) -> None:
    """Matrices are (bin, input, output) here."""
    assert isinstance(statistics.bins, SaberBins)
    factor = _legacy_factor(statistics.bins)
    levels = {link: "NFLEVP1" if link == "t" else "NFLEV" for link in _NAMES}
    covariances: Variables = {}
    for link, name in _LEGACY_COVARIANCES.items():
        covariances[name] = ("NSMAXP1", levels[link], levels[link]), factor * statistics.unbalanced[link]
    balance: Variables = {"FACT1": (("KSPEC2G",), statistics.h)}
    for (i, j), name in _LEGACY_REGRESSIONS.items():
        balance[name] = ("NSMAXP1", levels[j], levels[i]), statistics.regressions[i, j].swapaxes(1, 2)
    _write(paths[0], statistics, covariances)
    _write(paths[1], statistics, balance)


def write_bifourier(statistics: Statistics, paths: list[Path]) -> None:
    """A coefficient's covariance is D U Uᵀ D, with D the standard deviations on the grid."""
    bins = statistics.bins
    assert isinstance(bins, SaberBins)
    covariances: Variables = {}
    for link, name in _NAMES.items():
        matrices = statistics.unbalanced[link]
        sigma = np.sqrt(diagonal(matrices).sum(axis=0))
        roots = np.empty(matrices.shape)
        for root, matrix, gain in zip(roots, matrices, bins.gain, strict=True):
            own_sigma, factor = square_root(matrix / gain)
            root[:] = ratio(own_sigma, sigma)[:, None] * factor
        covariances[f"corSqrt_{name}"] = ("nwGlb", f"nzI_{name}", f"nzJ_{name}"), roots
        covariances[f"stdDev_{name}"] = (f"nzI_{name}",), sigma
    balance: Variables = {"fact1": (("nsGlb",), statistics.h[bins.used.ravel()])}
    for (i, j), name in _REGRESSIONS.items():
        balance[name] = ("nwGlb", f"nzI_{_NAMES[i]}", f"nzJ_{_PREDICTORS[j]}"), statistics.regressions[i, j]
    _write(paths[0], statistics, covariances)
    _write(paths[1], statistics, balance)


def _contents(paths: list[Path]) -> tuple[dict[str, Array], dict[str, Any]]:
    arrays: dict[str, Array] = {}
    attrs: dict[str, Any] = {}
    for path in paths:
        with (
            LOCK,
            netCDF4.Dataset(for_netcdf(existing(path, "SABER's covariance and balance files"))) as file,
        ):
            arrays |= {name: np.ma.filled(item[:], np.nan) for name, item in file.variables.items()}
            attrs |= file.__dict__
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise InputError(f"{paths[0]} and {paths[1]}: hold missing values. Write them again.")
    return arrays, attrs


def _legacy_bins(attrs: dict[str, Any], coefficients: int) -> Bins:
    mx, my, comment = int(attrs["NMSMAX"]), int(attrs["NSMAX"]), str(attrs.get("COMMENT", ""))
    if not 1 <= min(mx, my) <= max(mx, my) <= 10_000:
        raise ValueError(f"the truncation is {mx},{my}")
    if written_by_us(comment) and MARK_FOR_SABER not in comment:
        return Bins(mx, my)  # our files without the mark hold a stabal pair's numbers
    while my > 1 and SaberBins(mx, my).used.size > coefficients:
        my -= 1  # SABER states the larger truncation as NSMAX
    return SaberBins(mx, my)


def _legacy(arrays: dict[str, Array], attrs: dict[str, Any]) -> tuple[Bins, dict, dict, Array]:
    bins = _legacy_bins(attrs, arrays["FACT1"].size)
    factor = _legacy_factor(bins) if isinstance(bins, SaberBins) else DIFFERENCES
    unbalanced = {link: arrays[name] / factor for link, name in _LEGACY_COVARIANCES.items()}
    regressions = {links: arrays[name].swapaxes(1, 2) for links, name in _LEGACY_REGRESSIONS.items()}
    return bins, unbalanced, regressions, arrays["FACT1"]


def _bifourier(arrays: dict[str, Array], attrs: dict[str, Any]) -> tuple[Bins, dict, dict, Array]:
    bins, unbalanced = SaberBins(int(attrs["NMSMAX"]), int(attrs["NSMAX"])), {}
    for link, name in _NAMES.items():
        roots = arrays[f"stdDev_{name}"][:, None] * arrays[f"corSqrt_{name}"]
        unbalanced[link] = bins.gain[:, None, None] * (roots @ roots.swapaxes(1, 2))
    h = np.zeros(bins.used.size)
    h[bins.used.ravel()] = arrays["fact1"]
    return bins, unbalanced, {links: arrays[name] for links, name in _REGRESSIONS.items()}, h


def _header_from(given: Given, paths: list[Path], arrays: dict[str, Array]) -> dict[str, Any]:
    """The sizes that SABER's own files do not state. They must give the files' numbers of waves."""
    if given.template is None:
        raise InputError(
            f"{paths[0]}: is SABER's own, and does not state its grid. Give --like with a forecast or B file "
            "of that model, and its --extension and --truncation unless they are 11 and linear."
        )
    grid, _, _, place = template_of(given.template)
    found = (
        {len(x) for x in arrays.values() if x.ndim == 3},
        arrays.get("fact1", arrays.get("FACT1", np.empty(0))).size,
    )
    tried = []
    for truncation in [given.truncation] if given.truncation else (None, "quadratic", "cubic"):
        nx, ny, mx, my = model_sizes(grid, place.model_sizes, given.extension, truncation)
        bins = SaberBins(mx, my)
        tried.append(({bins.last + 1}, int(bins.used.sum()) if "fact1" in arrays else bins.used.size))
        if tried[-1] == found:
            log.info("Read for NDLON %d, NDGL %d, NMSMAX %d, NSMAX %d.", nx, ny, mx, my)
            return dict(zip(_SIZES, (ny, nx, grid.ny, grid.nx, my, mx), strict=True)) | dict.fromkeys(
                _CORNERS, 0
            )
    raise InputError(
        f"{paths[0]} and {paths[1]}: have {listing(found[0]) or 'no'} wavenumbers and {found[1]} "
        f"coefficients, but {grid.nx}x{grid.ny} points with this --extension and --truncation have "
        f"{listing(tried[0][0])} and {tried[0][1]}. Give SABER's covariance and balance files, and the "
        "sizes that it ran with."
    )


def read_saber(paths: list[Path], given: Given) -> Statistics:
    """Either form, as SABER takes it with its default rednmc."""
    try:
        arrays, attrs = _contents(paths)
        if not attrs.keys() & set(_SIZES):
            attrs |= _header_from(given, paths, arrays)
        bins, unbalanced, regressions, h = (_bifourier if "fact1" in arrays else _legacy)(arrays, attrs)
        corners = tuple(float(attrs[name]) for name in _CORNERS)
        sizes = (*(int(attrs[name]) for name in _SIZES[:4]), bins.my, bins.mx, unbalanced["psi"].shape[1])
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"{paths[0]} and {paths[1]}: cannot be read, or lack or mistake {error}. Give SABER's "
            f"covariance and balance files, made together."
        ) from None
    comment = str(attrs.get("COMMENT", ""))
    return Statistics(corners, sizes, comment, 0, unbalanced, regressions, h, kind=type(bins))
