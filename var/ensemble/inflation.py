"""Inflation of the ensemble's variance from its innovations, carried from cycle to cycle in a file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.paths import PathLike, write_text

FORMAT_VERSION = 1
CYCLES = 4  # over which the innovations' evidence is averaged
STEP_LIMITS = (0.25, 4.0)  # on one cycle's change of the inflation


@dataclass(frozen=True)
class Inflation:
    """What multiplies the perturbations' variance. It is carried from cycle to cycle."""

    factor: float = 1.0
    last_ratio: float = 1.0

    def updated(self, innovations: Array, observed: Array) -> "Inflation":
        """``innovations`` are R^(-1/2) (y - mean H x), so (dᵀd - p) / tr(Yᵀ Y) is (error / spread)².

        Taking each cycle's ratio in full makes the factor oscillate, since the spread answers it only
        over several cycles. So the lasting part takes a root of it, and the rest acts for one cycle.
        """
        spread = float(np.square(observed).sum())
        if not spread:
            return self
        found = float(np.clip((innovations @ innovations - innovations.size) / spread, *STEP_LIMITS))
        return Inflation(self.factor * found * self.last_ratio ** (1 / CYCLES - 1), found)


def carried(path: Path, valid: str) -> Inflation:
    """The inflation before this cycle; also when this cycle is being run again."""
    if not path.exists():
        return Inflation()
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {stored['format_version']}. Upgrade bstats.")
        inflation = Inflation(**stored["before" if stored["valid"] == valid else "after"])
        if not 0 < inflation.factor * inflation.last_ratio < np.inf:
            raise ValueError("the factor is not positive")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not an inflation file ({error}). Remove it to start from 1.") from None
    return inflation


def carry(path: PathLike, valid: str, before: Inflation, after: Inflation) -> None:
    stored = {
        "format_version": FORMAT_VERSION,
        "valid": valid,
        "before": asdict(before),
        "after": asdict(after),
    }
    write_text(path, json.dumps(stored, indent=1))
