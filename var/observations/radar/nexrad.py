"""What a NEXRAD volume says of its sweeps, and xradar leaves out; and its cuts that are scanned twice."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.arrays import Array
from var.observations.radar.sweep import Sweep, nearest, nearest_ray

_MOMENTS = {"VEL": "velocity", "REF": "reflectivity", "RHO": "correlation"}
SAME_CUT = 0.3  # degrees of elevation


def _on_gates(values: Array, own: Array, slant: Array) -> Array:
    """A moment (ray, gate) at other ranges; NaN beyond its own gates."""
    if own.size < 2:
        return np.full((len(values), slant.size), np.nan)
    gate = nearest(own, slant)[0]
    return np.where(np.abs(own[gate] - slant) <= (own[1] - own[0]) / 2, values[:, gate], np.nan)


@dataclass(frozen=True)
class Scan:
    nyquist: float  # m/s; NaN if it is not stated
    gates: dict[str, Array]  # the ranges of each moment's own, in metres

    def applied(self, sweep: Sweep) -> Sweep:
        """The sweep on the finest of its moments' gates. xradar gives all moments those of the first."""
        if not self.gates:
            return sweep
        finest = min(self.gates.values(), key=lambda own: own[1] - own[0])
        step = finest[1] - finest[0]
        slant = np.arange(finest[0], max(own[-1] for own in self.gates.values()) + step / 2, step)
        moments = {name: _on_gates(getattr(sweep, name), own, slant) for name, own in self.gates.items()}
        absent = {name: np.full((sweep.azimuth.size, slant.size), np.nan) for name in _MOMENTS.values()}
        return replace(sweep, slant=slant, nyquist=self.nyquist, **absent | moments)  # type: ignore[arg-type]


def _ranges(block: dict[str, int]) -> Array:
    first = (int(block["first_gate"]) + 2**15) % 2**16 - 2**15  # older volumes begin behind the antenna
    return first + float(block["gate_spacing"]) * np.arange(block["ngates"])


def scans(path: Path) -> dict[int, Scan]:
    """By xradar's number of each sweep."""
    from xradar.io.backends.nexrad_level2 import NEXRADLevel2File

    found = {}
    with NEXRADLevel2File(str(path), loaddata=False) as file:
        for number, sweep in enumerate(file.msg_31_data_header):
            blocks = sweep.get("msg_31_data_header", {})
            stated = blocks.get("RAD", sweep["msg_31_header"]).get("nyquist_vel", 0)
            held = {
                name: ours for name, ours in _MOMENTS.items() if blocks.get(name, {}).get("ngates", 0) > 1
            }
            found[number] = Scan(
                stated / 100 or np.nan, {ours: _ranges(blocks[n]) for n, ours in held.items()}
            )
    return found


def site_of(path: Path) -> str:
    """The radar's four letters, from the volume's header; the oldest have them only in their file's name."""
    with path.open("rb") as file:
        letters = file.read(24)[20:].decode("latin-1")
    return (letters if letters.isascii() and letters.isalnum() else path.name[:4]).upper()


def _is_split(first: Sweep, second: Sweep) -> bool:
    return bool(
        np.isnan(first.velocity).all()
        and np.isnan(second.correlation).all()
        and not np.isnan(second.velocity).all()
        and abs(np.median(first.elevation) - np.median(second.elevation)) < SAME_CUT
        and abs(first.time - second.time) < pd.Timedelta(minutes=2)
    )


def _joined(surveillance: Sweep, doppler: Sweep) -> Sweep:
    step = doppler.slant[1] - doppler.slant[0]
    slant = np.arange(doppler.slant[0], max(doppler.slant[-1], surveillance.slant[-1]) + step / 2, step)
    ray, passes = nearest_ray(surveillance, doppler.azimuth)

    def from_first(values: Array) -> Array:
        return np.where(passes[:, None], _on_gates(values[ray], surveillance.slant, slant), np.nan)

    return replace(
        doppler,
        slant=slant,
        velocity=_on_gates(doppler.velocity, doppler.slant, slant),
        reflectivity=from_first(surveillance.reflectivity),
        correlation=from_first(surveillance.correlation),
    )


def whole_cuts(sweeps: Iterable[Sweep]) -> Iterator[Sweep]:
    """The sweeps, with each split cut as one.

    The lowest elevations are scanned for reflectivity and correlation, and then again for velocity.
    """
    waiting = None
    for sweep in sweeps:
        if waiting is not None and _is_split(waiting, sweep):
            yield _joined(waiting, sweep)
            waiting = None
            continue
        if waiting is not None:
            yield waiting
        waiting = sweep
    if waiting is not None:
        yield waiting
