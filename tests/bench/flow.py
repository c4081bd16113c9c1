"""What maps, classes and the hybrid gain with no option set, on members that nothing was made from.

    python -m tests.bench.flow FOLDER [synoptic storm front rain] [--folds N]

Each fold keeps two members out. B, maps and perturbations come from the others, and each of the two is once
the truth and once the background. Scores are the change of the analysis RMSE from the static B's, without the
outer 5 points. The WRF ensembles are looked for under BSTATS_DATA; the other two are synthetic.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bstats
import var
from bstats.synthetic.errors import IN_RAIN
from tests.helpers import load
from var.observations.simulate import network, observe

NAMES, STATIONS, RIM = ("u", "v", "t", "q"), 60, 5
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


def experiments(case, training, folder):
    latest = [files[-1] for files in training]
    b, maps, wet = folder / "B.nc", folder / "maps.nc", case in ("storm", "rain")
    bstats.estimate(latest, b, classes="rain" if wet else None)
    bstats.sigmab(latest, maps, b=b, length_scales=False)
    found = {"static": {}, "maps": {"sigma_b": maps}, "hybrid": {"ensemble": latest}}
    if wet:
        classes = {name: folder / f"B.{name}.nc" for name in ("rain", "clear")}
        found["classes"] = {"b_class": classes, "mask": {"rain": "background", "clear": "rest"}}
    return b, found


def squares(b, truth, background, table, options):
    """Two members differ by √2 times one's error, so R is halved."""
    result = var.analyse(
        b, background, table, sigmao_coef=0.5**0.5, first_guess_check=0, tolerance=1e-2, **options
    )
    error = (result._analysed().values - truth.values)[:, RIM:-RIM, RIM:-RIM]
    return {name: np.mean(error[truth.layout[name]] ** 2) for name in NAMES}, result


def soundings(b, truth, background, rng):
    truth, background = load(b, truth), load(b, background)
    spread = np.sqrt(np.mean((truth.values - background.values) ** 2, axis=(1, 2)) / 2)
    return observe(truth, network(truth, STATIONS, rng, spread), rng).assign(time=truth.forecast.valid)


def fold(case, members, number, folder):
    pair, training = members[2 * number :][:2], members[: 2 * number] + members[2 * number + 2 :]
    path, options = experiments(case, training, folder)
    b = bstats.open_b(path, with_sums=False)
    for order, (truth, background) in enumerate((pair, pair[::-1])):
        rng, state = np.random.default_rng([number, order]), load(b, truth[-1])
        table = soundings(b, truth[-1], background[-1], rng)
        for name, more in options.items():
            scores, result = squares(b, state, background[-1], table, more)
            yield scores | {"experiment": name, "reference": "static"}
            if name == "hybrid" and result.localisation:  # The choice does not depend on the observations.
                options[name] = more | as_options(result.localisation)
        if len(truth) > 1 and order == number % 2:
            early, same = soundings(b, truth[0], background[0], rng), {"time": str(state.forecast.valid)}
            both = options["hybrid"] | {"ensemble": [path for files in training for path in files]}
            for name, more in {
                "3D": options["hybrid"] | {"fgat": False},
                "FGAT": options["hybrid"],
                "4D": both,
            }.items():
                yield squares(b, state, background, early, more | same)[0] | {
                    "experiment": name,
                    "reference": "3D",
                }


def as_options(diagnosis):
    return {
        "beta_static": 1 / (1 - diagnosis.weight),
        "localisation": [length / 1e3 for length in diagnosis.localisation.lengths],
        "vertical_localisation": diagnosis.localisation.depth,
        "shift": diagnosis.localisation.shift,
        "ensemble_maps": diagnosis.maps,
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["synoptic", "storm", "front", "rain"])
    parser.add_argument("--folds", type=int, default=8)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for case in given.cases:
        members, rows = members_of(case, given.folder), []
        for number in range(given.folds):
            rows += fold(case, members, number, given.folder)
            means = pd.DataFrame(rows).groupby(["reference", "experiment"], sort=False).mean()
            references = means.loc[[(reference, reference) for reference, _ in means.index]]
            change = 100 * (np.sqrt(means / references.to_numpy()) - 1)
            change = change.assign(mean=change.mean(axis=1)).round(2)
            print(f"{case}, {number + 1} folds: change in %\n{change.to_string()}", flush=True)


if __name__ == "__main__":
    main()
