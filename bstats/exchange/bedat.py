"""The records of WRFDA's be.dat, for cv_options 5 and 7 with bin_type 5."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.exchange.foreign import Given
from bstats.exchange.records import Records, ints, reals, write_records
from bstats.messages import log

NAMES = {5: ("psi", "chi_u", "t_u", "rh", "ps_u"), 7: ("u", "v", "t", "rh", "ps")}
# Those of cloud_cv_options 2 and use_cv_w, which stand before surface pressure, and our names for them.
FURTHER = {"qcloud": "clwmr", "qrain": "rwmr", "qice": "icmr", "qsnow": "snmr", "qgraup": "grle", "w": "wz"}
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
    further: dict[str, Modes] = field(default_factory=dict)  # by our names; they have no balance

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


def _read_name(file: Records) -> str:
    return bytes(file.next(10)).decode("latin-1").strip().lower()


def _read_covariance(file: Records, size: int) -> tuple[Array, Array]:
    file.next(8)
    vectors, variances = file.reals(size * size).reshape(size, size).T[::-1], file.reals(size)
    for length in (8 * size * size, 8 * size):  # the same again, for the one bin
        file.next(length)
    return vectors, np.maximum(variances, 0)


def _read_modes(file: Records, option: int, count: int, convention: str) -> dict[str, Modes]:
    """Every variable's covariance, and then every variable's lengths. Surface pressure ends both lists."""
    *aloft, pressure = NAMES[option]
    covariances: dict[str, tuple[Array, Array]] = {}
    while pressure not in covariances:
        name, due = _read_name(file), aloft[len(covariances) :][:1]
        if name not in (due or (pressure, *FURTHER)) or name in covariances:
            raise file.fault(f"has the variable '{name}' where '{(due or [pressure])[0]}' belongs")
        covariances[name] = _read_covariance(file, 1 if name == pressure else count)
    modes = {}
    for name, (vectors, variances) in covariances.items():
        if (found := _read_name(file)) != name:
            raise file.fault(f"has the lengths of '{found}' where those of '{name}' belong")
        modes[name] = Modes(vectors, variances, file.reals(variances.size) / CONVENTIONS[convention])
    return modes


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
    modes = _read_modes(file, option, count, convention)
    if not file.ended:
        log.warning("%s holds more after the length-scales, which is not read.", path)
    further = {ours: modes[name] for name, ours in FURTHER.items() if name in modes}
    return BeDat(nx, ny, [modes[name] for name in NAMES[option]], regressions, further)
