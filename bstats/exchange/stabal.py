"""ALADIN's stabal files (.cv, .bal, .cvt), and SABER's "arome legacy" NetCDF form of them."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.exchange.aladin import Statistics
from bstats.exchange.records import Records, ints, reals, write_records
from bstats.formats.handles import LOCK
from bstats.geometry.spectral import ellipse
from bstats.paths import atomic, existing

IDENTITY, CHECK = b"ALADIN98  ", 3141592
SUFFIXES, SABER_SUFFIXES = (".cv", ".bal", ".cvt"), (".cov.nc", ".bal.nc")

_UNBALANCED = {"psi": 4, "d": 12, "t": 14, "q": 17}  # parameter codes
_TOTAL = {"psi": 4, "d": 5, "t": 2, "q": 3}
_REGRESSIONS = {("d", "psi"): (11, 15), ("t", "psi"): (13, 15), ("t", "d"): (13, 12)}
_REGRESSIONS |= {("q", "psi"): (16, 15), ("q", "d"): (16, 12), ("q", "t"): (16, 14)}
_H = (15, 4)

_SABER_COVARIANCES = {"psi": "VOR_VERTCOV", "d": "DIVU_VERTCOV", "t": "TPSU_VERTCOV", "q": "QU_VERTCOV"}
_SABER_REGRESSIONS = dict(
    zip(_REGRESSIONS, ("SDIV_PB", "STPS_PB", "STPS_DIVU", "SQ_PB", "SQ_DIVU", "SQ_TPSU"), strict=True)
)
_CORNERS = ("ELON1", "ELAT1", "ELON2", "ELAT2", "ELON0", "ELAT0")
_SIZES = ("NDGL", "NDLON", "NDGUX", "NDLUX", "NSMAX", "NMSMAX")


def family(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files that belong together, from any one of them or from their common stem."""
    stem = next(
        (path.name.removesuffix(suffix) for suffix in suffixes if path.name.endswith(suffix)), path.name
    )
    return [path.with_name(stem + suffix) for suffix in suffixes]


def _header(statistics: Statistics, sets: int) -> list[bytes]:
    geometry = reals(statistics.corners) + ints([*statistics.sizes, CHECK])
    opening = [IDENTITY, statistics.comment.encode().ljust(70), ints([85, 0, 0, sets])]
    return [*opening, ints([1, statistics.samples, 0, 1, 0]), ints([1, 13, 50, 0, 0, 0]), b"", b"", geometry]


def _set(statistics: Statistics, matrices: Array, kind: int, codes: tuple[int, int]) -> Iterator[bytes]:
    count, rows, columns = matrices.shape
    yield from (ints([count, statistics.samples, kind, 2, 1]), ints([rows, columns, *codes, 1, 1]))
    yield from (reals((statistics.pressures or [])[:size]) for size in (rows, columns))
    for ring, matrix in enumerate(matrices):
        yield from (reals(ring), reals(matrix) + ints(CHECK))


def write_stabal(statistics: Statistics, paths: list[Path]) -> None:
    assert statistics.totals is not None
    for path, codes, matrices in (
        (paths[0], _UNBALANCED, statistics.unbalanced),
        (paths[2], _TOTAL, statistics.totals),
    ):
        sets = [
            record
            for link, code in codes.items()
            for record in _set(statistics, matrices[link], 1, (code, code))
        ]
        write_records(path, _header(statistics, 5) + sets)
    records = [
        ints([1, statistics.samples, 4, 4, 1]),
        ints([1, statistics.h.size, *_H, 0, 3]),
        b"",
        b"",
        reals(1),
    ]
    records.append(reals(statistics.h) + ints(CHECK))
    for links, pair in _REGRESSIONS.items():
        records += _set(statistics, statistics.regressions[links], 5, pair)
    write_records(paths[1], _header(statistics, 8) + records)


