"""The B file: versioned NetCDF-4 with the balance, the unbalanced covariances and the sums."""

from __future__ import annotations

import json
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import asdict, replace
from itertools import chain, combinations

import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.compute.parallel import meanwhile
from bstats.covariance.balance import Balance, Fit, compose, matrix_name
from bstats.covariance.layout import Layout
from bstats.covariance.model import SpectralB
from bstats.covariance.provenance import Provenance, identified
from bstats.covariance.setup import RECORDED_AS, Setup
from bstats.errors import InputError
from bstats.formats.cf import grid as cf_grid
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection
from bstats.geometry.spectral import Torus
from bstats.lazy import xr
from bstats.paths import PathLike
from bstats.store import netcdf, sums
from bstats.store.netcdf import Plain, plain, unit_product
from bstats.variables import (
    PSI,
    SPECTRAL_WIND,
    SURFACE_PRESSURE,
    WIND,
    control,
    describe,
    is_surface,
    link_of,
    predictor,
)

WHAT = "a B file from bstats estimate"
Beside = dict[str, dict[str, tuple[str, str]]]  # of "classes" and "periods": each one's file and checksum
_GRID = ("nx", "ny", "x0", "y0", "dx", "dy")


def _holds_pressure(layout: Layout, link: str) -> bool:
    return SURFACE_PRESSURE in layout and link_of(SURFACE_PRESSURE) == link


def _row_dimension(layout: Layout, link: str) -> str:
    if _holds_pressure(layout, link):
        return "level_sp"
    return "surface" if is_surface(link) else "level"


def _dims(layout: Layout, *links: str) -> tuple[str, ...]:
    rows = [_row_dimension(layout, link) for link in links]
    return "wavenumber", rows[0], f"other_{rows[1]}"


def _comment(text: str, layout: Layout, *links: str) -> str:
    if any(_holds_pressure(layout, link) for link in links):
        return f"{text} The last index of level_sp is lnsp, whose unit is 1."
    return text


def _covariances(b: SpectralB, count: int) -> Iterator[tuple[str, Plain]]:
    """The covariances of vorticity and the unbalanced variables in ``count`` rings, and of the mean wind."""
    for link in b.layout.blocks:
        name, covariance, dims = (
            control(link),
            b.balance.unbalanced(link)[:count],
            _dims(b.layout, link, link),
        )
        if link in SPECTRAL_WIND:
            mean = WIND[SPECTRAL_WIND.index(link)]
            title = f"covariance of the domain mean of {describe(mean).meaning}"
            yield f"covariance_mean_{mean}", plain(dims[1:], covariance[0].copy(), title, "m2 s-2")
            covariance[0] = 0
        if link == PSI:
            if b.fit is not None:
                title = "vertical covariance of balanced geopotential, which the regressions were fitted to"
                yield (
                    "covariance_pb",
                    plain(dims, covariance * b.coriolis[:count, None, None] ** 2, title, "m4 s-4"),
                )
            weight, vorticity = b.vorticity()
            covariance = (weight[:, None, None] * vorticity)[:count]
        title = f"vertical covariance of {describe(name).meaning}"
        comment = _comment("Its sum over wavenumber is the grid-point covariance.", b.layout, link)
        yield f"covariance_{name}", plain(dims, covariance, title, unit_product((name, 2)), comment=comment)


def _regressions(b: SpectralB, count: int) -> Iterator[tuple[str, Plain]]:
    to_geopotential = b.coriolis[:count, None, None]
    for (predictand, link), regression in b.balance.regressions.items():
        source = predictor(link)
        variable = plain(
            _dims(b.layout, predictand, link),
            regression[:count] / to_geopotential if link == PSI else regression[:count],
            f"regression of {describe(predictand).meaning} on {describe(source).meaning}",
            unit_product((predictand, 1), (source, -1)),
            comment=_comment("Indexed [wavenumber, predictand, predictor].", b.layout, predictand, link),
        )
        yield matrix_name(predictand, link), variable


def _of_each_ring(b: SpectralB, count: int) -> dict[str, Plain]:
    ring = "wavenumber"
    variables = {
        "f": plain(ring, b.coriolis[:count], "balanced geopotential over stream function", "s-1"),
        "H": plain(
            ring,
            ratio(-b.coriolis, b.torus.moment(2))[:count],
            "balanced geopotential over vorticity, at the ring's mean square wavenumber",
            "m2 s-1",
            comment="Each coefficient has its own H = -f / k^2.",
        ),
        "modes": plain(ring, b.torus.counts[:count], "real Fourier coefficients in the ring", "1"),
    }
    if b.uncut is not None:
        title = f"variance before truncation, in the rows {' '.join(b.layout.variables)} and their units"
        variables["uncut"] = plain(("uncut_ring", "row"), b.uncut, title, "1")
    return variables


