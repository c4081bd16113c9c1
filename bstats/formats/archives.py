"""Compressed files and archives. Each is a folder to the rest of the code, as in ``run.tar/m01.grib2``.

Every process unpacks for itself what it needs, into its temporary folder, so that such a path also
serves on a cluster's workers.
"""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from bstats.errors import InputError
from bstats.paths import files_within, is_zarr

DEEPEST = 3  # archives within archives
MOST_GROWTH, ALWAYS_ALLOWED = 200, 2**28  # unpacked over packed size; and bytes
MOST_ENTRIES = 1_000_000

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP = b"PK\x03\x04"
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile)

_lock = threading.Lock()
_unpacked: dict[tuple[Path, int, int], tempfile.TemporaryDirectory[str]] = {}


def is_archive(head: bytes) -> bool:
    return head.startswith((*_STREAMS, _ZIP)) or head[257:262] == b"ustar"


def outer(path: str | Path) -> Path:
    """The archive on disk that holds a path; any other path is its own."""
    path = Path(path)
    return path if path.exists() else next((parent for parent in path.parents if parent.is_file()), path)


def local(path: str | Path) -> Path:
    """Where this process can open a path."""
    path = Path(path)
    if path.exists():
        return path
    if (archive := outer(path)) == path:
        raise InputError(
            f"{path}: is not there any more. On a cluster, every worker must see it at this path."
        )
    return local(_unpack(archive) / path.relative_to(archive))


def opened(path: str) -> io.FileIO:
    """For reading, without a buffer."""
    try:
        return io.FileIO(path)
    except (NotADirectoryError, FileNotFoundError):
        return io.FileIO(local(path))


def contents(path: Path) -> list[Path]:
    """The files in an archive, as paths below it."""
    folder = _unpack(local(path))
    return [path / file.relative_to(folder) for file in files_within(folder)]


def discard_all() -> None:
    with _lock:
        while _unpacked:
            _unpacked.popitem()[1].cleanup()


def _unpack(archive: Path) -> Path:
    status = archive.stat()
    key = (archive, status.st_mtime_ns, status.st_size)
    with _lock:
        if key not in _unpacked:
            scratch = tempfile.TemporaryDirectory(prefix="bstats-")
            try:
                _extract(archive, Path(scratch.name))
            except BaseException:
                scratch.cleanup()
                raise
            _unpacked[key] = scratch
        return Path(_unpacked[key].name)


def _extract(archive: Path, folder: Path) -> None:
    allowed = ALWAYS_ALLOWED + MOST_GROWTH * archive.stat().st_size
    try:
        for count, (name, stream) in enumerate(_entries(archive), 1):
            allowed -= _save(stream, _place(folder, name), allowed)
            if count > MOST_ENTRIES:
                raise InputError(f"holds more than {MOST_ENTRIES:,} files. Unpack those that you need.")
    except (NotImplementedError, RuntimeError) as error:
        raise InputError(f"is a zip file that cannot be opened ({error}). Unpack it first.") from None
    except (*_DAMAGE, OSError) as error:
        if getattr(error, "errno", None):  # the system's fault, and not the archive's
            raise OSError(
                f"{archive}: cannot be unpacked in {folder.parent} ({error}). See TMPDIR."
            ) from None
        raise InputError(f"is an archive that is damaged or cut short ({error}). Copy it again.") from None
    if is_zarr(folder):
        parts = list(folder.iterdir())
        (store := folder / "store.zarr").mkdir()
        for part in parts:
            shutil.move(part, store)


def _entries(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """Each regular file's name and content."""
    with archive.open("rb") as file:
        head = file.read(8)
    if head.startswith(_ZIP):
        with zipfile.ZipFile(archive) as zipped:
            yield from ((item.filename, zipped.open(item)) for item in zipped.infolist() if not item.is_dir())
        return
    opener = next((opener for mark, opener in _STREAMS.items() if head.startswith(mark)), open)
    with opener(archive, "rb") as stream:
        is_tar = stream.read(262)[257:] == b"ustar"
        stream.seek(0)
        if not is_tar:
            yield archive.stem, stream
            return
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            for item in tar:
                if item.isfile() and (content := tar.extractfile(item)):
                    yield item.name, content
            stream.seek(tar.offset)
            if stream.read(512) != bytes(512):
                raise EOFError("its end is missing")
        while stream.read(2**20):  # the checksum is at the end
            pass


def _place(folder: Path, name: str) -> Path:
    """Inside the folder, whatever the name says. An archive may hold one name twice."""
    parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("/.")]
    first = target = folder.joinpath(*parts or ["unnamed"])
    copies = 1
    while target.exists():
        copies += 1
        target = first.with_name(f"{first.name}.{copies}")
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _save(stream: IO[bytes], target: Path, allowed: int) -> int:
    with target.open("wb") as file:
        while chunk := stream.read(2**20):
            file.write(chunk)
            if file.tell() > allowed:
                raise InputError(f"unpacks to over {MOST_GROWTH} times its size. Unpack it yourself.")
        return file.tell()
