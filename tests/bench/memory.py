"""Peak memory against the announced need, on synthetic data: python -m tests.bench.memory FOLDER"""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import bstats
import var

SIZE = 96


def measured(label, *arguments):
    command = [sys.executable, "-m", "bstats", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        said, (_, status, usage) = job.stdout.read(), os.wait4(job.pid, 0)
    assert not status, said
    announced = re.search(r"memory: +about ([\d.]+)", said)
    print(f"| {label} | {announced[1] if announced else '-'} | {usage.ru_maxrss / 2**20:.2f} |")


def tiles(folder, count):
    """The options for classes that share the domain in rectangles."""
    j, i = np.indices((SIZE, SIZE))
    across = {2: 2, 20: 5}[count]
    number = i * across // SIZE + across * (j * (count // across) // SIZE)
    for n in range(count):
        xr.DataArray(1.0 * (number == n), dims=("y", "x"), name="mask").to_netcdf(path := folder / f"{n}.nc")
        yield from ("--classes", f"area{n}={path}")


def main(folder):
    for members in (10, 100):
        ensemble, b = folder / f"members{members}", folder / "B.nc"
        files = bstats.SyntheticEnsemble(nx=SIZE, ny=SIZE, levels=8, members=members, dates=1).write(ensemble)
        for count in (2, 20):
            measured(
                f"estimate, {count} classes, {members} members",
                "estimate",
                ensemble,
                "-o",
                b,
                *tiles(folder, count),
            )
        var.simulate_obs(files[1], obs := folder / "obs.csv")
        common = ("analyse", "--b", b, "--background", files[0], "--obs", obs, "-o", folder / "an.grib2")
        measured(f"analyse, automatic hybrid of {members} members", *common, "--ensemble", ensemble)
    measured("analyse, static", *common)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
