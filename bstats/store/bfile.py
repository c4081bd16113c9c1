"""The B file: versioned NetCDF-4 with the balance, the unbalanced covariances and the sums."""

from __future__ import annotations

import json
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.compute.parallel import meanwhile
from bstats.covariance.balance import MATRIX_NAMES, compose
from bstats.covariance.layout import Layout
from bstats.covariance.model import SpectralB
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError
from bstats.formats.cf import grid as cf_grid
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection
from bstats.geometry.spectral import Torus
from bstats.lazy import xr
from bstats.paths import PathLike
from bstats.store import netcdf, sums
from bstats.store.netcdf import FIELDS, Plain, plain, unit_product

WHAT = "a B file from bstats estimate"
_CONTROL = {"psi": "vo", "d": "d_u", "t": "t_u", "q": "q_u"}
_GRID = ("nx", "ny", "x0", "y0", "dx", "dy")


def _dims(layout: Layout, *links: str) -> tuple[str, ...]:
    rows = ["level_sp" if link == "t" and "lnsp" in layout else "level" for link in links]
    return "wavenumber", rows[0], f"other_{rows[1]}"


def _scales(torus: Torus, coriolis: Array, count: int) -> tuple[Array, Array]:
    """For each ring: vorticity's variance over psi's, and balanced geopotential over psi."""
    return torus.moment(4)[:count, None, None], coriolis[:count, None, None]


def _root(b: SpectralB, groups: list[str]) -> tuple[dict[str, Plain], dict[str, Any]]:
    layout, torus, balance = b.layout, b.torus, b.balance
    count = int(np.flatnonzero(diagonal(b.matrices).any(axis=1)).max(initial=0)) + 1
    to_vorticity, to_geopotential = _scales(torus, b.coriolis, count)
    extra = " The last index of level_sp is lnsp, whose unit is 1." if "lnsp" in layout else ""
    variables = {}
    for link in layout.blocks:
        name, covariance = _CONTROL[link], balance.unbalanced(link)[:count]
        if link in ("psi", "d"):
            mean = "u" if link == "psi" else "v"
            title = f"covariance of the domain mean of {FIELDS[mean][0]}"
            variables[f"covariance_mean_{mean}"] = plain(
                _dims(layout, link, link)[1:], covariance[0].copy(), title, "m2 s-2"
            )
            covariance[0] = 0
        if link == "psi":
            covariance *= to_vorticity
        variables[f"covariance_{name}"] = plain(
            _dims(layout, link, link),
            covariance,
            f"vertical covariance of {FIELDS[name][0]}",
            unit_product((name, 2)),
            comment="Its sum over wavenumber is the grid-point covariance." + (extra if link == "t" else ""),
        )
    for (predictand, predictor), regression in balance.regressions.items():
        source = "pb" if predictor == "psi" else _CONTROL[predictor]
        variables[MATRIX_NAMES[predictand, predictor]] = plain(
            _dims(layout, predictand, predictor),
            regression[:count] / to_geopotential if predictor == "psi" else regression[:count],
            f"regression of {FIELDS[predictand][0]} on {FIELDS[source][0]}",
            unit_product((predictand, 1), (source, -1)),
            comment="Indexed [wavenumber, predictand, predictor]."
            + (extra if "t" in (predictand, predictor) else ""),
        )
    ring = "wavenumber"
    variables["f"] = plain(ring, b.coriolis[:count], "balanced geopotential over stream function", "s-1")
    variables["H"] = plain(
        ring,
        ratio(-b.coriolis, torus.moment(2))[:count],
        "balanced geopotential over vorticity, at the ring's mean square wavenumber",
        "m2 s-1",
        comment="Each coefficient has its own H = -f / k^2.",
    )
    variables["modes"] = plain(ring, torus.counts[:count], "real Fourier coefficients in the ring", "1")
    if b.uncut is not None:
        title = f"variance before truncation, in the rows {' '.join(layout.variables)} and their units"
        variables["uncut"] = plain(("uncut_ring", "row"), b.uncut, title, "1")
    coords = {
        name: plain(dims, values, **attrs)
        for name, (dims, values, attrs) in cf_grid.coordinates(b.grid).items()
    } | netcdf.level_coordinates(b.levels)
    coords[ring] = plain(ring, torus.modes.numbers[:count], "total wavenumber, along the longer side", "1")
    provenance = asdict(b.provenance)
    attrs = netcdf.header("B", "Background-error covariance") | {
        "comment": b.provenance.summary,
        "variables": " ".join(b.variables),
        "grid": json.dumps({key: getattr(b.grid, key) for key in _GRID}),
        "torus": json.dumps(asdict(torus)),
    }
    attrs["groups"] = " ".join(groups)
    attrs |= {key: json.dumps(value, ensure_ascii=False) for key, value in provenance.items()}
    return variables | coords, attrs | {
        "coordinates": " ".join(name for name in coords if name not in coords[name].dims)
    }


