"""A synthetic ensemble of any size, as GRIB files or an xarray dataset."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError, require_positive
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.io import netcdf
from bstats.io.paths import PathLike, output_folder
from bstats.messages import log
from bstats.parallel import threads
from bstats.physics import specific_humidity, standard_temperature
from bstats.synthetic.errors import ErrorStatistics
from bstats.synthetic.grib import write_member

FIRST_START = datetime(2024, 6, 1)
LEAD_HOURS = 3


@dataclass(frozen=True, kw_only=True)
class SyntheticEnsemble:
    """Forecasts on a Lambert grid and hybrid levels: a smooth mean state plus errors of known statistics.

    Each member depends only on the seed, its date and its number.
    """

    nx: int = 144
    ny: int = 120
    levels: int = 12
    members: int = 11
    dates: int = 3
    spacing_km: float = 10.0
    lat: float = 46.5
    lon: float = 4.5
    seed: int = 0
    statistics: ErrorStatistics = field(default_factory=ErrorStatistics)

    def __post_init__(self) -> None:
        for name in ("nx", "ny", "levels", "members", "dates", "spacing_km"):
            require_positive(name, getattr(self, name))
        if not 0.1 <= abs(self.lat) < 90 or self.members > 255 or self.seed < 0:
            raise InputError(
                "A synthetic ensemble needs a latitude off the equator and the poles, at most 255 members "
                f"and a seed of 0 or more; got {self.lat}, {self.members} and {self.seed}."
            )

    @cached_property
    def _grid(self) -> Grid:
        return Grid.lambert(self.nx, self.ny, self.spacing_km * 1e3, self.lat, self.lon)

    @cached_property
    def _half_levels(self) -> Array:
        x = np.linspace(0, 1, self.levels + 1)
        eta = 0.1 + 0.9 * (1.4 * x - 0.4 * x**2)
        b = eta * x
        return np.stack([(eta - b) * 1e5, b]).astype(np.float32).astype(float)

    @cached_property
    def _levels(self) -> Levels:
        a, b = ((self._half_levels[:, 1:] + self._half_levels[:, :-1]) / 2).tolist()
        return Levels("hybrid", tuple(map(float, range(1, self.levels + 1))), tuple(a), tuple(b))

    def truth(self) -> xr.DataTree:
        """The errors' exact sigma_b, length-scales and explained variances."""
        return self.statistics.truth(self._levels, self._grid.spacing[0])

    def _fields(self, date: int, member: int) -> Iterator[tuple[str, int, Array]]:
        x, y = np.meshgrid(np.linspace(-1, 1, self.nx), np.linspace(-1, 1, self.ny), sparse=True)
        wave = np.sin(2.5 * x + 1.3 * date) * np.cos(1.5 * y)
        rng = np.random.default_rng([self.seed, date, member])
        errors = self.statistics.draw(self._grid.shape, self._levels, rng)
        for level, (pressure, error) in enumerate(zip(self._levels.pressure(), errors, strict=True), 1):
            t = standard_temperature(pressure) + 5 - 3 * y + 1.5 * wave
            yield "u", level, 20 - 15 * pressure / 1e5 + 3 * wave + error["u"]
            yield "v", level, 4 * np.cos(2.5 * x + 1.3 * date) + error["v"]
            yield "t", level, t + error["t"]
            yield "q", level, specific_humidity(np.array(0.65), t, pressure) + error["q"]
        yield "sp", 0, (101325 + 400 * wave) * np.exp(error["lnsp"])

    def write(self, folder: PathLike) -> list[Path]:
        """Write a GRIB 2 file for each date and member, and return their paths."""
        target = output_folder(folder)

        def one(task: tuple[int, int]) -> Path:
            date, member = task
            start = FIRST_START + timedelta(days=date)
            path = target / f"synthetic_{start:%Y%m%d%H}_m{member:03d}.grib2"
            write_member(
                path, self._fields(date, member), self._grid, self._half_levels, start, LEAD_HOURS, member
            )
            return path

        with threads() as pool:
            paths = pool.map(one, list(np.ndindex(self.dates, self.members)))
        log.info("Wrote %d synthetic forecasts in %s", len(paths), folder)
        return paths

    def to_dataset(self) -> xr.Dataset:
        """The same ensemble in memory, over (time, member, level, y, x)."""
        arrays: dict[str, Array] = {}
        for date, member in np.ndindex(self.dates, self.members):
            for name, level, values in self._fields(date, member):
                if name not in arrays:
                    arrays[name] = np.zeros(
                        (self.dates, self.members, self.levels if level else 1, self.ny, self.nx)
                    )
                arrays[name][date, member, max(level - 1, 0)] = values
        arrays["lnsp"] = np.log(arrays.pop("sp"))
        dataset = netcdf.gridded(arrays, self._grid, self._levels, "synthetic {}", ("time", "member"))
        times = [FIRST_START + timedelta(days=date, hours=LEAD_HOURS) for date in range(self.dates)]
        dataset = dataset.assign_coords(
            time=netcdf.time_variable("time", times), member=np.arange(self.members)
        )
        return dataset.assign_attrs(title="Synthetic ensemble", synthetic="true")
