"""ALADIN's stabal files (.cv, .bal, .cvt), which hold the variances of unscaled differences."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.exchange.aladin import DIFFERENCES, Statistics
from bstats.exchange.records import Records, ints, reals, write_records
from bstats.paths import existing

IDENTITY, CHECK = b"ALADIN98  ", 3141592
SUFFIXES = (".cv", ".bal", ".cvt")

_UNBALANCED = {"psi": 4, "d": 12, "t": 14, "q": 17}  # parameter codes
_TOTAL = {"psi": 4, "d": 5, "t": 2, "q": 3}
_REGRESSIONS = {("d", "psi"): (11, 15), ("t", "psi"): (13, 15), ("t", "d"): (13, 12)}
_REGRESSIONS |= {("q", "psi"): (16, 15), ("q", "d"): (16, 12), ("q", "t"): (16, 14)}
_H = (15, 4)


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


def _write_covariances(
    path: Path, statistics: Statistics, covariances: dict[str, Array], codes: dict[str, int]
) -> None:
    records = _header(statistics, 1 + len(codes))
    for link, code in codes.items():
        records += _set(statistics, DIFFERENCES * covariances[link], 1, (code, code))
    write_records(path, records)


def _write_balance(path: Path, statistics: Statistics) -> None:
    records = _header(statistics, 2 + len(_REGRESSIONS))
    records += [ints([1, statistics.samples, 4, 4, 1]), ints([1, statistics.h.size, *_H, 0, 3]), b"", b""]
    records += [reals(1), reals(statistics.h) + ints(CHECK)]
    for links, codes in _REGRESSIONS.items():
        records += _set(statistics, statistics.regressions[links], 5, codes)
    write_records(path, records)


def write_stabal(statistics: Statistics, paths: list[Path]) -> None:
    assert statistics.totals is not None
    _write_covariances(paths[0], statistics, statistics.unbalanced, _UNBALANCED)
    _write_balance(paths[1], statistics)
    _write_covariances(paths[2], statistics, statistics.totals, _TOTAL)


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


def read_stabal(paths: list[Path]) -> Statistics:
    (header, covariances, axis), (other, balance, _) = _read_file(paths[0]), _read_file(paths[1])
    if header[1][:4] != other[1][:4]:
        raise InputError(
            f"{paths[0]} and {paths[1]}: have the sizes {header[1]} and {other[1]}. Give files made together."
        )
    rings = other[1][4] + 1  # jbconv states one wavenumber more in the .cv file
    try:
        unbalanced = {
            link: covariances[code, code][:rings] / DIFFERENCES for link, code in _UNBALANCED.items()
        }
        regressions, h = {links: balance[codes] for links, codes in _REGRESSIONS.items()}, balance[_H].ravel()
    except KeyError as error:
        raise InputError(
            f"{paths[0]} and {paths[1]}: lack the set with the codes {error}. Give whole files."
        ) from None
    corners, _, comment, samples = header
    return Statistics(corners, other[1], comment, samples, unbalanced, regressions, h, axis.tolist())
