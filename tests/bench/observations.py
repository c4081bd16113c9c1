"""Benchmarks of observations: python -m tests.bench.observations FOLDER [million] [bufr] [radar]

The last two read the files under BSTATS_DATA.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd

import bstats
import var
from bstats.forecasts.catalogue.rain import REFLECTIVITY
from tests.helpers import plane, whole_state
from var.observations.echoes import model_reflectivity, rain_field
from var.observations.load import load
from var.observations.operator import ObservationOperator
from var.observations.rows import completed
from var.observations.simulate import RADAR_RANGE

DATA = Path(os.environ.get("BSTATS_DATA", "."))


def million(folder):
    """CPU time and peak memory of the whole command, with 30 iterations, on synthetic data."""
    files = bstats.SyntheticEnsemble(nx=144, ny=120, levels=20, members=4, dates=1).write(folder / "ensemble")
    bstats.estimate(files, folder / "B.nc")
    truth, rng = whole_state(files[1]), np.random.default_rng(0)
    for count in (100_000, 1_000_000):
        lon, lat = truth.grid.lonlat(rng.uniform(0, 143, count), rng.uniform(0, 119, count))
        table = pd.DataFrame({"variable": rng.choice(["t", "u", "v"], count), "lat": lat, "lon": lon})
        table = table.assign(pressure_hpa=rng.uniform(200, 900, count), error=1.0, type="synthetic")
        values = ObservationOperator(completed(table), truth, truth.layout).values()
        table = table.assign(value=values + rng.standard_normal(count), time=truth.forecast.valid)
        table.to_csv(folder / "obs.csv", index=False, float_format="%.5f")
        command = [sys.executable, "-m", "bstats", "-q", "analyse", "--b", "B.nc", "--background", files[0]]
        command += ["--obs", "obs.csv", "-o", "a.nc", "--feedback", "fb.csv", "--max-iterations", "30"]
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
        assert status == 0
        print(f"{count}: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 2**20:.2f} GiB")


def bufr(folder):
    path = DATA / "observations/aircraft-europe.bufr"

    def bare():
        with path.open("rb") as file:
            while (handle := eccodes.codes_bufr_new_from_file(file)) is not None:
                eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
                eccodes.codes_set(handle, "unpack", 1)
                eccodes.codes_release(handle)

    for name, read in 2 * [("ecCodes alone", bare), ("ours", lambda: load(path))]:
        start = time.process_time()
        read()
        print(f"{name}: {time.process_time() - start:.1f} s of CPU")


def radar_case(folder, true, guess, seed):
    """Mean square errors below 400 hPa, where it rains in the truth within the radar's range."""
    truth, table = whole_state(true), var.simulate_obs(true, stations=0, radar="centre", seed=seed)
    j, i = (np.arange(n) - n // 2 for n in truth.grid.shape)
    in_range = np.hypot(i, j[:, None]) * truth.grid.spacing[0] < RADAR_RANGE
    amount, measure = rain_field(truth, [])
    in_rain, low = in_range & (amount > measure.threshold), truth.levels.pressure() > 400e2
    seen = in_range & (model_reflectivity(truth, []).max(axis=0) > REFLECTIVITY.threshold)
    experiments = {
        "static, wind alone": {"radar_humidity": False},
        "static": {},
        "classes, background's mask": {
            "mask": {"rain": "background", "clear": "rest"},
        },
        "classes, radar's mask": {"mask": {"rain": plane(seen), "clear": "rest"}},
        "the same at full strength": {
            "class_strength": 1,
            "mask": {"rain": plane(seen), "clear": "rest"},
        },
    }
    states = {"background": whole_state(guess)}
    for label, options in experiments.items():  # two members differ by √2 times one's error
        states[label] = var.analyse(folder / "B.nc", guess, table, rednmc=2**0.5, **options)._analysed()
    for label, state in states.items():
        errors = {name: np.mean((state[name] - truth[name])[low][:, in_rain] ** 2) for name in "uvtq"}
        yield {"analysis": label, "case": seed, "wind": errors.pop("u") + errors.pop("v"), **errors}


def radar(folder):
    """B from members 1 to 10 of wrf-storm; each of 11 to 16 is the truth, and the next its background."""
    members = sorted((DATA / "ensembles/wrf-storm").iterdir())
    bstats.estimate(members[:10], folder / "B.nc", classes="rain")
    pairs = zip(members[10:], [*members[11:], members[10]], strict=True)
    rows = [row for seed, pair in enumerate(pairs) for row in radar_case(folder, *pair, seed)]
    squares = pd.DataFrame(rows).set_index(["analysis", "case"])
    print(np.sqrt(squares.groupby("analysis", sort=False).mean()) * [1, 1, 1e3])
    print("Cases that are better than with the static B:")
    print(squares.sub(squares.loc["static"], level="case").lt(0).groupby("analysis", sort=False).sum())


if __name__ == "__main__":
    (place := Path(sys.argv[1]).absolute()).mkdir(parents=True, exist_ok=True)
    for benchmark in (million, bufr, radar):
        if benchmark.__name__ in sys.argv[2:] or not sys.argv[2:]:
            benchmark(place)
