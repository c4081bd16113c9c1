"""Finding input files, and writing outputs atomically."""

import glob
import os
import re
import shutil
import socket
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from bstats.errors import InputError, listing
from bstats.messages import log

PathLike = str | os.PathLike[str]
MAX_FILES = 1_000_000
ABANDONED_SECONDS = 86400

_COMPANIONS = {".csv", ".html", ".idx", ".json", ".log", ".md", ".pdf", ".png", ".py", ".sh", ".tsv", ".txt"}
_COMPANIONS |= {
    ".yaml",
    ".yml",
    ".md5",
    ".sha256",
    ".ctl",
    ".gbx9",
    ".index",
    ".inv",
    ".ncx3",
    ".ncx4",
    ".xml",
}


def is_companion(path: Path) -> bool:
    name = path.name.lower()
    return path.suffix.lower() in _COMPANIONS or name.startswith((".", "readme", "thumbs.db"))


def is_zarr(folder: Path) -> bool:
    return (folder / "zarr.json").exists() or (folder / ".zgroup").exists()


def _refuse_folder(error: OSError) -> None:
    raise InputError(
        f"{error.filename}: the folder cannot be read ({error.strerror}). Mend it, or use a glob."
    )


def files_within(path: Path) -> list[Path]:
    if not path.is_dir() or is_zarr(path):
        return [path]
    found: list[Path] = []
    seen: set[Path] = set()
    for folder, folders, names in os.walk(path, onerror=_refuse_folder, followlinks=True):
        real = Path(folder).resolve()
        folders[:] = [] if real in seen else [name for name in folders if not name.startswith(".")]
        if real not in seen:
            found += [store for name in folders if is_zarr(store := Path(folder, name))]
            folders[:] = [name for name in folders if not is_zarr(Path(folder, name))]
            found += [Path(folder, name) for name in names]
        seen.add(real)
    return sorted(found)


def expand(inputs: Iterable[PathLike]) -> list[Path]:
    """The files that names, folders and globs stand for, each once. Dead links are among them."""
    every: list[Path] = []
    companions = []
    for given in inputs:
        path = Path(given).expanduser()
        matches = _matches(path)
        if not matches:
            raise InputError(f"{given}: no such file or folder, and no file matches it. Check the path.")
        found = [file for match in matches for file in files_within(match)]
        if not path.is_file():
            companions += [file for file in found if is_companion(file)]
            found = [file for file in found if not is_companion(file)]
        if not found:
            raise InputError(f"{given}: holds no forecast file. Give GRIB or NetCDF files.")
        every += found
        if len(every) > MAX_FILES:
            raise InputError(f"{given}: more than {MAX_FILES:,} files. Give a narrower folder or glob.")
    files, repeats = each_once(every)
    if companions:
        log.info("Not forecasts, by their names, and left out: %s", listing(companions))
    if repeats:
        log.warning("Given more than once, and counted once: %s", listing(repeats))
    return files


def each_once(paths: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """The paths of different files, and those that only lead to one of them again."""
    files: dict[tuple[int, int], Path] = {}
    repeats = []
    for file in paths:
        status = file.stat() if file.exists() else file.lstat()
        if (identity := (status.st_dev, status.st_ino)) in files:
            repeats.append(file)
        files.setdefault(identity, file)
    return list(files.values()), repeats


def expand_quietly(inputs: Iterable[object]) -> list[Path]:
    """Every file that the paths among ``inputs`` could stand for."""
    paths = [Path(item).expanduser() for item in inputs if isinstance(item, str | os.PathLike)]
    return [file for path in paths for match in _matches(path) for file in files_within(match)]


def _matches(path: Path) -> list[Path]:
    return [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207


def existing(path: PathLike, what: str) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: {'a folder' if file.is_dir() else 'no such file'}. Give {what}.")
    if not os.access(file, os.R_OK):
        raise InputError(f"{path}: no permission to read it.")
    return file


def for_netcdf(path: PathLike) -> Path:
    """A path to the same file that the NetCDF library can open. It takes every backslash for a slash."""
    whole = Path(path).absolute()
    if os.sep == "\\" or "\\" not in str(whole):
        return Path(path)
    link = Path(_links().name, uuid.uuid4().hex)
    link.symlink_to(whole if "\\" in whole.name else whole.parent)
    return link if "\\" in whole.name else link / whole.name


@cache
def _links() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="bstats-")


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[object] = ()) -> None:
    """Refuse, before any work, outputs that could not be written or that would replace an input."""
    paths = [Path(output).expanduser() for output in outputs if output is not None]
    sources = [Path(item).expanduser() for item in inputs if isinstance(item, str | os.PathLike)]
    for number, path in enumerate(paths):
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Give the name of a file to write.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a device or a pipe. Give the name of a file to write.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise InputError(f"{path}: is also an input. Choose another name for the output.")
        if path.resolve() in [other.resolve() for other in paths[:number]]:
            raise InputError(f"{path}: is named for two outputs. Give each its own name.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{path}: cannot be written, as {folder} is not a writable folder.")


def output_folder(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    check_outputs([folder / "output"])
    return folder


def partial_of(target: Path) -> Path:
    """A hidden name beside an output, which says who writes it. What killed runs have left is removed."""
    name, suffix = (text.replace("\\", "_") for text in (target.name[:100], target.suffix))
    host = f"{zlib.crc32(socket.gethostname().encode()):08x}"
    for left in target.parent.glob(f".{glob.escape(name)}.*.partial{glob.escape(suffix)}"):
        with suppress(OSError):  # another run may be removing it too
            if _is_abandoned(left, host):
                shutil.rmtree(left) if left.is_dir() else left.unlink()
    return target.with_name(f".{name}.{host}-{os.getpid()}-{uuid.uuid4().hex[:8]}.partial{suffix}")


def _is_abandoned(partial: Path, host: str) -> bool:
    """Whether a partial output's writer has ended. Of one on another machine, only its age can tell."""
    import psutil

    if writer := re.search(rf"\.{host}-(\d+)-\w+\.partial", partial.name):
        return not psutil.pid_exists(int(writer[1]))
    return time.time() - partial.stat().st_mtime > ABANDONED_SECONDS


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A hidden path to write to, which takes the place of ``path`` only when it is complete."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_of(target)
    usable = for_netcdf(partial)
    try:
        yield usable
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except (RuntimeError, OSError) as error:  # netCDF4 reports a full disk only as "HDF error"
        if getattr(error, "filename", None) not in (
            None,
            str(partial),
            str(usable),
        ):  # of an input, which it names
            raise
        free = shutil.disk_usage(target.parent).free / 2**20
        raise OSError(f"{target}: could not be written ({error}); {free:.0f} MiB are free there.") from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def shipped(name: str) -> Path:
    """The folder ``recipes`` or ``data``, in an installed package or in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
