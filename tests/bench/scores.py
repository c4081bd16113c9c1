"""The ETKF's spread against the analysis's error, and the size of the paired test.

python -m tests.bench.scores etkf "$BSTATS_DATA/ensembles/wrf-synoptic" 200
python -m tests.bench.scores paired
"""

import sys
import tempfile
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import signal

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.forecasts.catalogue import Catalogue, scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from var.verification.paired import paired_p_value

NAMES, INNER = ("u", "v", "t", "q"), np.s_[..., 5:-5, 5:-5]


def etkf(folder, km, truths=3):
    """Members 5 to 7 are truths. The others give B and the ensemble; their mean is the background."""
    every = scan(folder).forecasts
    every = [forecast for forecast in every if forecast.lead == every[-1].lead]
    every = every[:4] + every[4 + truths :] + every[4 : 4 + truths]
    settings = [(None, 0), (float(km), 0), (float(km), "auto")]  # localisation and relaxation
    members, selection = Catalogue(every[:-truths]), select(Catalogue(every))
    states = [State.load(forecast, selection, SERIAL) for forecast in every]
    mean = replace(states[0], values=np.mean([state.values for state in states[:-truths]], axis=0))
    b, errors, spreads = bstats.estimate(members), [], {setting: [] for setting in settings}
    with tempfile.TemporaryDirectory() as scratch:
        for seed, truth in enumerate(states[-truths:]):
            table, path = (
                var.simulate_obs(Catalogue([truth.forecast]), stations=60, seed=seed),
                f"{scratch}/a.nc",
            )
            feedback = var.analyse(b, mean.as_dataset("Mean"), table, path, ensemble=members).feedback
            analysis = xr.load_dataset(path)
            errors.append([np.mean((analysis[name].values - truth[name])[INNER] ** 2) for name in NAMES])
            for (length, share), found in spreads.items():
                paths = var.etkf(
                    members, path, feedback, f"{scratch}/m", localisation=length, rtps=share
                ).paths
                files = [xr.load_dataset(one) for one in paths]
                found.append(
                    [np.var([f[name] for f in files], axis=0, ddof=1)[INNER].mean() for name in NAMES]
                )
    for setting, found in spreads.items():
        print(setting, *NAMES, np.sqrt(np.sum(found, 0) / np.sum(errors, 0)).round(2))
        print("  each truth:", *np.sqrt(np.divide(found, errors)).round(2))


def paired(repeats=10_000):
    """The share of autoregressive series of mean zero that are called significant at 5%."""
    rng = np.random.default_rng(1)
    for count in (10, 20, 30, 60, 120):
        sizes = {}
        for lag in (0, 0.4, 0.7, 0.9):
            series = signal.lfilter([1], [1, -lag], rng.standard_normal((repeats, count + 100)))[:, 100:]
            sizes[lag] = f"{np.mean([paired_p_value(row) < 0.05 for row in series]):.1%}"
        print(count, sizes)


if __name__ == "__main__":
    {"etkf": etkf, "paired": paired}[sys.argv[1]](*sys.argv[2:])
