"""The records of WRFDA's be.dat, for cv_options 5 and 7 with bin_type 5."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.exchange.foreign import Given
from bstats.exchange.records import Records, ints, reals, write_records
from bstats.messages import log

NAMES = {5: ("psi", "chi_u", "t_u", "rh", "ps_u"), 7: ("u", "v", "t", "rh", "ps")}
CONVENTIONS = {"s": 0.5, "L": 1.0}  # the file's length over L in exp(-r² / 2 L²)
_ONE_BIN_A_LEVEL = 5


class Modes(NamedTuple):
    """One variable's vertical covariance, E diag(variances) Eᵀ, and a horizontal scale for each mode."""

    vectors: Array  # E, (level, mode)
    variances: Array  # descending
    lengths: Array  # L, in grid lengths


class Regressions(NamedTuple):
    """On the stream function's levels."""

    chi: Array  # (level): each on its own level
    ps: Array  # (level)
    t: Array  # (level of t, level)


@dataclass(frozen=True)
class BeDat:
    """Levels run from the top here, and from the ground in the file."""

    nx: int
    ny: int
    modes: list[Modes]  # in the order of NAMES
    regressions: Regressions | None  # cv5 has them

    @property
    def option(self) -> int:
        return 7 if self.regressions is None else 5

    @property
    def levels(self) -> int:
        return len(self.modes[0].vectors)


def write(content: BeDat, path: Path, convention: str) -> None:
    count, points = content.levels, content.nx * content.ny
    records = [ints([content.nx, content.ny, count]), ints(_ONE_BIN_A_LEVEL), *[reals([0, 0, 0])] * 2]
    records += [ints([count, 1]), ints(np.repeat(np.arange(1, count + 1), points)), ints(np.ones(points))]
    if content.regressions is not None:
        records += [reals(np.flip(values).T) for values in content.regressions]
    labels = [name.encode().ljust(10) for name in NAMES[content.option]]
    for label, (vectors, variances, _) in zip(labels, content.modes, strict=True):
        for_the_domain = for_its_one_bin = [reals(vectors[::-1].T), reals(variances)]
        records += [label, ints([len(variances), 1]), *for_the_domain, *for_its_one_bin]
    for label, modes in zip(labels, content.modes, strict=True):
        records += [label, reals(CONVENTIONS[convention] * modes.lengths)]
    write_records(path, records)


def _read_covariance(file: Records, name: str, size: int) -> tuple[Array, Array]:
    if (found := bytes(file.next(10)).decode("latin-1").strip().lower()) != name:
        raise file.fault(f"has the variable '{found}' where '{name}' belongs")
    file.next(8)
    vectors, variances = file.reals(size * size).reshape(size, size).T[::-1], file.reals(size)
    for length in (8 * size * size, 8 * size):  # the same again, for the one bin
        file.next(length)
    return vectors, np.maximum(variances, 0)


def read(path: Path, given: Given, convention: str) -> BeDat:
    file = Records(path, "be.dat of cv_options 5 or 7, with bin_type 5")
    nx, ny, count = file.ints(3)
    given.check(str(path), nx, ny, count)
    if (binning := file.ints(1)[0]) != _ONE_BIN_A_LEVEL:
        raise file.fault(f"has bin_type {binning}")
    for length in (24, 24, 8, 4 * nx * ny * count, 4 * nx * ny):
        file.next(length)
    option, regressions = 7 if file.peek() == 10 else 5, None
    if option == 5:
        chi, ps, t = (file.reals(size)[::-1] for size in (count, count, count * count))
        regressions = Regressions(chi, ps, t.reshape(count, count).T)
    sizes = zip(NAMES[option], (count, count, count, count, 1), strict=True)
    covariances, modes = [_read_covariance(file, name, size) for name, size in sizes], []
    for vectors, variances in covariances:
        file.next(10)
        modes.append(Modes(vectors, variances, file.reals(variances.size) / CONVENTIONS[convention]))
    if not file.ended:
        log.warning("%s holds more than the five standard variables; the rest is not read.", path)
    return BeDat(nx, ny, modes, regressions)
