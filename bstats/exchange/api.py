"""``convert``: between our B files and other programs'."""

from dataclasses import replace
from pathlib import Path

from bstats.errors import InputError, require_choice
from bstats.exchange import aladin, stabal, wrfda
from bstats.exchange.foreign import Given
from bstats.forecasts.catalogue import Inputs
from bstats.forecasts.template import geometry_of
from bstats.formats import handles
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, existing
from bstats.store import netcdf
from bstats.store.b import B, as_b

FORMATS = ("bstats", "stabal", "saber", "wrfda")


def identify(source: PathLike, balance: PathLike | None = None) -> tuple[str, list[Path]]:
    """A file's format, by its content, and all the files that belong with it."""
    path = Path(source).expanduser()
    stems = [
        files[0]
        for suffixes in (stabal.SUFFIXES, stabal.SABER_SUFFIXES)
        if (files := stabal.family(path, suffixes))[0].is_file()
    ]
    path = existing(path if path.is_file() or not stems else stems[0], "a B file, a stabal file or a be.dat")
    with path.open("rb") as file:
        head = file.read(20)
    if netcdf.kind_of(path) is not None:
        return "bstats", [path]
    if head[:4] == head[16:] == b"\0\0\0\x0c":
        return "wrfda", [path]
    if head[4:14] != stabal.IDENTITY and not head.startswith(handles.MAGIC):
        raise InputError(
            f"{path}: begins with {head[:12]!r}. Give a B file, a big-endian stabal file or be.dat, or "
            "SABER's files."
        )
    kind, suffixes = (
        ("saber", stabal.SABER_SUFFIXES) if head.startswith(handles.MAGIC) else ("stabal", stabal.SUFFIXES)
    )
    return kind, stabal.family(path, suffixes)[:2] if balance is None else [path, Path(balance).expanduser()]


def read_foreign(kind: str, paths: list[Path], given: Given, convention: str = "s") -> B:
    with collected_warnings() as warnings:
        if kind == "wrfda":
            b = wrfda.read_wrfda(paths[0], given, convention)
        else:
            b = aladin.to_b(
                str(paths[0]), (stabal.read_stabal if kind == "stabal" else stabal.read_saber)(paths), given
            )
    return replace(b, path=str(paths[0]), provenance=replace(b.provenance, input_warnings=warnings))


def any_b(source: B | PathLike, like: Inputs | None = None, with_sums: bool = False) -> B:
    """B from a file of any format. One that does not say where it lies takes the geometry of ``like``."""
    kind, paths = ("bstats", []) if isinstance(source, B) else identify(source)
    if kind != "bstats":
        try:
            return read_foreign(kind, paths, Given(None if like is None else geometry_of(like)))
        except InputError as error:
            raise InputError(
                str(error).replace("Give --spacing", "First run bstats convert on it with --spacing")
            ) from None
    b = as_b(source, with_sums)
    if like is None or b.provenance.options.get("placed", True):
        return b
    grid, levels = geometry_of(like)
    Given((grid, levels)).check(b.name, b.grid.nx, b.grid.ny, len(b.levels))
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
def convert(
    source: B | PathLike,
    output: PathLike | None = None,
    *,
    to: str | None = None,
    extension: str | None = None,
    truncation: str | None = None,
    cv: int = 7,
    length_convention: str = "s",
    balance: PathLike | None = None,
    like: Inputs | B | None = None,
    spacing: float | None = None,
    hybrid_a: Numbers | None = None,
    hybrid_b: Numbers | None = None,
) -> B:
    """Read B in any known format, write it in the format ``to``, and return it.

    The options are those of ``bstats convert``.
    """
    kind, paths = ("bstats", []) if isinstance(source, B) else identify(source, balance)
    if to is None and kind == "bstats" and output is not None:
        raise InputError(
            f"{getattr(source, 'name', source)}: is a B file already. Say what to write: --to stabal, "
            "saber or wrfda."
        )
    require_choice("--to", to := to or "bstats", FORMATS)
    require_choice("--cv", str(cv), ("5", "7"))
    require_choice("--length-convention", length_convention, wrfda.CONVENTIONS)
    suffixes = {"stabal": stabal.SUFFIXES, "saber": stabal.SABER_SUFFIXES}.get(to, ("",))
    targets = [] if output is None else stabal.family(Path(output).expanduser(), suffixes)
    check_outputs(targets, [*paths, like])
    given = Given(None if like is None else geometry_of(like), spacing, hybrid_a, hybrid_b)
    b = as_b(source) if kind == "bstats" else read_foreign(kind, paths, given, length_convention)
    if not targets:
        return b
    if to == "bstats":
        b.save(targets[0])
    elif to == "wrfda":
        wrfda.write_wrfda(b, targets[0], cv, length_convention)
    else:
        (stabal.write_stabal if to == "stabal" else stabal.write_saber)(
            aladin.from_b(b, extension, truncation), targets
        )
    log.info("Wrote %s", ", ".join(map(str, targets)))
    return b
