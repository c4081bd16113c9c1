"""What other programs' files leave out: some variables, the grid's spacing, the levels and the mean state."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL
from bstats.errors import InputError, require_positive
from bstats.forecasts.catalogue import Inputs, scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.selection.level_choice import MAX_LEVELS
from bstats.forecasts.selection.template import geometry_of
from bstats.forecasts.state import State
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.physics import STANDARD_PRESSURE
from bstats.store import netcdf
from bstats.store.b import B, open_b
from bstats.variables import DIVERGENCE, PSI

EXCHANGED = ("u", "v", "t", "lnsp", "q")  # all that the other programs' files have a place for
T_SPREAD = "t spread"


def mean_state_of(b: B) -> dict[str, Array]:
    spread = {T_SPREAD: b.state_spread["t"]} if b.state_spread and "t" in b.state_spread else {}
    return (b.mean_state or {}) | spread


def exchanged(b: B) -> B:
    """B with just the variables that other programs' files hold."""
    if others := [name for name in b.variables if name not in EXCHANGED]:
        log.warning("%s has %s, for which the format has no place.", b.name, ", ".join(others))
    shared = tuple(name for name in b.variables if name in EXCHANGED)
    if not shared:
        raise InputError(f"{b.name}: has none of {', '.join(EXCHANGED)}. Give a B of some of them.")
    return b.restricted(shared).completed(EXCHANGED)


def without_mean_wind(b: B, keep_variance: bool) -> B:
    """B without the mean wind, for files that have no place for it.

    With ``keep_variance``, its variance goes to the longest rotational waves.
    """
    matrices, psi, d = b.matrices.copy(), b.layout[PSI], b.layout[DIVERGENCE]
    if keep_variance:
        matrices[1, psi, psi] += (matrices[0, psi, psi] + matrices[0, d, d]) / b.torus.moment(2)[1]
    matrices[0, : d.stop] = matrices[0, :, : d.stop] = 0
    return replace(b, matrices=matrices)


@dataclass(frozen=True)
class Given:
    """What the user has said of a file's grid, levels and mean state."""

    template: Inputs | B | None = None  # a forecast or B of the same model
    spacing: float | None = None
    hybrid_a: Numbers | None = None
    hybrid_b: Numbers | None = None
    extension: str | None = None
    truncation: str | None = None

    @cached_property
    def like(self) -> tuple[Grid, Levels] | None:
        return None if self.template is None else geometry_of(self.template)

    def mean_state(self) -> dict[str, Array]:
        """Each variable's domain mean over the levels: as a B keeps it, or of the first forecast.

        Under :data:`T_SPREAD` is the standard deviation of t about its mean, if that is known.
        """
        source = self.template
        if source is None:
            return {}
        if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "B":
            source = open_b(source, with_sums=False)
        if isinstance(source, B):
            return mean_state_of(source)
        catalogue = scan(source)
        state = State.load(catalogue.forecasts[0], select(catalogue), SERIAL)
        mean = {name: np.nanmean(state[name], axis=(1, 2)) for name in state.layout.variables}
        return mean | {T_SPREAD: np.nanstd(state["t"], axis=(1, 2))} if "t" in mean else mean

    def check(self, name: str, nx: int, ny: int, count: int) -> None:
        if not (4 <= min(nx, ny) <= max(nx, ny) <= 10_000 and 1 <= count <= MAX_LEVELS):
            raise InputError(
                f"{name}: claims {nx}x{ny} points and {count} levels. It is damaged, or of another kind."
            )
        if self.like and (self.like[0].shape, len(self.like[1])) != ((ny, nx), count):
            raise InputError(
                f"{name}: is for {nx}x{ny} points and {count} levels, but the forecast has {self.like[0].nx}x"
                f"{self.like[0].ny} and {len(self.like[1])}. Give files of one model set-up."
            )

    def grid_length(self, name: str, stored: float | None = None) -> float:
        if (spacing := stored if self.spacing is None else self.spacing) is None:
            raise InputError(
                f"{name}: does not store the grid spacing. Give --spacing in metres, or --like with a "
                "forecast or B file of that model, which also gives the levels."
            )
        require_positive("--spacing", spacing)
        return spacing

    def levels(self, name: str, count: int, pressures: list[float] | None = None) -> Levels:
        if self.like:
            return self.like[1]
        labels = tuple(map(float, range(1, count + 1)))
        if self.hybrid_b is not None:
            b = numbers("--hybrid-b", self.hybrid_b)
            a = [0.0] * len(b) if self.hybrid_a is None else numbers("--hybrid-a", self.hybrid_a)
            if not len(a) == len(b) == count + 1 or not (np.diff(np.add(a, np.multiply(b, 1e5))) > 0).all():
                raise InputError(
                    f"--hybrid-a and --hybrid-b take the {count + 1} half levels of {name}, top first."
                )
            return Levels("hybrid", labels, *(tuple((np.add(x[1:], x[:-1]) / 2).tolist()) for x in (a, b)))
        if pressures is None:
            log.warning(
                "%s does not store its levels, so they are drawn evenly spaced. Give --like, or --hybrid-b.",
                name,
            )
        sigma = (
            (np.arange(count) + 0.5) / count if pressures is None else np.divide(pressures, STANDARD_PRESSURE)
        )
        return Levels("hybrid", labels, (0.0,) * count, tuple(sigma.tolist()))
