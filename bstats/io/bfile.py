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
from bstats.covariance.balance import MATRIX_NAMES, compose
from bstats.covariance.layout import Layout
from bstats.covariance.model import B
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection
from bstats.geometry.spectral import Torus
from bstats.io import cf_grid, netcdf, sums
from bstats.io.netcdf import FIELDS, Plain, plain, unit_product
from bstats.io.paths import PathLike
from bstats.lazy import xr
from bstats.parallel import meanwhile

WHAT = "a B file from bstats estimate"
_CONTROL = {"psi": "vo", "d": "d_u", "t": "t_u", "q": "q_u"}
_GRID = ("nx", "ny", "x0", "y0", "dx", "dy")


def _dims(layout: Layout, *links: str) -> tuple[str, ...]:
    rows = ["level_sp" if link == "t" and "lnsp" in layout else "level" for link in links]
    return "wavenumber", rows[0], f"other_{rows[1]}"


def _scales(torus: Torus, coriolis: Array, count: int) -> tuple[Array, Array]:
    """For each ring: vorticity's variance over psi's, and balanced geopotential over psi."""
    return torus.moment(4)[:count, None, None], coriolis[:count, None, None]


def _root(b: B) -> tuple[dict[str, Plain], dict[str, Any]]:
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
    attrs["groups"] = " ".join(
        ["sums"] * (b.moments is not None) + ["cross_spectrum"] * (b.cross_spectrum is not None)
    )
    attrs |= {key: json.dumps(value, ensure_ascii=False) for key, value in provenance.items()}
    return variables | coords, attrs | {
        "coordinates": " ".join(name for name in coords if name not in coords[name].dims)
    }


def _groups(b: B) -> Generator[tuple[str, netcdf.Group]]:
    """The balance is factorised meanwhile, as writing keeps only one core busy."""
    with meanwhile(partial(_root, b)) as root:
        if b.moments is not None:
            share = plain(
                "ring", b.ring_share, "share of a ring's variance that the window leaves in it", "1"
            )
            yield "sums", (sums.to_variables(b.moments, b.layout) | {"ring_share": share}, {})
        if b.cross_spectrum is not None:
            variables = b.cross_spectrum.rename(wavenumber="ring").variables
            yield (
                "cross_spectrum",
                ({str(name): plain(v.dims, v.values, **v.attrs) for name, v in variables.items()}, {}),
            )
        yield "/", root()


def save_b(b: B, path: PathLike) -> None:
    with closing(_groups(b)) as groups:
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


def open_b(path: PathLike, *, with_sums: bool = True) -> B:
    """Read a B file. Without its sums it is smaller, but cannot be merged and has no error bars."""
    with netcdf.opened(path, "B", WHAT) as dataset:
        grid, layout, torus, provenance = read_geometry(dataset)
        count, rings = dataset.sizes["wavenumber"], len(torus.rings)
        coriolis = np.pad(dataset["f"].values, (0, rings - count), "edge")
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
        uncut = dataset["uncut"].values if "uncut" in dataset else None
        levels, groups = netcdf.read_levels(dataset), dataset.attrs["groups"].split()
    matrices = compose(unbalanced, regressions, layout)
    if not np.isfinite(matrices).all() or (np.einsum("rii->ri", matrices) < 0).any():
        raise InputError(f"{path}: holds NaN or a negative variance. Estimate B again.")
    if count < rings:
        matrices = np.pad(matrices, [(0, rings - count), (0, 0), (0, 0)])
    b = B(grid, levels, layout, torus, matrices, coriolis, provenance, uncut=uncut, path=str(path))
    if "cross_spectrum" in groups:
        with netcdf.opened(path, "B", WHAT, "cross_spectrum") as dataset:
            b = replace(b, cross_spectrum=dataset.load().rename(ring="wavenumber"))
    if with_sums and "sums" in groups:
        with netcdf.opened(path, "B", WHAT, "sums") as dataset:
            b = replace(b, moments=sums.from_dataset(dataset), ring_share=dataset["ring_share"].values)
    return b


def as_b(b: B | PathLike, with_sums: bool = False) -> B:
    return b if isinstance(b, B) else open_b(b, with_sums=with_sums)
