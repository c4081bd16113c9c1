"""Our 3D-Var against WRFDA's, on one core each: python -m tests.bench.wrfda FOLDER PATH/da_wrfvar.exe

The background is reference/wrf-start under BSTATS_DATA, interpolated to 317x253x50 points. The soundings are
synthetic, and B is prescribed. Both programs read the same background, ob.ascii and be.dat. They reduce the
gradient to 1e-4, and write the analysis as a copy of the background.
"""

import argparse
import os
import re
from pathlib import Path

import netCDF4
import numpy as np
from scipy.interpolate import make_interp_spline

import bstats
from bstats.geometry.wind import rotate
from tests.bench.run import BSTATS, measure
from tests.helpers import load

FINER, LEVELS, SOUNDINGS = 4, 50, 400
TIME, MISSING = "2018-09-17_00:00:00", -888888.0
# Without these, WRFDA spends a quarter of its time in having freed arrays mapped again.
KEEPING_MEMORY = os.environ | {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**33)}


def positions(sizes):
    """For each dimension that changes, its new points as indices of the old."""
    found = {}
    for name in ("west_east", "south_north"):
        count = FINER * (sizes[name] - 1) + 1
        found[name] = np.arange(count) / FINER
        found[f"{name}_stag"] = (np.arange(count + 1) - 0.5) / FINER + 0.5
    full = np.linspace(0, sizes["bottom_top"], LEVELS + 1)
    return found | {"bottom_top_stag": full, "bottom_top": (full[1:] + full[:-1]) / 2 - 0.5}


def interpolated(variable, places):
    values = variable[...]
    for axis, name in enumerate(variable.dimensions):
        if name in places and values.dtype.kind == "i":
            values = values.take(np.rint(places[name]).astype(int), axis)
        elif name in places:
            values = make_interp_spline(np.arange(values.shape[axis]), values, 1, axis=axis)(places[name])
    return np.maximum(values, 0) if variable.name.startswith("Q") else values


def enlarge(source, target):
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(target, "w", format="NETCDF3_64BIT_OFFSET") as new:
        old.set_auto_mask(False)
        places = positions({name: len(dimension) for name, dimension in old.dimensions.items()})
        for name, dimension in old.dimensions.items():
            new.createDimension(name, None if name == "Time" else len(places.get(name, dimension)))
        new.setncatts(old.__dict__ | {"DX": old.DX / FINER, "DY": old.DY / FINER})
        for name in ("west_east", "south_north", "bottom_top"):
            side, count = name.upper().replace("_", "-"), np.int32(len(places[name]))
            new.setncattr(f"{side}_PATCH_END_UNSTAG", count)
            new.setncatts(dict.fromkeys((f"{side}_GRID_DIMENSION", f"{side}_PATCH_END_STAG"), count + 1))
        for name, variable in old.variables.items():
            new.createVariable(name, variable.dtype, variable.dimensions).setncatts(variable.__dict__)
        for name, variable in old.variables.items():
            new[name][:] = interpolated(variable, places)
        new["DNW"][:] = np.diff(new["ZNW"][:])
        new["RDNW"][:] = 1 / new["DNW"][:]
        new["RDX"][:] = new["RDY"][:] = 1 / new.DX


def sounding(number, state, j, i, rng):
    """The lines of ob.ascii for wind and temperature on every other level of a column."""
    levels, metric = np.arange(LEVELS - 4, 6, -2), state.grid.metric
    u, v, t = (state[name][levels, j, i] + rng.standard_normal(levels.size) for name in "uvt")
    u, v = rotate(u, v, -metric.angle[j, i])
    place = "".join(f"{value:12.3f}{'':11}" for value in (metric.lat[j, i], metric.lon[j, i], 0))
    yield f"{'FM-35 TEMP':12} {TIME} {'synthetic':40} {levels.size:6}{place}{'':6}{number:05}"
    yield f"{MISSING:12.3f}{-88:4}{200:7.2f}{MISSING:12.3f}{-88:4}{0.2:7.3f}"
    rows = zip(
        state.pressure[levels, j, i], np.hypot(u, v), np.degrees(np.arctan2(-u, -v)) % 360, t, strict=True
    )
    for pressure, speed, direction, temperature in rows:
        values = pressure, speed, direction, MISSING, temperature, MISSING, MISSING
        cells = [f"{value:12.3f}{-88 * (value == MISSING):4}{1:7.2f}" for value in values]
        yield (" " * 11).join("".join(cells[n : n + 3]) for n in (0, 3, 6))


