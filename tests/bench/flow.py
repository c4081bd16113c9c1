"""What maps, classes and the hybrid gain with no option set, on members and dates that B was not made from.

    python -m tests.bench.flow FOLDER [channel synoptic storm front rain] [--folds N] [--plain]

In wrf-channel, B is from three dates, and each of the other three is analysed: its members' mean is the
background. Then the halves change places. Elsewhere each fold keeps two members out. B, maps and
perturbations come from the others, and each of the two is once the truth and once the background.

Scores are the change of the analysis RMSE from the static B's, in which each level of u, v, t and q counts
alike, and the outer 5 points not at all. --plain adds the papers' forms. The WRF ensembles are looked for
under BSTATS_DATA; front and rain are synthetic.
"""

import argparse
import os
import shutil
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
from scipy import stats

import bstats
import var
from bstats.synthetic.errors import IN_RAIN
from tests.helpers import load
from var.observations.simulate import network, observe

NAMES, RIM = ("u", "v", "t", "q"), 5
SYNTHETIC = bstats.SyntheticEnsemble(nx=80, ny=64, levels=4, members=16, dates=1)
QUIET = bstats.ErrorStatistics(0.15, sigma_t=0.08, sigma_q=6e-5, sigma_lnsp=5e-5)  # a tenth of the usual
CONTRASTS = {
    "front": {"front": True, "statistics": QUIET},
    "rain": {
        "rain_fraction": 0.2,
        "statistics": QUIET,
        "rain_statistics": replace(IN_RAIN, lengths=(7, 6, 5, 5)),
    },
}


def members_of(case, folder):
    """For each member its files, the analysis's time last."""
    if case in ("synoptic", "storm"):
        root = Path(os.environ["BSTATS_DATA"], "ensembles", f"wrf-{case}")
        return [sorted(member.iterdir()) for member in sorted(root.glob("m*"))]
    return [[path] for path in replace(SYNTHETIC, **CONTRASTS[case]).write(folder / case)]


def experiments(training, today, folder, plain=False, **classes):
    """B from ``training``, and each experiment's options with the members of ``today``."""
    b, maps = folder / "B.nc", folder / "maps.nc"
    if training:
        bstats.estimate(training, b, **classes)
    bstats.sigmab(today, maps, b=b, length_scales=False)
    found = {"static": {}, "maps": {"sigma_b": maps}, "hybrid": {"ensemble": today}}
    if classes:
        found["classes"] = {"mask": {"rain": "background", "clear": "rest"}}
    if plain:
        bstats.sigmab(today, folder / "spread.nc", b=b, length_scales=False, plain=True)
        forms = found | {"maps": {"sigma_b": folder / "spread.nc"}}
        found |= {f"plain {name}": more | {"plain": True} for name, more in forms.items() if more}
    return b, found


def squares(b, truth, background, table, options):
    """The mean square error of each level of each variable, and the analysis."""
    result = var.analyse(b, background, table, first_guess_check=0, tolerance=1e-2, **options)
    error = (result._analysed().values - truth.values)[truth.layout.rows(NAMES), RIM:-RIM, RIM:-RIM]
    return np.mean(error**2, axis=(1, 2)), result


def soundings(b, truth, background, rng, stations=60, of_pair=True):
    """Their errors are half the background's. Two members differ by √2 sigma_b, so there R is halved."""
    truth, background = load(b, truth), load(b, background)
    spread = np.sqrt(np.mean((truth.values - background.values) ** 2, axis=(1, 2)) / (2 if of_pair else 4))
    table = observe(truth, network(truth, stations, rng, spread), rng).assign(time=truth.forecast.valid)
    return table.assign(error=table["error"] / 2**0.5) if of_pair else table


def scored(b, truth, background, options, rng, of_pair):
    """The squares of each network and experiment. The hybrid's choice does not depend on the network."""
    for stations in (60, 400):
        table = soundings(b, truth, background, rng, stations, of_pair)
        for name, more in options.items():
            scores, result = squares(b, load(b, truth), background, table, more)
            yield stations, name, scores
            if result.localisation:
                options[name] = more | as_options(result.localisation, "plain" in more)


def pair_fold(case, number, folder, plain):
    members = [files[-1] for files in members_of(case, folder)]
    pair, others = members[2 * number :][:2], members[: 2 * number] + members[2 * number + 2 :]
    classes = {"classes": "rain"} if case in ("storm", "rain") else {}
    path, options = experiments(others, others, folder, plain, **classes)
    b = bstats.open_b(path, with_sums=False)
    for order, (truth, background) in enumerate((pair, pair[::-1])):
        yield from scored(b, truth, background, options, np.random.default_rng([number, order]), True)


def mean_file(files, path):
    shutil.copyfile(files[0], path)
    with netCDF4.Dataset(path, "a") as mean:
        sources = [netCDF4.Dataset(file) for file in files]
        for name, variable in mean.variables.items():
            if variable.dtype.kind == "f":
                variable[:] = np.mean([source[name][:] for source in sources], axis=0, dtype=float)
    return path


def channel_fold(case, number, folder, plain):
    """The folds 0 to 2 are the dates on which no form was chosen."""
    root, half = Path(os.environ["BSTATS_DATA"], "ensembles/wrf-channel"), 1 - number // 3
    truths = sorted((root / "truth").iterdir())
    training = [path for other in truths[1 - half :: 2] for path in root.glob(f"members/*/{other.name}")]
    truth = truths[half::2][number % 3]
    today, classes = (
        sorted(root.glob(f"members/*/{truth.name}")),
        {"classes": "rain", "rain_threshold": 0.002},
    )
    path, options = experiments([] if number % 3 else training, today, folder, plain, **classes)
    b, background = bstats.open_b(path, with_sums=False), mean_file(today, folder / "mean.nc")
    yield from scored(b, truth, background, options, np.random.default_rng(number), False)


def as_options(diagnosis, plain=False):
    chosen = diagnosis.localisation
    options = {"beta_static": 1 / (1 - diagnosis.weight), "localisation": [x / 1e3 for x in chosen.lengths]}
    more = {"vertical_localisation": chosen.depth, "shift": chosen.shift, "ensemble_maps": diagnosis.maps}
    return options if plain else options | more | {"maps_by_scale": diagnosis.by_scale}


def changes(folds):
    """The mean change in %, and half the width of its 95% interval over the folds."""
    table = pd.DataFrame(
        [100 * (np.sqrt(fold.div(fold.xs("static", level=1), level=0)) - 1).mean(axis=1) for fold in folds]
    )
    half = stats.t.ppf(0.975, len(table) - 1) * table.sem()
    return pd.DataFrame({"change": table.mean(), "±": half}).drop("static", level=1).unstack(0).round(1)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["channel", "synoptic", "storm", "front", "rain"])
    parser.add_argument("--folds", type=int, default=6)
    parser.add_argument("--plain", action="store_true")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for case in given.cases:
        fold, folds = channel_fold if case == "channel" else pair_fold, []
        for number in range(given.folds):
            rows = list(fold(case, number, given.folder, given.plain))
            index = pd.MultiIndex.from_tuples([row[:2] for row in rows])
            folds.append(pd.DataFrame([row[2] for row in rows], index).groupby(level=[0, 1]).mean())
            print(f"{case}, {number + 1} folds:\n{changes(folds).to_string()}", flush=True)


if __name__ == "__main__":
    main()
