"""``convert``: between our B files and other programs'."""

from dataclasses import replace
from pathlib import Path

from bstats import ranges
from bstats.covariance.coriolis import span
from bstats.errors import InputError, require_choice
from bstats.exchange import aladin, bedat, saber, stabal, wrfda
from bstats.exchange.bins import Bins, SaberBins
from bstats.exchange.foreign import Given
from bstats.exchange.modes import KINDS
from bstats.forecasts.catalogue import Inputs
from bstats.formats import handles
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, existing
from bstats.store import netcdf
from bstats.store.b import B, as_b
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
            statistics = stabal.read_stabal(paths) if kind == "stabal" else saber.read_saber(paths)
            b = aladin.to_b(str(paths[0]), statistics, given)
    return replace(b, path=str(paths[0]), provenance=replace(b.provenance, input_warnings=warnings))


def _write_stabal(b: B, targets: list[Path], extension: str | None, truncation: str | None) -> None:
    stabal.write_stabal(aladin.from_b(b, extension, truncation, Bins), targets)
    log.info(
        "These files hold twice our variances, as of unscaled differences, and not the errors of the mean "
        "wind. By jbdiagnose's arithmetic REDNMC 0.707 then equals our B."
    )
    log.warning(
        "The factor for ALADIN itself is unknown: SABER takes twice jbdiagnose's sigma_b from such files, "
        "and ALADIN may do either. Check it with a single observation. For SABER, write --to bifourier."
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
    if abs(grid.spacing[0] / b.grid.spacing[0] - 1) > 0.05:
        raise InputError(
            f"{b.name}: has a spacing of {b.grid.spacing[0]:.0f} m, and the forecast "
            f"{grid.spacing[0]:.0f} m. Convert it again with --like."
        )
    log.warning(
        "%s was converted without --like; it is taken to be on the forecast's grid and levels.", b.name
    )
    return replace(b, grid=grid, levels=levels)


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
) -> B:
    """Read B in any known format, write it in the format ``to``, and return it.

    The options are those of ``bstats convert``.
    """
    ranges.check(spacing=spacing, hybrid_a=hybrid_a, hybrid_b=hybrid_b, extension=extension)
    kind, paths = ("bstats", []) if isinstance(source, B) else identify(source, balance)
    if to is None and kind == "bstats" and output is not None:
        raise InputError(
            f"{getattr(source, 'name', source)}: is a B file already. Say what to write: --to stabal, "
            "saber, bifourier or wrfda."
        )
    require_choice("--to", to := to or "bstats", FORMATS)
    require_choice("--cv", str(cv), ("5", "7"))
    require_choice("--length-convention", length_convention, bedat.CONVENTIONS)
    require_choice("--modes", modes, KINDS)
    targets = [] if output is None else _family(Path(output).expanduser(), _SUFFIXES.get(to, ("",)))
    check_outputs(targets, [*paths, like])
    given = Given(like, spacing, hybrid_a, hybrid_b)
    b = as_b(source) if kind == "bstats" else read_foreign(kind, paths, given, length_convention)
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
        b.save(targets[0])
    elif to == "wrfda":
        wrfda.write_wrfda(b, targets[0], cv, length_convention, modes, given)
    elif to == "stabal":
        _write_stabal(b, targets, extension, truncation)
    else:
        _write_saber(b, targets, extension, truncation, to)
    log.info("Wrote %s", ", ".join(map(str, targets)))
    return b