def _profiles(b: SpectralB, profiles: dict[str, Array] | None, statistic: str) -> dict[str, Plain]:
    """The mean or the spread of the forecasts themselves."""
    variables = {}
    for name in b.variables:
        if profiles is not None and name in profiles:
            row, values = describe(name), profiles[name]
            dims, values = ((), values[0]) if row.surface else ("level", values)
            title = f"{statistic} of {row.meaning} over the domain and the forecasts"
            variables[f"{statistic}_{name}"] = plain(dims, values, title, row.unit)
    return variables


def _read_profiles(dataset: xr.Dataset, layout: Layout, statistic: str) -> dict[str, Array] | None:
    stored = {name: f"{statistic}_{name}" for name in layout.physical.variables}
    return {name: dataset[key].values.ravel() for name, key in stored.items() if key in dataset} or None


def _coordinates(b: SpectralB, count: int) -> dict[str, Plain]:
    coords = {
        name: plain(dims, values, **attrs)
        for name, (dims, values, attrs) in cf_grid.coordinates(b.grid).items()
    }
    title = "total wavenumber, along the longer side"
    wavenumber = plain("wavenumber", b.torus.modes.numbers[:count], title, "1")
    return coords | netcdf.level_coordinates(b.levels) | {"wavenumber": wavenumber}


def _root(b: SpectralB, groups: list[str], beside: Beside) -> netcdf.Group:
    """The root group of a B file.

    The large variables are made as they are written, so that each can reuse the memory of the last.
    """
    count = int(np.flatnonzero(diagonal(b.matrices).any(axis=1)).max(initial=0)) + 1  # rings that are not cut
    coords = _coordinates(b, count)
    attrs = netcdf.header("B", "Background-error covariance") | {
        "comment": b.provenance.summary,
        "variables": " ".join(b.variables),
        "grid": json.dumps({key: getattr(b.grid, key) for key in _GRID}),
        "torus": json.dumps(asdict(b.torus)),
        "groups": " ".join(groups),
        **netcdf.declaring(b.declared),
        "setup": json.dumps(asdict(b.setup), ensure_ascii=False),
        "beside": json.dumps(beside),
        "balanced_beyond": json.dumps(b.balanced_beyond),
        **{key: json.dumps(value, ensure_ascii=False) for key, value in asdict(b.provenance).items()},
        "coordinates": " ".join(name for name in coords if name not in coords[name].dims),
    }
    state = _profiles(b, b.mean_state, "mean") | _profiles(b, b.state_spread, "spread")
    small = _of_each_ring(b, count) | state | coords
    return chain(_covariances(b, count), _regressions(b, count), small.items()), attrs


def _groups(
    b: SpectralB, cross_spectrum: xr.Dataset | None, beside: Beside
) -> Generator[tuple[str, netcdf.Group]]:
    """The groups of a B file. The balance is factorised meanwhile, as writing keeps only one core busy."""
    optional = {"sums": b.moments, "control": b.moments and b.control, "cross_spectrum": cross_spectrum}
    present = [name for name, content in optional.items() if content is not None]
    with meanwhile(lambda: b.balance) as factorised:
        if b.moments is not None:
            summed = sums.to_variables(b.moments, b.layout)
            if b.ring_share is not None:
                title = "share of a ring's variance that the window leaves in it"
                summed["ring_share"] = plain("ring", b.ring_share, title, "1")
            yield "sums", (summed.items(), {})
            if b.control is not None:
                yield "control", (sums.to_variables(b.control, b.layout).items(), {})
        if cross_spectrum is not None:
            variables = cross_spectrum.rename(wavenumber="ring").variables
            plains = [(str(name), plain(v.dims, v.values, **v.attrs)) for name, v in variables.items()]
            yield "cross_spectrum", (plains, {})
        factorised()
    yield "/", _root(b, present, beside)


def write(b: SpectralB, cross_spectrum: xr.Dataset | None, path: PathLike, beside: Beside) -> None:
    with closing(_groups(b, cross_spectrum, beside)) as groups:
        netcdf.write_plain(groups, path)


def read_geometry(dataset: xr.Dataset) -> tuple[Grid, Layout, Torus]:
    attrs = dataset.attrs
    grid = Grid(Projection.from_cf(**dataset["crs"].attrs), **json.loads(attrs["grid"]))
    layout = Layout(tuple(attrs["variables"].split()), dataset.sizes["level"]).spectral
    torus = json.loads(attrs["torus"])
    return grid, layout, Torus(**torus | {"truncation": torus["truncation"] and tuple(torus["truncation"])})


