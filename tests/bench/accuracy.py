"""The measured figures of docs/accuracy.md: python -m tests.bench.accuracy [PART...]

The part ``wrf`` needs BSTATS_DATA.
"""

import logging
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import bstats
import var
from bstats.covariance.resample import extended_torus, resampled
from bstats.diagnostics import spectral
from bstats.diagnostics.sampling import Sampling
from tests.estimation import test_balance, test_model_errors
from tests.helpers import latlon
from tests.maps.test_sigmab import smooth_noise


def errors(label, b, truth):
    """The largest error over the levels: per cent, or for explained variance a difference."""
    found = bstats.diagnose(b)
    for group in ("sigma_b", "length_scale", "explained_variance"):
        worst = {}
        for name, values in truth[group].data_vars.items():
            error = np.ravel(found[group][name].values - values.values)
            error = error if group == "explained_variance" else 100 * error / values.values.ravel()
            worst[name] = error[np.abs(error).argmax()]
        print(f"{label}, {group}:", ", ".join(f"{name} {value:+.2g}" for name, value in worst.items()))


def against_truth():
    plain = bstats.SyntheticEnsemble(levels=8)
    errors("homogeneous", bstats.estimate(plain.to_dataset()), plain.truth())
    showers = replace(plain, rain_fraction=0.25)
    dataset = showers.to_dataset()
    for corrected in (True, False):
        b = bstats.estimate(dataset, classes="rain", mask_correction=corrected, leave_out=False)
        for name in ("rain", "clear"):
            errors(f"{name}, {corrected=}", b.classes[name], showers.truth(rain=name == "rain"))


def hard_truths():
    geostrophic = bstats.GeostrophicErrors
    for label, options in {
        "geostrophic, 40S": {"statistics": geostrophic(sigma_t_u=0.1, lengths=(7, 5, 5, 4)), "lat": -40},
        "k^-5/3": {"statistics": geostrophic(slope=5 / 3, lengths=(4, 4, 4, 4))},
        "k^-3": {"statistics": geostrophic(slope=3, lengths=(6, 4, 4, 4))},
        "rim of 8": {"rim": 8},
    }.items():
        ensemble = bstats.SyntheticEnsemble(levels=8, **options)
        errors(label, bstats.estimate(ensemble.to_dataset()), ensemble.truth())


def intervals():
    """How often the 95% intervals of t hold the truth, in 200 ensembles."""
    statistics, hits = bstats.GeostrophicErrors(slope=5 / 3, lengths=(4, 4, 4, 4)), []
    for seed in range(200):
        ensemble = bstats.SyntheticEnsemble(
            nx=40, ny=32, levels=2, members=3, dates=6, statistics=statistics, seed=seed
        )
        b, truth = bstats.estimate(ensemble, variables="t", rim=0, workers=1), ensemble.truth()
        found = Sampling(b).intervals(spectral.sigma_b(b), spectral.length_scale(b))
        true = [truth[group]["t"].values for group in ("sigma_b", "length_scale")]
        hits.append(
            [(x["t"].values[0] < t) & (t < x["t"].values[1]) for x, t in zip(found, true, strict=True)]
        )
    print("intervals of sigma_b and length-scales cover", np.mean(hits, axis=(0, 2)))


def maps():
    quickly = {"length_scales": False, "leave_out": False}
    y, x = np.mgrid[:120, :144]
    sigma = 1 + 0.5 * np.sin(x / 14) * np.cos(y / 17)
    dataset = latlon(lat0=0, step=0.1, t=270 + sigma * smooth_noise((1, 10, 2, 120, 144), (3, 3)))
    raw, filtered = (
        bstats.sigmab(dataset, filter=kind, **quickly)["t"].values for kind in ("none", "optimal")
    )
    print("filtered over raw error", np.sqrt(np.mean((filtered - sigma) ** 2) / np.mean((raw - sigma) ** 2)))

    ensemble = test_balance.ENSEMBLE
    dataset = ensemble.to_dataset()
    found = bstats.sigmab(dataset, b=bstats.estimate(dataset), filter="none", **quickly)["t_u"]
    variance = ((found / ensemble.truth()["sigma_b"]["t_u"]) ** 2).mean(["time", "level"]).values
    edge = np.pad(np.zeros(np.subtract(variance.shape, 10), bool), 5, constant_values=True)
    print(
        "t_u over its truth, inside and at the edge", np.sqrt([variance[~edge].mean(), variance[edge].mean()])
    )


def _slopes(b, others, own):
    """``own`` are the deviations of the members that B was made from."""
    ways, agreement = (test_model_errors.modelled, test_model_errors.counted), test_model_errors.agreement
    wide = resampled(b, extended_torus([b]))
    circling = ([test_model_errors.circling(way, wide, others, n) for n in (2, 4, 6, 8)] for way in ways)
    print("  wind that circles t", agreement(*circling)[0])
    for pair in ("tt", "qq", "qt"):
        print(" ", pair, agreement(*test_model_errors.at_a_distance(b, others, *pair))[0])
    counts = (test_model_errors.at_a_distance(b, members, "q", "t")[1] for members in (own, others))
    print("  qt, as counted in B's own members", agreement(*counts)[0])


def _classes(files):
    for name, b in bstats.estimate(files, classes="rain", leave_out=False).classes.items():
        tree = bstats.diagnose(b)
        low = tree["sigma_b"]["pressure"] > 300e2
        for group, fields in (
            ("length_scale", "t q"),
            ("sigma_b", "vo d t q"),
            ("explained_variance", "q t"),
        ):
            means = {f: tree[group][f].where(low).mean("level").values for f in fields.split()}
            print(" ", name, group, means)


def wrf():
    """B from 10 members, against the other 6; and rain against clear air."""
    for pattern in ("wrf-synoptic/*/*12:00:00", "wrf-storm/*/wrfout*"):
        files = sorted(Path(os.environ["BSTATS_DATA"], "ensembles").glob(pattern))
        b, others = test_model_errors.split(files)
        scores = var.evaluate(files[10:], {"B": b}, cases=6, stations=60)
        left = scores["analysis_rmse"] / scores["background_rmse"]
        print(pattern, dict(zip(scores["variable"], left.round(3), strict=True)))
        _slopes(b, others, test_model_errors.deviations(b, files[:10]))
    _classes(files)


def edges():
    """How much of an increment reaches the eastern edge, from wind observed at the western one."""
    folder = Path(os.environ["BSTATS_DATA"])
    for name, differences in (("series/arome-arctic", "lagged"), ("ensembles/era5-eda-brazil.nc", "members")):
        b = bstats.estimate(folder / name, differences=differences)
        lon, lat = map(float, b.grid.lonlat(0.5, b.grid.ny // 2))
        for field in "uv":
            size = abs(var.single_obs(b, folder / name, variable=field, lat=lat, lon=lon).increment[field])
            print(name, field, float(size.isel(x=-1).max() / size.max()))


if __name__ == "__main__":
    logging.getLogger("bstats").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (against_truth, hard_truths, wrf, maps, intervals, edges)}
    for name in sys.argv[1:] or parts:
        parts[name]()