def _groups(b: SpectralB, cross_spectrum: xr.Dataset | None) -> Generator[tuple[str, netcdf.Group]]:
    """The balance is factorised meanwhile, as writing keeps only one core busy."""
    optional = {"sums": b.moments, "cross_spectrum": cross_spectrum}
    present = [name for name, content in optional.items() if content is not None]
    with meanwhile(partial(_root, b, present)) as root:
        if b.moments is not None:
            share = plain(
                "ring", b.ring_share, "share of a ring's variance that the window leaves in it", "1"
            )
            yield "sums", (sums.to_variables(b.moments, b.layout) | {"ring_share": share}, {})
        if cross_spectrum is not None:
            variables = cross_spectrum.rename(wavenumber="ring").variables
            yield (
                "cross_spectrum",
                ({str(name): plain(v.dims, v.values, **v.attrs) for name, v in variables.items()}, {}),
            )
        yield "/", root()


def write(b: SpectralB, cross_spectrum: xr.Dataset | None, path: PathLike) -> None:
    with closing(_groups(b, cross_spectrum)) as groups:
        netcdf.write_plain(groups, path)


def read_geometry(dataset: xr.Dataset) -> tuple[Grid, Layout, Torus, Provenance]:
    attrs = dataset.attrs
    grid = Grid(Projection.from_cf(**dataset["crs"].attrs), **json.loads(attrs["grid"]))
    layout = Layout(tuple(attrs["variables"].split()), dataset.sizes["level"]).spectral
    provenance = Provenance(**{key: json.loads(attrs[key]) for key in Provenance.__dataclass_fields__})
    torus = json.loads(attrs["torus"])
    return (
        grid,
        layout,
        Torus(**torus | {"truncation": torus["truncation"] and tuple(torus["truncation"])}),
        provenance,
    )


def _read_matrices(dataset: xr.Dataset, layout: Layout, torus: Torus, coriolis: Array) -> Array:
    """Each ring's covariance, (ring, row, row), from the unbalanced covariances and the regressions."""
    count = dataset.sizes["wavenumber"]
    to_vorticity, to_geopotential = _scales(torus, coriolis, count)
    unbalanced = {link: dataset[f"covariance_{_CONTROL[link]}"].values for link in layout.blocks}
    if layout.has_wind:
        unbalanced["psi"] = ratio(unbalanced["psi"], to_vorticity)
        unbalanced["psi"][0] = dataset["covariance_mean_u"].values
        unbalanced["d"][0] = dataset["covariance_mean_v"].values
    regressions = {
        (i, j): dataset[MATRIX_NAMES[i, j]].values * (to_geopotential if j == "psi" else 1)
        for j, i in combinations(layout.blocks, 2)
    }
    matrices = compose(unbalanced, regressions, layout)
    if count < len(torus.rings):
        matrices = np.pad(matrices, [(0, len(torus.rings) - count), (0, 0), (0, 0)])
    return matrices


def read(path: PathLike, with_sums: bool) -> tuple[SpectralB, xr.Dataset | None]:
    """The covariance, and the cross-spectrum with a paired model if the file has one."""
    with netcdf.opened(path, "B", WHAT) as dataset:
        grid, layout, torus, provenance = read_geometry(dataset)
        coriolis = np.pad(dataset["f"].values, (0, len(torus.rings) - dataset.sizes["wavenumber"]), "edge")
        matrices = _read_matrices(dataset, layout, torus, coriolis)
        uncut = dataset["uncut"].values if "uncut" in dataset else None
        levels, groups = netcdf.read_levels(dataset), dataset.attrs["groups"].split()
    if not np.isfinite(matrices).all() or (diagonal(matrices) < 0).any():
        raise InputError(f"{path}: holds NaN or a negative variance. Estimate B again.")
    b = SpectralB(grid, levels, layout, torus, matrices, coriolis, provenance, uncut=uncut)
    if with_sums and "sums" in groups:
        with netcdf.opened(path, "B", WHAT, "sums") as dataset:
            b = replace(b, moments=sums.from_dataset(dataset), ring_share=dataset["ring_share"].values)
    if "cross_spectrum" not in groups:
        return b, None
    with netcdf.opened(path, "B", WHAT, "cross_spectrum") as dataset:
        return b, dataset.load().rename(ring="wavenumber")