def read_origin(dataset: xr.Dataset) -> tuple[Setup, Provenance]:
    """How a B was made. Before format version 3, the set-up was kept only among the provenance's options."""
    attrs = dataset.attrs
    provenance = Provenance(**{key: json.loads(attrs[key]) for key in Provenance.__dataclass_fields__})
    if "setup" in attrs:
        return Setup(**json.loads(attrs["setup"])), provenance
    keys = {name: RECORDED_AS.get(name, name) for name in Setup.__dataclass_fields__}
    facts = {name: provenance.options[key] for name, key in keys.items() if key in provenance.options}
    return identified(Setup(**facts), provenance.forecasts), provenance


def beside_in(dataset: xr.Dataset) -> Beside:
    """The files that were saved with a B. Those before format version 3 name none."""
    return dict(json.loads(dataset.attrs.get("beside", "{}")))


def origin_of(path: PathLike) -> tuple[Setup, Provenance]:
    """How the B in a file was made. Nothing else is read."""
    with netcdf.opened(path, "B", WHAT) as dataset:
        return read_origin(dataset)


def _read_matrices(
    dataset: xr.Dataset, layout: Layout, torus: Torus, coriolis: Array, is_plain: bool, path: PathLike
) -> tuple[Array, Fit | None]:
    """Each ring's covariance, (ring, row, row); and of a plain B, the regressions as they were fitted."""

    def on_all_rings(name: str) -> Array:
        values = dataset[name].values
        return np.pad(values, [(0, len(torus.rings) - len(values)), (0, 0), (0, 0)])

    f, vorticity = coriolis[:, None, None], None
    covariances = {link: on_all_rings(f"covariance_{control(link)}") for link in layout.blocks}
    if "covariance_pb" in dataset:
        vorticity, covariances[PSI] = covariances[PSI], on_all_rings("covariance_pb") / f**2
    elif layout.has_wind:
        covariances[PSI] = ratio(covariances[PSI], torus.moment(4)[:, None, None])
    for mean in WIND if layout.has_wind else ():
        covariances[link_of(mean)][0] = dataset[f"covariance_mean_{mean}"].values
    regressions = {
        (i, j): on_all_rings(matrix_name(i, j)) * (f if j == PSI else 1)
        for j, i in combinations(layout.blocks, 2)
    }
    matrices = compose(covariances, regressions, layout)
    if not np.isfinite(matrices).all() or (diagonal(matrices) < 0).any():
        raise InputError(f"{path}: holds NaN or a negative variance. Estimate B again.")
    return matrices, Fit(matrices, Balance.of(covariances, regressions), vorticity) if is_plain else None


def read(path: PathLike, with_sums: bool) -> tuple[SpectralB, xr.Dataset | None, Beside]:
    """The covariance, any cross-spectrum with a paired model, and the files that were saved with this one."""
    with netcdf.opened(path, "B", WHAT) as dataset:
        (grid, layout, torus), (setup, provenance) = read_geometry(dataset), read_origin(dataset)
        coriolis = np.pad(dataset["f"].values, (0, len(torus.rings) - dataset.sizes["wavenumber"]), "edge")
        matrices, fit = _read_matrices(dataset, layout, torus, coriolis, setup.plain, path)
        uncut = dataset["uncut"].values if "uncut" in dataset else None
        means, spreads = (_read_profiles(dataset, layout, statistic) for statistic in ("mean", "spread"))
        beyond = json.loads(dataset.attrs.get("balanced_beyond", "false"))
        beside = beside_in(dataset)
        declared = netcdf.declared_in(dataset.attrs)
        levels, groups = netcdf.read_levels(dataset), dataset.attrs["groups"].split()
    b = SpectralB(
        grid,
        levels,
        layout,
        torus,
        matrices,
        coriolis,
        provenance,
        uncut=uncut,
        mean_state=means,
        state_spread=spreads,
        balanced_beyond=beyond,
        declared=declared,
        setup=setup,
        fit=fit,
    )
    if with_sums and "sums" in groups:
        with netcdf.opened(path, "B", WHAT, "sums") as dataset:
            share = dataset["ring_share"].values if "ring_share" in dataset else None
            b = replace(b, moments=sums.from_dataset(dataset), ring_share=share)
    if with_sums and "control" in groups:
        with netcdf.opened(path, "B", WHAT, "control") as dataset:
            b = replace(b, control=sums.from_dataset(dataset))
    if "cross_spectrum" not in groups:
        return b, None, beside
    with netcdf.opened(path, "B", WHAT, "cross_spectrum") as dataset:
        return b, dataset.load().rename(ring="wavenumber"), beside
