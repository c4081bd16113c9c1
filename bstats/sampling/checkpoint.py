"""How far an estimate has come, and its checkpoint file."""

import hashlib
import json
import time
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.covariance.provenance import Provenance
from bstats.covariance.sums import Record
from bstats.messages import log
from bstats.paths import PathLike, atomic
from bstats.sampling.job import Sums
from bstats.version import __version__

SHORTEST_INTERVAL = 2.0  # seconds
PATIENCE = 20  # work between checkpoints, in units of the time that one takes
DISK_SPEED = 3e8  # bytes a second, assumed until one has been written


@dataclass
class Progress:
    sums: Sums
    total: int  # the terms of all series
    done: dict[int, int] = field(default_factory=dict)  # for each series: the terms that are in the sums

    @property
    def left(self) -> int:
        return self.total - sum(self.done.values())


def signature(provenance: Provenance, *more: object) -> str:
    """A checksum of the program, the options, and each input's name, size, time of change and first field."""
    content = json.dumps([__version__, asdict(provenance), more], sort_keys=True, default=_digest)
    return hashlib.sha256(content.encode()).hexdigest()


def _digest(value: object) -> str:
    return hashlib.sha256(value.tobytes()).hexdigest() if isinstance(value, np.ndarray) else str(value)


class Checkpoint:
    """A hidden file beside the output, written so seldom that it takes a twentieth of the time."""

    def __init__(self, output: PathLike | None, signature: str, later: int = 0) -> None:
        """``later`` counts the terms that the same run reads after this checkpoint's."""
        self._later = later
        target = None if output is None else Path(output).expanduser()
        self._path = target and target.with_name(f".{target.name}.checkpoint")
        self._signature, self._last, self._cost = signature, time.monotonic(), 0.0
        self._left = 0  # terms, at the last checkpoint or the start

    def offer(self, progress: Progress) -> None:
        """Write the checkpoint if it is due, and if there is enough work ahead to pay for it."""
        if self._path is None:
            return
        arrays: dict[str, Array] = {}
        for number, moments in enumerate(progress.sums.values()):
            arrays |= {f"{name}/{number}": array for name, array in moments.arrays.items()}
        cost = self._cost or sum(array.nbytes for array in arrays.values()) / DISK_SPEED
        spent = (start := time.monotonic()) - self._last
        ahead = spent * (progress.left + self._later) / (self._left - progress.left)
        if spent < max(SHORTEST_INTERVAL, PATIENCE * cost) or ahead < PATIENCE * cost:
            return
        header: dict[str, Any] = {
            "signature": self._signature,
            "done": list(progress.done.items()),
            "sums": [],
        }
        for number, moments in enumerate(progress.sums.values()):
            header["sums"].append(
                [moments.norm, moments.coverage, [record[:-1] for record in moments.records]]
            )
            arrays[f"statistics/{number}"] = np.array([record.statistics for record in moments.records])
        with atomic(self._path) as hidden, hidden.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)  # type: ignore[arg-type]
        self._last, self._left = time.monotonic(), progress.left
        self._cost = self._last - start

    def restore(self, progress: Progress) -> None:
        """Fill in what an interrupted run of the same command had done. Call it before any offer."""
        self._load(progress)
        self._left = progress.left

    def _load(self, progress: Progress) -> None:
        if self._path is None or not self._path.exists():
            return
        try:
            with np.load(self._path) as file:
                if (header := json.loads(str(file["header"])))["signature"] != self._signature:
                    log.warning(
                        "Inputs or options have changed since the interrupted run, so this one starts afresh."
                    )
                    return
                arrays = dict(file)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            log.warning("The checkpoint %s cannot be read, so this run starts afresh.", self._path)
            return
        for number, moments in enumerate(progress.sums.values()):
            moments.norm, moments.coverage, records = header["sums"][number]
            moments.records = [
                Record._make([*r, s]) for r, s in zip(records, arrays[f"statistics/{number}"], strict=True)
            ]
            for name, array in moments.arrays.items():
                array[...] = arrays.pop(f"{name}/{number}")
        progress.done = dict(header["done"])
        log.info("Resuming from a checkpoint, with %d forecasts already read.", sum(progress.done.values()))

    def remove(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)
