"""A cycle's files. A step's result gets its name only when it is whole, so the names tell what is done."""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path

from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.paths import partial_of, write_text
from bstats.placeholders import stamp
from var.cycling.plan import Plan

FORMAT_VERSION = 1
RECORD = "cycle.json"
_FIXED = ("start", "hours", "method", "members", "truth")  # a run cannot go on if these change
_FREE = (
    "cycles",
    "end",
    "title",
    "model",
    "timeout",
    "keep",
    "keep_every",
    "path",
)  # and these are no matter


@dataclass(frozen=True)
class Folder:
    """The folder of one analysis time."""

    time: datetime
    root: Path

    @property
    def path(self) -> Path:
        return self.root / stamp(self.time)

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def is_done(self) -> bool:
        return (self / "scores.csv").exists()

    def thin(self) -> None:
        """Remove the fields, and keep the feedback, the scores and the logs."""
        for name in ("forecast", "analysis/members", "analysis/control", "b", "runs"):
            shutil.rmtree(self / name, ignore_errors=True)


def made_once(folder: Path, make: Callable[[Path], object]) -> Path:
    """A folder that is there whole or not at all. ``make`` fills it, unless an earlier run has."""
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        (partial := partial_of(folder)).mkdir()
        try:
            make(partial)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return folder


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Keep a second cycle out of a folder. The lock ends with the process, however that ends."""
    root.mkdir(parents=True, exist_ok=True)
    with (root / ".lock").open("w") as file:
        with suppress(ImportError, OSError):  # some systems and file systems have no locks
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{root}: another cycle is running there. Wait for it, or stop it."
                ) from None
        yield


def _recorded(path: Path) -> dict[str, object]:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        version, plan = int(stored["format_version"]), dict(stored["plan"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is not the record of a cycle. Choose another folder.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}. Upgrade bstats.")
    return plan


def record(plan: Plan, root: Path) -> None:
    """Note what is cycled in a folder. If some of it has been done there, compare it with what was noted."""
    own = {name: value for name, value in asdict(plan).items() if name not in _FREE}
    own = json.loads(json.dumps(own | {"start": stamp(plan.times[0])}))
    before = _recorded(root / RECORD) if (root / RECORD).exists() else None
    if before is None and (root / "start").exists():
        raise InputError(f"{root}: has a folder 'start' that is no cycle's. Choose another folder.")
    changed = [name for name in own if before and before.get(name) != own[name]]
    if changed and not any(root.glob("[0-9]*/analysis")):
        shutil.rmtree(root / "start", ignore_errors=True)
    elif fixed := [name for name in changed if name in _FIXED]:
        raise InputError(f"{root}: holds a cycle with another {listing(fixed)}. Choose another folder.")
    elif changed:
        log.warning(
            "%s has changed in %s. Cycles that are done stay as they are.", plan.path, listing(changed)
        )
    write_text(root / RECORD, json.dumps({"format_version": FORMAT_VERSION, "plan": own}, indent=1))
