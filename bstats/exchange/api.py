"""``convert``: between our B files and other programs'."""

from dataclasses import replace
from pathlib import Path

from bstats import ranges
from bstats.covariance.coriolis import span
from bstats.errors import InputError, listing, require_choice
from bstats.exchange import aladin, bedat, saber, stabal, wrfda
from bstats.exchange.bins import Bins, SaberBins
from bstats.exchange.foreign import Given
from bstats.exchange.modes import KINDS
from bstats.exchange.onto import moved_onto
from bstats.forecasts.catalogue import Inputs
from bstats.forecasts.selection.template import geometry_of
from bstats.formats import handles
from bstats.geometry.grid import Grid
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, existing, expand_quietly
from bstats.store import netcdf
from bstats.store.b import B, as_b, save_changed
from bstats.variables import own_variables

_SUFFIXES = {"stabal": stabal.SUFFIXES, "saber": saber.SUFFIXES, "bifourier": saber.SUFFIXES}
FORMATS = ("bstats", *_SUFFIXES, "wrfda")


def _family(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files that belong together, from any one of them or from their common stem."""
    ending = next((suffix for suffix in suffixes if path.name.endswith(suffix)), "")
    return [path.with_name(path.name.removesuffix(ending) + suffix) for suffix in suffixes]


def identify(source: PathLike, balance: PathLike | None = None) -> tuple[str, list[Path]]:
    """A file's format, by its content, and all the files that belong with it."""
    path = Path(source).expanduser()
    candidates = [path, *(_family(path, suffixes)[0] for suffixes in _SUFFIXES.values())]
    path = next((file for file in candidates if file.is_file()), path)
    with existing(path, "a B file, a stabal file or a be.dat").open("rb") as file:
        head = file.read(20)
    if not head.startswith(b"CDF") and netcdf.kind_of(path) is not None:  # ours are NetCDF-4
        return "bstats", [path]
    if head[:4] == head[16:] == b"\0\0\0\x0c":
        return "wrfda", [path]
    if head[4:14] != stabal.IDENTITY and not head.startswith(handles.MAGIC):
        raise InputError(
            f"{path}: begins with {head[:12]!r}. Give a B file, a big-endian stabal file or be.dat, or "
            "SABER's files."
        )
    kind = "saber" if head.startswith(handles.MAGIC) else "stabal"
    return kind, _family(path, _SUFFIXES[kind])[:2] if balance is None else [path, Path(balance).expanduser()]


def read_foreign(kind: str, paths: list[Path], given: Given, convention: str = "s") -> B:
    with collected_warnings() as warnings:
        if kind == "wrfda":
            b = wrfda.read_wrfda(paths[0], given, convention)
        else:
            statistics = stabal.read_stabal(paths) if kind == "stabal" else saber.read_saber(paths, given)
            b = aladin.to_b(str(paths[0]), statistics, given)
    return replace(b, path=str(paths[0]), provenance=replace(b.provenance, input_warnings=warnings))


def _write_stabal(b: B, targets: list[Path], extension: str | None, truncation: str | None) -> None:
    stabal.write_stabal(aladin.from_b(b, extension, truncation, Bins), targets)
    log.info(
        "These files hold twice our variances, as of unscaled differences, and not the errors of the mean "
        "wind. By jbdiagnose's arithmetic, and the global model's, REDNMC 0.707 then equals our B."
    )
    log.warning(
        "The factor for ALADIN itself is unknown, though probably that. The global model does not apply it "
        "to humidity, whose sigma_b would then be 1.41 times ours. Check t and q with single observations. "
        "For SABER, write --to bifourier."
    )


def _write_saber(b: B, targets: list[Path], extension: str | None, truncation: str | None, to: str) -> None:
    statistics = aladin.from_b(b, extension, truncation, SaberBins)
    if to == "bifourier":
        saber.write_bifourier(statistics, targets)
        log.info("SABER reads these files as 'netcdf', its default, and they equal our B with no factor.")
    else:
        saber.write_legacy(statistics, targets)
        log.info(
            "SABER reads these files as 'arome legacy netcdf', and its default REDNMC 0.707 then equals our "
            "B. They are scaled for SABER alone."
        )
    rows, columns, _, _, my, mx, _ = statistics.sizes
    factor = min((columns - 1) / mx, (rows - 1) / my)
    if (int((columns - 1) / factor), int((rows - 1) / factor)) != (mx, my):
        log.warning("No 'truncation factor' of SABER's gives %d,%d, so it will refuse these files.", mx, my)


def _same_spacing(b: B, grid: Grid) -> bool:
    return abs(grid.spacing[0] / b.grid.spacing[0] - 1) <= 0.05


def any_b(source: B | PathLike, like: Inputs | None = None, with_sums: bool = False) -> B:
    """B from a file of any format. One that does not say where it lies takes the geometry of ``like``."""
    kind, paths = ("bstats", []) if isinstance(source, B) else identify(source)
    if kind != "bstats":
        try:
            return read_foreign(kind, paths, Given(like))
        except InputError as error:
            raise InputError(
                str(error).replace("Give --spacing", "First run bstats convert on it with --spacing")
            ) from None
    b = as_b(source, with_sums)
    if like is None or b.setup.placed:
        return b
    given = Given(like)
    given.check(b.name, b.grid.nx, b.grid.ny, len(b.levels))
    assert given.like is not None
    grid, levels = given.like
    if not _same_spacing(b, grid):
        raise InputError(
            f"{b.name}: has a spacing of {b.grid.spacing[0]:.0f} m, and the forecast "
            f"{grid.spacing[0]:.0f} m. Convert it again with --like."
        )
    log.warning(
        "%s was converted without --like; it is taken to be on the forecast's grid and levels.", b.name
    )
    return replace(b, grid=grid, levels=levels)


def _ours(source: B | PathLike, like: Inputs | B | None) -> B:
    """One of our own B. If it does not say where it lies, it lies on ``like``, provided that it fits."""
    b = as_b(source)
    if like is None or b.setup.placed:
        return b
    grid, levels = geometry_of(like)
    if (grid.shape, len(levels)) != (b.grid.shape, len(b.levels)) or not _same_spacing(b, grid):
        return b
    return replace(b, grid=grid, levels=levels, setup=replace(b.setup, placed=True))


def _alone(b: B) -> B:
    """B without its classes and periods, for a format that holds one B."""
    if parts := [*b.classes, *b.periods]:
        log.info(
            "Only the B of the whole sample is written. Those of %s have files of their own.", listing(parts)
        )
    return replace(b, classes={}, periods={})


@handles.closing_files()
@own_variables()
def convert(
    source: B | PathLike,
    output: PathLike | None = None,
    *,
    to: str | None = None,
    extension: str | None = None,
    truncation: str | None = None,
    cv: int = 7,
    length_convention: str = "s",
    modes: str = "eigen",
    balance: PathLike | None = None,
    like: Inputs | B | None = None,
    spacing: float | None = None,
    hybrid_a: Numbers | None = None,
    hybrid_b: Numbers | None = None,
    onto: Inputs | B | None = None,
) -> B:
    """Read B in any format, move it ``onto`` another grid, write it in the format ``to``, and return it.

    The options are those of ``bstats convert``.
    """
    ranges.check(spacing=spacing, hybrid_a=hybrid_a, hybrid_b=hybrid_b, extension=extension)
    kind, paths = ("bstats", []) if isinstance(source, B) else identify(source, balance)
    if to is None and onto is None and kind == "bstats" and output is not None:
        raise InputError(
            f"{getattr(source, 'name', source)}: is a B file already. Say what to write: --to stabal, "
            "saber, bifourier or wrfda; or where to move it, with --onto."
        )
    require_choice("--to", to := to or "bstats", FORMATS)
    require_choice("--cv", str(cv), ("5", "7"))
    require_choice("--length-convention", length_convention, bedat.CONVENTIONS)
    require_choice("--modes", modes, KINDS)
    targets = [] if output is None else _family(Path(output).expanduser(), _SUFFIXES.get(to, ("",)))
    templates = expand_quietly(
        item for one in (like, onto) for item in (one if isinstance(one, list) else [one])
    )
    check_outputs(targets, [*paths, *templates])
    given = Given(like, spacing, hybrid_a, hybrid_b, extension, truncation)
    b = _ours(source, like) if kind == "bstats" else read_foreign(kind, paths, given, length_convention)
    read = [*paths, *templates, b]
    b = _alone(b) if targets and to != "bstats" else b
    if onto is not None:
        b, given = moved_onto(b, onto), Given()  # B now has the mean state of that place
    elif like is not None and kind == "bstats":
        b = moved_onto(b, like)
    if not targets:
        return b
    if to != "bstats" and b.setup.local_coriolis:
        log.warning(
            "The balance of %s follows f %s, and the format has one for the whole domain. It gets that of "
            "the typical f, which is too strong near the equator and has the wrong sign beyond it.",
            b.name,
            span(b.grid),
        )
    if to == "bstats":
        save_changed(b, targets[0], read)
        return b
    if to == "wrfda":
        wrfda.write_wrfda(b, targets[0], cv, length_convention, modes, given)
    elif to == "stabal":
        _write_stabal(b, targets, extension, truncation)
    else:
        _write_saber(b, targets, extension, truncation, to)
    log.info("Wrote %s", ", ".join(map(str, targets)))
    return b
