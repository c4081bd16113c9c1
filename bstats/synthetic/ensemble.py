"""A synthetic ensemble of any size, as GRIB files or an xarray dataset."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

from bstats.arrays import Array
from bstats.compute.parallel import threads
from bstats.errors import InputError, require_positive
from bstats.formats.grib.read import SYNTHETIC_MARK
from bstats.formats.grib.write import new_messages
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.messages import log
from bstats.paths import PathLike, atomic, output_folder
from bstats.physics import specific_humidity, standard_temperature
from bstats.store import netcdf
from bstats.synthetic.errors import IN_RAIN, ErrorStatistics
from bstats.synthetic.geostrophic import GeostrophicErrors, by_level
from bstats.synthetic.weather import front, rain_cells, relaxation

FIRST_START = datetime(2024, 6, 1)
LEAD = timedelta(hours=3)
_MEMBER_KEYS = {
    "productionStatusOfProcessedData": 2,
    "productDefinitionTemplateNumber": 1,
    "typeOfEnsembleForecast": 3,
}


Fields = dict[str, Array]


def _share(wet: Array) -> Array:
    """Of the variance, that which is rain's. It changes over a point or two at a cell's edge."""
    return np.clip(ndimage.gaussian_filter(wet.astype(float), 1.0), 0, 1)


def _blended(rainy: Fields, clear: Fields, share: Array) -> Fields:
    inside, outside = np.sqrt(share), np.sqrt(1 - share)
    return {name: inside * rainy[name] + outside * clear[name] for name in rainy}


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
    statistics: ErrorStatistics | GeostrophicErrors = field(default_factory=ErrorStatistics)
    rain_fraction: float = 0.0  # of the domain
    cell_scale: float = 8.0  # points; rain cells come out about four times as wide
    rain_statistics: ErrorStatistics = IN_RAIN  # geostrophic errors have their own
    front: bool = False  # a front whose position is uncertain: its errors add to the others
    rim: int = 0  # outer points over which the errors fall to zero, as with shared boundaries

    def __post_init__(self) -> None:
        for name in ("nx", "ny", "levels", "members", "dates", "spacing_km", "cell_scale"):
            require_positive(name, getattr(self, name))
        if not 0 <= self.rain_fraction <= 1:
            raise InputError(f"rain_fraction must be from 0 to 1; got {self.rain_fraction}.")
        if not 0 <= 2 * self.rim < min(self.nx, self.ny):
            raise InputError(f"rim must be 0 or more, and under half of the grid; got {self.rim}.")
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

    def truth(self, rain: bool = False) -> xr.DataTree:
        """Exact sigma_b, length-scales and explained variances in clear air or rain, away from a front."""
        if isinstance(self.statistics, GeostrophicErrors):
            return (self.statistics.convective() if rain else self.statistics).truth(self._grid, self._levels)
        return (self.rain_statistics if rain else self.statistics).truth(self._levels, self._grid.spacing[0])

    def _errors(self, date: int, member: int, wet: Array | None) -> Iterator[Fields]:
        """Each level in turn."""
        statistics, grid, levels, seed = self.statistics, self._grid, self._levels, [self.seed, date, member]
        in_clear, in_rain = np.random.default_rng(seed), np.random.default_rng([*seed, 1])
        if isinstance(statistics, GeostrophicErrors):
            fields = statistics.unbalanced(grid, levels, in_clear)
            if wet is not None:
                fields = _blended(
                    statistics.convective().unbalanced(grid, levels, in_rain), fields, _share(wet)
                )
            for name, values in statistics.balanced(grid, levels, in_clear).items():
                fields[name] += values
            return by_level(fields)
        clear = statistics.draw(grid.shape, levels, in_clear)
        if wet is None:
            return clear
        rainy = self.rain_statistics.draw(grid.shape, levels, in_rain)
        return map(partial(_blended, share=_share(wet)), rainy, clear)

    def _fields(self, date: int, member: int) -> Iterator[tuple[str, int, Array]]:
        shape = self._grid.shape
        x, y = np.meshgrid(np.linspace(-1, 1, self.nx), np.linspace(-1, 1, self.ny), sparse=True)
        wave = np.sin(2.5 * x + 1.3 * date) * np.cos(1.5 * y)
        shared, own = (
            np.random.default_rng([self.seed, date, 0, 2]),
            np.random.default_rng([self.seed, date, member, 3]),
        )
        wet = (
            rain_cells(shape, self.rain_fraction, self.cell_scale, shared, own)
            if self.rain_fraction
            else None
        )
        frontal = front(shape, shared, own) if self.front else dict.fromkeys("tuv", np.zeros(()))
        # The front's jet vanishes at this share of 1000 hPa. If aloft, warm air has a low beneath it.
        calm = 0.7 if isinstance(self.statistics, GeostrophicErrors) else 1.3
        errors = self._errors(date, member, wet)
        if self.rim:
            left = relaxation(shape, self.rim)
            frontal = {name: left * values for name, values in frontal.items()}
            errors = ({name: left * values for name, values in level.items()} for level in errors)
        for level, (pressure, error) in enumerate(zip(self._levels.pressure(), errors, strict=True)):
            depth = pressure / 1e5
            t = standard_temperature(pressure) + 5 - 3 * y + 1.5 * wave + depth * frontal["t"]
            yield "u", level, 20 - 15 * depth + 3 * wave + (calm - depth) * frontal["u"] + error["u"]
            yield "v", level, 4 * np.cos(2.5 * x + 1.3 * date) + (calm - depth) * frontal["v"] + error["v"]
            yield "t", level, t + error["t"]
            yield "q", level, specific_humidity(np.array(0.65), t, pressure) + error["q"]
            if wet is not None:
                yield "rwmr", level, 1e-3 * wet * (depth > 0.45)
        yield "sp", 0, (101325 + 400 * wave) * np.exp(error["lnsp"])

    def write(self, folder: PathLike) -> list[Path]:
        """Write a GRIB 2 file for each date and member, and return their paths."""
        target = output_folder(folder)

        def one(task: tuple[int, int]) -> Path:
            date, member = task
            start = FIRST_START + timedelta(days=date)
            path = target / f"synthetic_{start:%Y%m%d%H}_m{member:03d}.grib2"
            keys = SYNTHETIC_MARK | _MEMBER_KEYS | {"perturbationNumber": member}
            with atomic(path) as hidden, hidden.open("wb") as file:
                file.writelines(
                    new_messages(self._fields(date, member), self._grid, self._levels, start, LEAD, **keys)
                )
            return path

        with threads() as pool:
            paths = pool.map(one, list(np.ndindex(self.dates, self.members)))
        log.info("Wrote %d synthetic forecasts in %s", len(paths), folder)
        return paths

    def _forecasts(self) -> xr.Dataset:
        return self.to_dataset()

    def to_dataset(self) -> xr.Dataset:
        """The same ensemble in memory, over (time, member, level, y, x)."""
        arrays: dict[str, Array] = {}
        for date, member in np.ndindex(self.dates, self.members):
            for name, level, values in self._fields(date, member):
                if name not in arrays:
                    arrays[name] = np.zeros(
                        (self.dates, self.members, 1 if name == "sp" else self.levels, self.ny, self.nx)
                    )
                arrays[name][date, member, level] = values
        arrays["lnsp"] = np.log(arrays.pop("sp"))
        dataset = netcdf.gridded(arrays, self._grid, self._levels, "synthetic {}", ("time", "member"))
        times = [FIRST_START + timedelta(days=date) + LEAD for date in range(self.dates)]
        dataset = dataset.assign_coords(
            time=netcdf.time_variable("time", times), member=np.arange(self.members)
        )
        return dataset.assign_attrs(title="Synthetic ensemble", synthetic="true")
