"""The B that users hold: a covariance, with its classes and periods, and the means to save them all.

Each class and each period is an ordinary B file beside the whole one: B.rain.nc, B.12h.nc, B.12h.rain.nc.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

from bstats.covariance.model import SpectralB
from bstats.covariance.periods import period_of
from bstats.covariance.provenance import checksum
from bstats.errors import listing
from bstats.lazy import xr
from bstats.messages import log
from bstats.paths import PathLike, check_outputs
from bstats.store import bfile, netcdf
from bstats.variables import declare, own_variables


@dataclass(frozen=True, eq=False, repr=False)
class B(SpectralB):
    """The covariance of one forecast's error. Get one from ``estimate``, ``prescribe`` or ``open_b``."""

    path: str | None = None  # the file that it was read from
    classes: Mapping[str, B] = field(default_factory=dict)  # the B of each class, such as rain
    cross_spectrum: xr.Dataset | None = None  # of a host's errors with a limited-area model's
    periods: Mapping[str, B] = field(default_factory=dict, kw_only=True)  # of each hour, month or season

    @property
    def name(self) -> str:
        return self.path or super().name

    def save(self, path: PathLike) -> None:
        """Write a B file, and beside it one for each class and period."""
        with own_variables(self.declared):
            for file, (b, beside) in files_of(self, path).items():
                bfile.write(replace(b), b.cross_spectrum, file, beside)  # a copy: its factors are not kept


def named_beside(path: PathLike, *names: str) -> Path:
    """The file of a period, of a class, or of a period's class."""
    whole = Path(path).expanduser()
    return whole.with_name(".".join([whole.stem, *names]) + whole.suffix)


def files_of(b: B, path: PathLike) -> dict[Path, tuple[B, bfile.Beside]]:
    """Each file that saving B writes, with its B and the files that it points to. B's own comes last."""
    parts: dict[tuple[str, ...], B] = {(name,): one for name, one in (*b.classes.items(), *b.periods.items())}
    parts |= {(p, c): one for p, period in b.periods.items() for c, one in period.classes.items()}
    files = {}
    for names, one in (parts | {(): b}).items():
        classes = {c: (*names, c) for c in one.classes if (*names, c) in parts}
        periods = {p: (p, *names) for p in one.periods if (p, *names) in parts}
        beside = {
            kind: {
                name: (named_beside(path, *key).name, parts[key].setup.sample) for name, key in keys.items()
            }
            for kind, keys in (("classes", classes), ("periods", periods))
        }
        files[named_beside(path, *names)] = one, beside
    return files


def assembled(whole: B, periods: Mapping[str, B]) -> B:
    """A B with these periods, each of whose classes knows that class in all periods too."""

    def in_periods(name: str) -> dict[str, B]:
        return {period: one.classes[name] for period, one in periods.items() if name in one.classes}

    classes = {name: replace(one, periods=in_periods(name)) for name, one in whole.classes.items()}
    return replace(whole, classes=classes, periods=dict(periods))


def each_changed(b: B, change: Callable[[B], B], how: str) -> B:
    """B with one change made to it, and to its classes and periods. ``how`` is that change in words."""

    def one(part: B) -> B:
        changed, classes = change(part), {name: one(own) for name, own in part.classes.items()}
        setup = replace(changed.setup, sample=checksum([part.setup.sample, how]))
        provenance = changed.provenance.with_change(how)
        return replace(changed, setup=setup, provenance=provenance, path=None, classes=classes)

    if b.cross_spectrum is not None:
        log.warning("E_kb is not changed with B; it stays in %s.", b.name)
    whole = replace(one(b), cross_spectrum=None)
    return assembled(whole, {name: one(period) for name, period in b.periods.items()})


def for_time(b: B, valid: datetime | None) -> B:
    """The B of the hour, month or season that a time lies in, if B has one for each."""
    by, own = b.setup.by, b.setup.period
    if by is None:
        return b
    wanted = "of a forecast without a time" if valid is None else period_of(by, valid)
    if own is None and wanted in b.periods:
        log.info("%s has a B for each %s, and that of %s is used.", b.name, by, wanted)
        return b.periods[wanted]
    if own not in (None, wanted):
        log.warning("%s is of the %s %s, and is used for the %s %s.", b.name, by, own, by, wanted)
    elif own is None:
        held = listing(b.periods) or "none"
        log.warning(
            "%s has no B for the %s %s (it has %s), so that of all is used.", b.name, by, wanted, held
        )
    return replace(b, setup=replace(b.setup, by=None))


class _Beside(Mapping[str, B]):
    """The classes or periods of a B file. Each is read when it is first needed."""

    def __init__(self, path: PathLike, files: Mapping[str, tuple[str, str]], with_sums: bool) -> None:
        self._path, self._files, self._with_sums = Path(path).expanduser().absolute(), files, with_sums
        self._read: dict[str, B] = {}

    @cached_property
    def paths(self) -> dict[str, Path]:
        """The files that were saved with B and are still there: under their old names, or renamed with it."""
        found: dict[str, Path] = {}
        for name, (file, sample) in self._files.items():
            for path in (named_beside(self._path, name), self._path.with_name(file)):
                if netcdf.kind_of(path) == "B" and bfile.origin_of(path)[0].sample == sample:
                    found.setdefault(name, path)
        if lost := [file for name, (file, _) in self._files.items() if name not in found]:
            log.warning(
                "%s was saved with %s, which are missing or of another run. Keep them beside it.",
                self._path.name,
                listing(lost),
            )
        return found

    def __getitem__(self, name: str) -> B:
        if name not in self._read:
            self._read[name] = open_b(self.paths[name], with_sums=self._with_sums)
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self.paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)

    def __repr__(self) -> str:
        return repr(dict(self))


@own_variables()
def open_b(path: PathLike, *, with_sums: bool = True) -> B:
    """Read a B file. Without its sums it is smaller, but cannot be merged and has no error bars."""
    covariance, cross_spectrum, beside = bfile.read(path, with_sums)
    classes, periods = (
        _Beside(path, beside[k], with_sums) if beside.get(k) else {} for k in ("classes", "periods")
    )
    return B(
        **vars(covariance), path=str(path), classes=classes, cross_spectrum=cross_spectrum, periods=periods
    )


def parts_of(b: B | PathLike, kind: str) -> Mapping[str, B | PathLike]:
    """The "classes" or the "periods" of a B. Of a file they are files, and nothing large is read."""
    if isinstance(b, B):
        return b.classes if kind == "classes" else b.periods
    with netcdf.opened(b, "B", bfile.WHAT) as dataset:
        return _Beside(b, bfile.beside_in(dataset).get(kind, {}), True).paths


def paths_of(b: B) -> list[str | None]:
    """The files that a B, its classes and its periods were read from."""
    return [one.path for one, _ in files_of(b, b.name).values()]


def as_b(b: B | PathLike, with_sums: bool = False) -> B:
    """A B from itself or from its file. Its own variables are declared for the running call."""
    if not isinstance(b, B):
        return open_b(b, with_sums=with_sums)
    declare(b.declared)
    return b


def save_changed(b: B, output: PathLike, sources: list[object]) -> None:
    """Save a B that was made from others, over none of their files."""
    files = files_of(b, output)
    check_outputs(
        files, [path for one in sources for path in (paths_of(one) if isinstance(one, B) else [one])]
    )
    b.save(output)
    log.info("Wrote %s", listing(reversed(files)))
