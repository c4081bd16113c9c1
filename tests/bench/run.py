"""Benchmarks of whole processes, on synthetic data: python -m tests.bench.run FOLDER [CASE...]

FOLDER keeps the generated ensembles between runs; the largest case needs 12 GB there.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import scipy.fft
from distributed import LocalCluster
from threadpoolctl import threadpool_limits

import bstats
from bstats.compute.parallel import core_count
from bstats.forecasts.catalogue import scan
from bstats.geometry.transform.lanes.fourier import Fourier, fourier_sums
from tests.bench import packing
from tests.wrfout import write_ensemble

BSTATS = [sys.executable, "-m", "bstats"]
LARGE = {"nx": 540, "ny": 432, "levels": 87, "spacing_km": 4.7}
MEDIUM = {"nx": 150, "ny": 120, "levels": 30}
WRF = {"nx": 300, "ny": 240, "levels": 50, "members": 40, "dates": 1}
RAINY = {"nx": 288, "ny": 240, "levels": 40, "members": 24, "rain_fraction": 0.25}

# A child that is forked from a large parent starts with that parent's peak, so a small process runs it.
WATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
status, seconds = subprocess.call(sys.argv[1:], stdout=sys.stderr), time.perf_counter() - start
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20]))
sys.exit(status)
"""


