"""Compressed files and archives. Each is a folder to the rest of the code, as in ``run.tar/m01.grib2``.

Every process unpacks for itself what it needs, into its temporary folder, so that such a path also
serves on a cluster's workers.
"""

import bz2
import gzip
import io
import lzma
import posixpath
import shutil
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.paths import each_once, files_within, is_zarr

DEEPEST = 3  # archives within archives
MOST_GROWTH, ALWAYS_ALLOWED = 200, 2**28  # unpacked over packed size; and bytes
MOST_ENTRIES = 1_000_000

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP = b"PK\x03\x04"
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile)

_lock = threading.Lock()
_unpacked: dict[tuple[Path, int, int], "_Unpacked"] = {}
holders: set[str] = set()  # the runs on a cluster that need what this worker has unpacked


@dataclass
class _Room:
    """What an archive, with all the archives within it, may still unpack to."""

    size: int
    entries: int


class _Unpacked(NamedTuple):
    scratch: tempfile.TemporaryDirectory[str]
    room: _Room

    @property
    def folder(self) -> Path:
        return Path(self.scratch.name).resolve()


def is_archive(head: bytes) -> bool:
    return head.startswith((*_STREAMS, _ZIP)) or head[257:262] == b"ustar"


def outer(path: str | Path) -> Path:
    """The archive on disk that holds a path; any other path is its own."""
    path = Path(path)
    return path if path.exists() else next((parent for parent in path.parents if parent.is_file()), path)


def local(path: str | Path) -> Path:
    """Where this process can open a path."""
    path = Path(path)
    if path.exists() or path.is_symlink():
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
    """The files in an archive, as paths below it. Links to one file count once, as they do in a folder."""
    folder = _unpack(local(path))
    files, repeats = each_once(files_within(folder))
    if repeats:
        log.warning("%s: holds more than once, and counts once: %s", path, listing(f.name for f in repeats))
    return [path / file.relative_to(folder) for file in files]


def discard_all() -> None:
    with _lock:
        while _unpacked and not holders:
            _unpacked.popitem()[1].scratch.cleanup()


def _unpack(archive: Path) -> Path:
    status, real = archive.stat(), archive.resolve()
    key = (real, status.st_mtime_ns, status.st_size)
    with _lock:
        if key not in _unpacked:
            around = (one.room for one in _unpacked.values() if real.is_relative_to(one.folder))
            room = next(around, _Room(ALWAYS_ALLOWED + MOST_GROWTH * status.st_size, MOST_ENTRIES))
            unpacked = _Unpacked(tempfile.TemporaryDirectory(prefix="bstats-"), room)
            try:
                _extract(archive, unpacked.folder, room)
            except BaseException:
                unpacked.scratch.cleanup()
                raise
            _unpacked[key] = unpacked
        return _unpacked[key].folder


def _extract(archive: Path, folder: Path, room: _Room) -> None:
    links, repeated = [], []
    try:
        for name, content in _entries(archive):
            room.entries -= 1
            if room.entries < 0:
                raise InputError(f"holds more than {MOST_ENTRIES:,} files. Unpack those that you need.")
            if isinstance(content, str):
                links.append((name, content))
                continue
            if (target := _place(folder, name)).exists():
                repeated.append(name)
            _save(content, target, room)
    except (NotImplementedError, RuntimeError) as error:
        raise InputError(f"is a zip file that cannot be opened ({error}). Unpack it first.") from None
    except (*_DAMAGE, OSError) as error:
        if getattr(error, "errno", None):  # the system's fault, and not the archive's
            raise OSError(
                f"{archive}: cannot be unpacked in {folder.parent} ({error}). See TMPDIR."
            ) from None
        raise InputError(f"is an archive that is damaged or cut short ({error}). Copy it again.") from None
    for name, link in links:  # last, so that nothing is written through one
        _link(folder, name, link)
    if repeated:
        log.warning(
            "%s: holds several copies of %s. The last is used, as by tar.", archive.name, listing(repeated)
        )
    if is_zarr(folder):
        parts = list(folder.iterdir())
        (store := folder / "store.zarr").mkdir()
        for part in parts:
            shutil.move(part, store)


def _entries(archive: Path) -> Iterator[tuple[str, IO[bytes] | str]]:
    """Each file's name and content; or each link's name, and that of what it leads to."""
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
                elif item.issym() or item.islnk():
                    beside = posixpath.dirname(item.name) if item.issym() else ""
                    yield item.name, posixpath.normpath(posixpath.join(beside, item.linkname))
            stream.seek(tar.offset)
            if stream.read(512) != bytes(512):
                raise EOFError("its end is missing")
        while stream.read(2**20):  # the checksum is at the end
            pass


def _inside(folder: Path, name: str) -> Path:
    """Inside the folder, whatever the name says."""
    parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("/.")]
    return folder.joinpath(*parts or ["unnamed"])


def _place(folder: Path, name: str) -> Path:
    (target := _inside(folder, name)).parent.mkdir(parents=True, exist_ok=True)
    return target


def _link(folder: Path, name: str, link: str) -> None:
    """Make a link. One that would leave the archive is dead, as it would be on another machine."""
    with suppress(FileExistsError):
        leaves = link.startswith(("/", "../")) or link == ".."
        _place(folder, name).symlink_to(_inside(folder, f".outside/{link}" if leaves else link))


def _save(stream: IO[bytes], target: Path, room: _Room) -> None:
    with target.open("wb") as file:
        while chunk := stream.read(2**20):
            room.size -= len(chunk)
            if room.size < 0:
                raise InputError(f"unpacks to over {MOST_GROWTH} times its size. Unpack it yourself.")
            file.write(chunk)