def write_soundings(state, path):
    rng, (ny, nx) = np.random.default_rng(0), state.grid.shape
    lines = [
        f"TOTAL ={SOUNDINGS:7}, MISS. =-888888.,",
        "EACH  = PRES, SPEED, DIR, HEIGHT, TEMP, DEW PT, HUMID (DATA,QC,ERROR)*LEVELS.",
        "INFO_FMT = (A12,1X,A19,1X,A40,1X,I6,3(F12.3,11X),6X,A5)",
        "SRFC_FMT = (F12.3,I4,F7.2,F12.3,I4,F7.3)",
        "EACH_FMT = (3(F12.3,I4,F7.2),11X,3(F12.3,I4,F7.2),11X,3(F12.3,I4,F7.2))",
        "#" + "-" * 78 + "#",
    ]
    for number in range(SOUNDINGS):
        lines += sounding(number, state, rng.integers(8, ny - 8), rng.integers(8, nx - 8), rng)
    path.write_text("\n".join(lines) + "\n")


def namelist(grid):
    sections = {
        "wrfvar3": "ob_format=2",
        "wrfvar6": "ntmax=300, eps=1e-4",
        "wrfvar7": "cv_options=5",
        "wrfvar18": f"analysis_date='{TIME}.0000'",
        "wrfvar21": "time_window_min='2018-09-16_23:00:00.0000'",
        "wrfvar22": "time_window_max='2018-09-17_01:00:00.0000'",
        "time_control": "start_year=2018, start_month=9, start_day=17, start_hour=0, "
        "end_year=2018, end_month=9, end_day=17, end_hour=0",
        "domains": f"e_we={grid.nx + 1}, e_sn={grid.ny + 1}, e_vert={LEVELS + 1}, "
        f"dx={3e4 / FINER}, dy={3e4 / FINER}",
        "physics": "mp_physics=6, sf_sfclay_physics=1, sf_surface_physics=1, "
        "num_soil_layers=5, num_land_cat=24",
    }
    empty = [*(f"wrfvar{n}" for n in range(1, 23)), "fdda", "dfi_control", "tc", "scm", "dynamics"]
    empty += ["bdy_control", "grib2", "fire", "namelist_quilt", "perturbation"]
    return "".join(f"&{name}\n{text}\n/\n" for name, text in (dict.fromkeys(empty, "") | sections).items())


def prepare(folder, program):
    enlarge(Path(os.environ["BSTATS_DATA"], "reference/wrf-start/wrfinput_d01"), folder / "fg")
    b = bstats.prescribe(folder / "fg", folder / "B.nc")
    bstats.convert(b, folder / "be.dat", to="wrfda", cv=5)
    write_soundings(load(b, folder / "fg"), folder / "ob.ascii")
    (folder / "LANDUSE.TBL").write_bytes((program.parents[2] / "run/LANDUSE.TBL").read_bytes())
    (folder / "namelist.input").write_text(namelist(b.grid))


def changes(folder, name):
    """An analysis less the background, for each of the fields that were observed."""
    with netCDF4.Dataset(folder / name) as analysis, netCDF4.Dataset(folder / "fg") as background:
        return {key: np.ravel(analysis[key][:] - background[key][:]) for key in "UVT"}


def compare(folder, program, runs):
    ours = [*BSTATS, "analyse", "--background", "fg", "--obs", "ob.ascii", "--native", "--workers", 1]
    ours += ["--thinning", "temp=0"]  # as WRFDA keeps every sounding
    commands = {
        "WRFDA": [program],
        "ours, with the B that be.dat came from": [*ours, "--b", "B.nc", "-o", "own.nc"],
        "ours, with be.dat": [*ours, "--b", "be.dat", "-o", "analysis.nc"],
    }
    times, lines = {name: [] for name in commands}, {name: [] for name in commands}
    for _ in range(runs):
        for name, command in commands.items():
            environment = KEEPING_MEMORY if name == "WRFDA" else None
            times[name].append(measure(*command, cwd=folder, stamps=lines[name], env=environment))
    for name, (seconds, peak) in ((name, min(found)) for name, found in times.items()):
        said = "".join(line for _, line in lines[name])
        iterations = re.findall(r"(?:Final:|converged after) +(\d+) iter", said)[-1]
        speed = min(times["WRFDA"])[0] / seconds
        print(f"{name}: {seconds:.1f} s, {iterations} iterations, {peak:.2f} GiB; speed x{speed:.1f}")
    theirs = changes(folder, "wrfvar_output")
    for key, own in changes(folder, "analysis.nc").items():
        size, alike = own.std() / theirs[key].std(), np.corrcoef(own, theirs[key])[0, 1]
        print(f"{key}: our increment is {size:.2f} of its, with a correlation of {alike:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("program", type=Path, help="da_wrfvar.exe, in var/build of WRFDA's own folder")
    parser.add_argument("--runs", type=int, default=3, help="of which the best is taken")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    if not (given.folder / "namelist.input").exists():
        prepare(given.folder, given.program.resolve())
    compare(given.folder, given.program.resolve(), given.runs)