def measure(*command, stamps=None, **options):
    """Seconds and peak GiB. The list ``stamps`` gets each line that the command prints, after its time."""
    stamps = [] if stamps is None else stamps
    watched = [sys.executable, "-c", WATCH, *map(str, command)]
    with subprocess.Popen(
        watched, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as running:
        stamps += [(time.perf_counter(), line) for line in running.stderr]
        figures = running.stdout.read()
    if running.returncode:
        sys.exit("".join(line for _, line in stamps))
    return json.loads(figures)


def best(options, *command, **more):
    return min(measure(*command, **more) for _ in range(options.runs))


def ensemble(folder, **options):
    path = folder / "-".join(f"{key}{value}" for key, value in {"dates": 1, **options}.items())
    if not (path / ".complete").exists():
        bstats.SyntheticEnsemble(**{"dates": 1, **options}).write(path)
        (path / ".complete").touch()
    return sorted(path.glob("*.grib2"))


def timed(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def limit(path, nx, ny):
    """Seconds on one thread for a member: to read and scale it, to transform it, and for its outer product.

    These are with numpy and scipy; and then with our own kernels, which are quicker.
    """
    sources = [item.source for item in scan(path).forecasts[0].fields.values() if item.kind.of_state]
    rng, rows, reals = np.random.default_rng(0), len(sources), np.pi / 4 * nx * ny  # inside the truncation
    field, block = rng.random((1, ny, nx), np.float32), rng.random((rows, 4096), np.float32)
    ours = partial(fourier_sums, field[0], 0.0, field[0], Fourier.of((ny, nx)))

    def read():
        with path.open("rb", buffering=0) as file:
            for _ in sources:
                values = np.frombuffer(file.read(2 * nx * ny), ">u2").astype(np.float32)
                values *= 0.5
                values += 200

    with threadpool_limits(1):
        product = reals / 4096 * timed(lambda: block @ block.T, 20)
        plain = timed(read), rows * timed(lambda: scipy.fft.rfft2(field), 100), product
        unpacking = timed(lambda: [source.read(compact=True).size for source in sources])
        return plain, (unpacking, rows * timed(ours, 100), product)


def stolen():
    """Seconds for which a virtual machine's host has kept its cores waiting, summed over them."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def speed(folder, options):
    """The limit is timed before every run, and the best of each is taken."""
    files, output = ensemble(folder, **LARGE, members=24), folder / "large.nc"
    commands = {
        "command": [*BSTATS, "estimate", *files, "-o", output],
        "Python": [
            sys.executable,
            "-c",
            "import bstats, sys; bstats.estimate(sys.argv[2:], sys.argv[1])",
            output,
            *files,
        ],
    }
    limits, runs = [], {name: [] for name in commands}
    for _ in range(options.runs):
        for name, command in commands.items():
            limits.append(limit(files[0], 540, 432))
            before = stolen()
            runs[name].append(measure(*command))
            print(f"{name}: {runs[name][-1][0]:.1f} s; the host took {stolen() - before:.1f} core seconds")
    parts = np.min(limits, axis=0)
    plain, ours = 24 * parts.sum(axis=1) / core_count()
    print("a member: read {:.2f} s, transform {:.2f} s, product {:.2f} s;".format(*parts[0]), end=" ")
    print(f"the limit is {plain:.1f} s, or {ours:.1f} s with our kernels")
    for name, (seconds, peak) in ((name, min(found)) for name, found in runs.items()):
        print(f"{name}: {seconds:.1f} s, {seconds / plain:.2f} limits ({seconds / ours:.2f}), {peak:.2f} GiB")
    few = best(options, *BSTATS, "estimate", *files[:6], "-o", folder / "six.nc")[0]
    further = (min(runs["command"])[0] - few) / 18
    print(f"each further member: {further:.2f} s, {further / (plain / 24):.2f} limits")


def anew(output, *words):
    """Measure a command whose output is large."""
    output.unlink(missing_ok=True)
    os.sync()  # or the last run's gigabytes are written during this one
    return measure(*BSTATS, *words, "-o", output)


def maps(folder, options):
    """``sigmab`` against ``estimate``, for six members at operational size. The commands take turns."""
    files, b, output = ensemble(folder, **LARGE, members=24)[:6], folder / "six.nc", folder / "maps.nc"
    cases = {"estimate": (b, "estimate"), "sigmab": (output, "sigmab")}
    for more in (["--no-length-scales"], ["--no-leave-out"], ["--b", b]):
        cases[f"sigmab {more[0]}"] = (output, "sigmab", *more)
    runs = {name: [] for name in cases}
    for _ in range(options.runs):
        for name, words in cases.items():
            runs[name].append((*anew(*words, *files), words[0].stat().st_size / 1e9))
    for name, (seconds, peak, size) in ((name, min(found)) for name, found in runs.items()):
        ratio = seconds / min(runs["estimate"])[0]
        print(f"{name}: {seconds:.1f} s, x{ratio:.2f}, {peak:.2f} GiB; {size:.1f} GB", flush=True)
    output.unlink()


def cores(folder, options):
    """One core against two, and from that the serial share and a projection by Amdahl's law."""
    large, wrf = ensemble(folder, **LARGE, members=24), wrfouts(folder)
    cases = {
        "estimate": ["estimate", *large],
        "estimate of deflated wrfout": ["estimate", *packing.deflated(wrf, folder / "deflated")],
        "sigmab": ["sigmab", *large[:6]],
    }
    for name, words in cases.items():
        one_against_two(name, partial(anew, folder / "cores.nc", *words), options.runs)
    (folder / "cores.nc").unlink()


def one_against_two(name, run, runs):
    """``run`` measures a command with further words."""
    one, two = np.min([[run("--workers", n)[0] for n in (1, 2)] for _ in range(runs)], axis=0)
    serial = np.clip(2 * two / one - 1, 0, 1)
    print(
        f"{name}: {one:.1f} s and {two:.1f} s, x{one / two:.2f}; serial share {serial:.0%}; "
        f"projected on 32 cores x{1 / (serial + (1 - serial) / 32):.1f}",
        flush=True,
    )


def cluster(folder, _):
    """The bytes that pass between the processes of a cluster on loopback, where nothing else may run."""
    files, output = ensemble(folder, **LARGE, members=24), folder / "cluster.nc"
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "memory_limit": 0}
    for workers in (2, 8):
        with LocalCluster(n_workers=workers, **local) as running:
            for command, members in (("estimate", files), ("sigmab", files[:6])):
                before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
                anew(output, command, *members, "--scheduler", running.scheduler_address)
                moved = (psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before) / 1e6
                print(
                    f"{command}, {workers} workers: {moved:.0f} MB, or {moved / len(members):.0f} for each "
                    f"member of {members[0].stat().st_size / 1e6:.0f} MB",
                    flush=True,
                )
    output.unlink()


def compressed(folder, options):
    """What compression adds to an estimate, against decoding every field once on one thread."""
    grib, wrf = ensemble(folder, **RAINY), wrfouts(folder)
    cases = {
        "CCSDS": (grib, packing.repacked(grib, folder / "ccsds", "grid_ccsds"), packing.decode_grib),
        "complex": (grib, packing.repacked(grib, folder / "complex", packing.COMPLEX), packing.decode_grib),
        "deflated wrfout": (wrf, packing.deflated(wrf, folder / "deflated"), packing.decode_wrfout),
    }
    plain = {
        files[0]: best(options, *BSTATS, "estimate", *files, "-o", folder / "B.nc")[0]
        for files in (grib, wrf)
    }
    for name, (originals, files, decode) in cases.items():
        bare = len(files) * timed(partial(decode, files[0]))
        seconds, peak = best(options, *BSTATS, "estimate", *files, "-o", folder / "B.nc")
        added = seconds - plain[originals[0]]
        print(
            f"{name}: {seconds:.1f} s, {peak:.2f} GiB; {added:.1f} s more than uncompressed, which is "
            f"{added / bare:.2f} of bare decoding on one thread ({bare:.1f} s)"
        )


def wrfouts(folder):
    synthetic = bstats.SyntheticEnsemble(**WRF)
    return sorted((folder / "wrfout").glob("wrfout*")) or write_ensemble(synthetic, folder / "wrfout")


def peer(folder, options):
    if options.gen_be is None:
        sys.exit("The peer case needs --gen-be, the path of WRFDA's gen_be_v3 program.")
    synthetic = bstats.SyntheticEnsemble(**WRF)
    files = wrfouts(folder)
    ours, _ = best(options, *BSTATS, "estimate", *files, "-o", folder / "wrf.nc")
    alone, _ = best(options, *BSTATS, "estimate", *files, "-o", folder / "wrf.nc", "--workers", 1)

    def gen_be(work, names, modes):
        Path(work, "flist.txt").write_text("".join(f"{path.absolute()}\n" for path in files))
        switches = f"do_pert_calc=.true., do_slen_calc=.true., slen_opt=2, do_eof_transform=.{modes}."
        text = (
            f"&gen_be_nml nc_list_file='flist.txt', be_method='ENS', varnames={names}, {switches} "
            "/\n&ens_nml nens=40 /\n"
        )
        Path(work, "namelist.gen_be_v3").write_text(text)
        return measure(options.gen_be.absolute(), cwd=work, env=os.environ | {"OMP_NUM_THREADS": "1"})[0]

    with tempfile.TemporaryDirectory(dir=folder) as work:
        theirs = min(gen_be(work, "'PSI','CHI_U','T_U','RH','PSFC_U'", "true") for _ in range(options.runs))
        gen_be(work, "'T','U'", "true")
        found = bstats.diagnose(folder / "wrf.nc")
        for name in "tu":
            variance = np.loadtxt(Path(work, f"Bv_{name.upper()}.txt"), usecols=2)[::-1] * 40 / 39
            length = (
                np.frombuffer(
                    Path(work, f"be_{name.upper()}.dat").read_bytes()[-4 - 8 * WRF["levels"] : -4], ">f8"
                )
                * 1e4
            )
            ratios = found["sigma_b"][name].values ** 2 / variance
            print(
                f"{name}: our variance over its unbiased one {ratios.min():.4f} to {ratios.max():.4f}; "
                "median length-scale",
                end=" ",
            )
            print(
                f"ours {np.median(found['length_scale'][name]) / 1e3:.1f} km, its "
                f"{np.median(length) / 1e3:.1f} km"
            )
    print(f"true length-scale of t: {float(synthetic.truth()['length_scale']['t'][0]) / 1e3:.1f} km")
    print(
        f"gen_be_v3 cv5, 1 core: {theirs:.1f} s; ours, {core_count()} cores: {ours:.1f} s "
        f"({theirs / ours:.1f}x); 1 core: {alone:.1f} s"
    )


def baseline(folder, _):
    files = ensemble(folder, **MEDIUM, members=40)
    ours = measure(*BSTATS, "estimate", *files, "-o", folder / "medium.nc")
    theirs = measure(sys.executable, Path(__file__).with_name("baseline.py"), *files)
    print(
        f"script {theirs[0]:.1f} s, {theirs[1]:.2f} GiB; ours {ours[0]:.1f} s, {ours[1]:.2f} GiB: "
        f"{theirs[0] / ours[0]:.1f}x"
    )


def scaling(folder, _):
    files = ensemble(folder, **MEDIUM, members=20, dates=10)
    for command, few, many in (
        ("estimate", files[:20], files),
        ("sigmab", files[:4], files[:20]),
        ("sigmab", files[:20], files[:100]),
    ):
        options = ["--b", folder / "estimate.nc"] * (command == "sigmab")
        a, b = (
            measure(*BSTATS, command, *part, *options, "-o", folder / f"{command}.nc") for part in (few, many)
        )
        print(
            f"{command}, {len(few)} to {len(many)} forecasts: time x{b[0] / a[0]:.2f}, memory "
            f"x{b[1] / a[1]:.2f} ({b[1]:.2f} GiB)"
        )


def classes(folder, options):
    files = ensemble(folder, **RAINY)
    a, b = (
        best(options, *BSTATS, "estimate", *files, "-o", folder / "classes.nc", *more)
        for more in ([], ["--classes", "rain"])
    )
    print(
        f"plain {a[0]:.1f} s, {a[1]:.2f} GiB; with classes: time x{b[0] / a[0]:.2f}, memory "
        f"x{b[1] / a[1]:.2f}"
    )


def huge(folder, _):
    files = ensemble(folder, nx=1440, ny=1536, levels=90, spacing_km=1.3, members=3)
    print(
        "3 members at 1440x1536x90: {:.0f} s, {:.2f} GiB".format(
            *measure(*BSTATS, "estimate", *files, "-o", folder / "huge.nc")
        )
    )
    (folder / "huge.nc").unlink()


def startup(_, __):
    print(f"bstats --help: {min(measure(*BSTATS, '--help')[0] for _ in range(5)):.2f} s")


EVERY = (startup, speed, maps, cores, cluster, compressed, peer, baseline, scaling, classes, huge)
CASES = {case.__name__: case for case in EVERY}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--gen-be", type=Path, help="the path of WRFDA's gen_be_v3 program")
    parser.add_argument("--runs", type=int, default=3, help="of which the best is taken")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases or CASES:
        print(f"== {name}", flush=True)
        CASES[name](arguments.folder, arguments)