def _read_file(path: Path) -> tuple[tuple, dict[tuple[int, int], Array], Array]:
    """The header, the sets by their codes, and an axis. Counts in the file are not trusted; NSMAX is."""
    file = Records(existing(path, "both the .cv and the .bal file"), "stabal file")
    if bytes(file.next(10)) != IDENTITY:
        raise file.fault("does not begin with ALADIN98")
    comment = bytes(file.next()).decode("latin-1").strip()
    if file.peek() == 16:  # some versions of Festat leave this record out
        file.next()
    samples = file.ints(5)[1]
    for _ in range(3):
        file.next()
    geometry = struct.unpack(">6d8i", file.next(80))
    sets, axis = {}, np.zeros(0)
    while not file.ended:
        labelled = file.ints(5)[4] > 0
        rows, columns, *codes, _, _ = file.ints(6)
        first, _ = file.next(), file.next()
        axis = max(axis, np.frombuffer(first, ">f8", len(first) // 8), key=len)
        matrices = []
        for _ in range(1 if tuple(codes) == _H else max(geometry[10], 0) + 1):
            if labelled or file.peek() == 0:
                file.next()
            if min(rows, columns) < 1:
                raise file.fault(f"claims a matrix of {rows}x{columns}")
            matrices.append(file.reals(rows * columns, extra=4).reshape(rows, columns))
        sets[codes[0], codes[1]] = np.array(matrices)
    return (geometry[:6], geometry[6:13], comment, samples), sets, axis


def _checked(name: Path, statistics: Statistics) -> Statistics:
    *_, my, mx, count = statistics.sizes
    size = {link: count + (link == "t") for link in _UNBALANCED}
    shapes = {(link, link): x.shape for link, x in statistics.unbalanced.items()}
    shapes |= {links: x.shape for links, x in statistics.regressions.items()}
    wrong = any(shape != (my + 1, size[i], size[j]) for (i, j), shape in shapes.items())
    if wrong or not 1 <= mx <= 10_000 or statistics.h.size != 4 * (ellipse(mx, my) + 1).sum():
        raise InputError(
            f"{name}: its matrices do not fit {count} levels and the truncation {mx},{my}. Give files "
            "made together."
        )
    return statistics


def read_stabal(paths: list[Path]) -> Statistics:
    (header, covariances, axis), (other, balance, _) = _read_file(paths[0]), _read_file(paths[1])
    if header[1][:4] != other[1][:4]:
        raise InputError(
            f"{paths[0]} and {paths[1]}: have the sizes {header[1]} and {other[1]}. Give files made together."
        )
    rings = other[1][4] + 1  # jbconv states one wavenumber more in the .cv file
    try:
        unbalanced = {link: covariances[code, code][:rings] for link, code in _UNBALANCED.items()}
        regressions, h = {links: balance[codes] for links, codes in _REGRESSIONS.items()}, balance[_H].ravel()
    except KeyError as error:
        raise InputError(
            f"{paths[0]} and {paths[1]}: lack the set with the codes {error}. Give whole files."
        ) from None
    return _checked(
        paths[0],
        Statistics(header[0], other[1], header[2], header[3], unbalanced, regressions, h, axis.tolist()),
    )


def write_saber(statistics: Statistics, paths: list[Path]) -> None:

    count, attrs = (
        statistics.sizes[6],
        {"ID": IDENTITY.decode().strip(), "COMMENT": statistics.comment, "WMO_CENTRE": np.int32(85)},
    )
    attrs |= dict(
        zip(_CORNERS + _SIZES, [*statistics.corners, *map(np.int32, statistics.sizes[:6])], strict=True)
    )
    covariances = {name: statistics.unbalanced[link] for link, name in _SABER_COVARIANCES.items()}
    balance = {
        name: statistics.regressions[links].swapaxes(1, 2) for links, name in _SABER_REGRESSIONS.items()
    }
    for path, arrays in zip(paths, (covariances, balance | {"FACT1": statistics.h}), strict=True):
        with (
            atomic(path) as partial,
            LOCK,
            netCDF4.Dataset(partial, "w", format="NETCDF3_64BIT_OFFSET") as file,
        ):
            file.setncatts(attrs)
            sizes = {"NFLEV": count, "NFLEVP1": count + 1, "NSMAXP1": statistics.sizes[4] + 1}
            for name, size in (sizes | ({"KSPEC2G": statistics.h.size} if "FACT1" in arrays else {})).items():
                file.createDimension(name, size)
            for name, values in arrays.items():
                levels = ["NFLEV" if size == count else "NFLEVP1" for size in values.shape[1:]]
                file.createVariable(name, "f8", ["NSMAXP1", *levels] if levels else ["KSPEC2G"])[:] = values


def read_saber(paths: list[Path]) -> Statistics:

    arrays: dict[str, Array] = {}
    attrs: dict[str, Any] = {}
    try:
        for path in paths:
            with LOCK, netCDF4.Dataset(existing(path, "SABER's covariance and balance files")) as file:
                arrays |= {name: np.ma.filled(item[:], np.nan) for name, item in file.variables.items()}
                attrs |= file.__dict__
        sizes = (*(int(attrs[name]) for name in _SIZES), arrays["VOR_VERTCOV"].shape[1])
        unbalanced = {link: arrays[name] for link, name in _SABER_COVARIANCES.items()}
        regressions = {links: arrays[name].swapaxes(1, 2) for links, name in _SABER_REGRESSIONS.items()}
        corners, h = tuple(float(attrs[name]) for name in _CORNERS), arrays["FACT1"]
    except (OSError, KeyError) as error:
        raise InputError(
            f"{paths[0]} and {paths[1]}: cannot be read, or lack {error}. Give SABER's two 'arome legacy' "
            "files."
        ) from None
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise InputError(f"{paths[0]} and {paths[1]}: hold missing values. Write them again.")
    return _checked(
        paths[0], Statistics(corners, sizes, str(attrs.get("COMMENT", "")), 0, unbalanced, regressions, h)
    )
