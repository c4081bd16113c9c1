"""The speed of whole analyses: python -m tests.bench.analysis FOLDER [small] [large] [cores]

``small`` needs the WRF ensembles under BSTATS_DATA. The others are synthetic, and keep 8 GB in FOLDER.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.fft
from threadpoolctl import threadpool_limits

import bstats
from bstats.compute.parallel import core_count
from bstats.covariance.resample import extended_torus
from tests.bench.flow import members_of, soundings
from tests.bench.run import BSTATS, LARGE, ensemble, measure, one_against_two, timed


def repeated(flag, values):
    return [word for value in values for word in (flag, value)]


def small(folder, runs):
    """Whole commands on wrf-synoptic, with 60 soundings. They take turns, and each one's best counts."""
    files = [times[-1] for times in members_of("synoptic", folder)]
    b, maps, obs = (folder / name for name in ("synoptic.nc", "synoptic-maps.nc", "soundings.csv"))
    if not obs.exists():
        bstats.sigmab(files, maps, b=bstats.estimate(files, b))
        table = soundings(bstats.open_b(b), files[0], files[1], np.random.default_rng(0))
        table.to_csv(obs, index=False)
    command = [*BSTATS, "analyse", "--b", b, "--background", files[1], "--obs", obs, "-o", folder / "an.nc"]
    members = repeated("--ensemble", files)
    cases = {
        "static": [],
        "maps": ["--sigma-b", maps],
        "maps of the control variables": ["--sigma-b", maps, "--sigma-b-mode", "scaled"],
        "hybrid": [*members, "--localisation", 300],
        "with vertical localisation": [*members, "--localisation", 300, "--vertical-localisation", 0.3],
        "automatic hybrid": members,
    }
    seconds = np.min([[measure(*command, *more)[0] for more in cases.values()] for _ in range(runs)], axis=0)
    print(f"{len(pd.read_csv(obs))} observations")
    for name, own in zip(cases, seconds, strict=True):
        print(f"{name}: {own:.1f} s, {own / seconds[0]:.2f} times the static")


def scattered(b, names, pressures, count=50_000):
    """Observations of these variables, spread evenly between the ``pressures`` (hPa)."""
    rng = np.random.default_rng(0)
    lon, lat = b.grid.lonlat(rng.uniform(0, b.grid.nx - 1, count), rng.uniform(0, b.grid.ny - 1, count))
    table = pd.DataFrame({"variable": rng.choice(list(names), count), "lat": lat, "lon": lon})
    table["pressure_hpa"] = np.interp(rng.random(count), np.linspace(0, 1, len(pressures)), pressures)
    error = np.where(table["variable"] == "q", 5e-4, 1.0)
    return table.assign(error=error, innovation=error * rng.standard_normal(count))


def arithmetic(b):
    """Seconds for one iteration's transforms and products, in float32, shared between the cores."""
    rng, torus, levels = np.random.default_rng(0), extended_torus([b]), len(b.levels)
    field, block, matrix = (
        rng.random(s, np.float32) for s in (torus.shape, (levels, 4096), (levels, levels))
    )
    with threadpool_limits(1):
        spectral = scipy.fft.rfft2(field)
        each_way = timed(lambda: scipy.fft.rfft2(field), 50) + timed(lambda: scipy.fft.irfft2(spectral), 50)
        products = 2 * 10 * 2 * torus.size / 4096 * timed(lambda: matrix @ block, 50)  # ten blocks, each way
    return (b.layout.size * each_way + products) / core_count()


def iteration(*command):
    """The mean time between the lines on iterations; and the whole command's seconds and peak GiB."""
    seconds, peak = measure(*command, stamps=(stamps := []))
    return (
        np.diff([stamp for stamp, line in stamps if line.startswith("loop 1, iteration")]).mean(),
        seconds,
        peak,
    )


def operational(folder):
    """B at 540x432x87, a command with 50,000 observations, and the further options of each case."""
    files, path = ensemble(folder, **LARGE, members=24), folder / "large.nc"
    if not path.exists():
        bstats.estimate(files, path)
    b = bstats.open_b(path, with_sums=False)
    scattered(b, "tuvq", b.levels.pressure() / 100).to_csv(folder / "obs.csv", index=False)
    command = [*BSTATS, "-v", "analyse", "--b", path, "--background", files[0], "--obs", folder / "obs.csv"]
    command += ["-o", folder / "analysis.grib", "--max-iterations", 12]
    # Only errors that differ from place to place make the automatic choice use the ensemble.
    members = repeated("--ensemble", ensemble(folder, **LARGE, members=20, front=True, seed=1))
    cases = {
        "static": [],
        "Jk": ["--large-scale", files[1], "--v", path, "--jk-truncation", 12],
        "hybrid": [*members, "--localisation", 100],
        "automatic hybrid": [*members, "--save-choice", folder / "choice.yaml"],
        "its kept choice": [*members, "--choice", folder / "choice.yaml"],
    }
    return b, command, cases


def large(folder, runs):
    """The cases take turns, and each one's best counts."""
    b, command, cases = operational(folder)
    found = np.min([[iteration(*command, *more) for more in cases.values()] for _ in range(runs)], axis=0)
    print(f"transforms and products: {arithmetic(b):.2f} s")
    for name, (step, seconds, peak) in zip(cases, found, strict=True):
        ratio = seconds / found[0, 1]
        print(f"{name}: {step:.2f} s an iteration; {seconds:.1f} s, x{ratio:.2f}, {peak:.2f} GiB")


def cores(folder, runs):
    """One core against two."""
    _, command, cases = operational(folder)
    for name in ("static", "Jk", "automatic hybrid"):
        one_against_two(name, partial(measure, *command, *cases[name]), runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["small", "large"])
    parser.add_argument("--runs", type=int, default=3, help="of which the best is taken")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for case in given.cases:
        {"small": small, "large": large, "cores": cores}[case](given.folder, given.runs)
