"""Errors against the truth, and twin experiments: python -m tests.bench.accuracy"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import bstats
import var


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
        b = bstats.estimate(dataset, classes="rain", mask_correction=corrected)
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


def wrf(folder):
    """B from 10 members, and twin experiments between the other 6."""
    for pattern in ("wrf-synoptic/*/*12:00:00", "wrf-storm/*/wrfout*"):
        files = sorted(Path(folder, "ensembles").glob(pattern))
        scores = var.evaluate(files[10:], {"B": bstats.estimate(files[:10])}, cases=6, stations=60)
        print(pattern, (scores["analysis_rmse"] / scores["background_rmse"]).round(3).tolist())


def twin(ensemble, candidates, experiments):
    scores = var.evaluate(ensemble.to_dataset(), candidates, experiments=experiments, cases=8)
    scores["left"] = scores["analysis_rmse"] / scores["background_rmse"]
    print(scores.pivot(index="b", columns="variable", values="left").round(3))


def classes_and_maps():
    ensemble = bstats.SyntheticEnsemble(levels=6, members=12, dates=4, rain_fraction=0.25, front=True)
    b = bstats.estimate(replace(ensemble, seed=1).to_dataset(), classes="rain")
    classes = {
        "b_class": {"rain": b.classes["rain"]},
        "mask": {"rain": "background"},
    }
    twin(
        ensemble,
        {"B": b, "clear air": b.classes["clear"]},
        {"rain class": classes, "maps": {"sigma_b": "others"}},
    )


def hybrid():
    ensemble = bstats.SyntheticEnsemble(nx=96, ny=80, levels=6, members=12, dates=4, front=True)
    ensemble = replace(
        ensemble, statistics=bstats.ErrorStatistics(0.6, sigma_t=0.32, sigma_q=2.4e-4, sigma_lnsp=2e-4)
    )
    b = bstats.estimate(replace(ensemble, seed=1).to_dataset())
    choices = [(2, km) for km in (40, 80, 160, 320, "auto")] + [(11, "auto"), (np.inf, "auto")]
    twin(
        ensemble,
        {"B": b},
        {
            f"beta {beta}, {km} km": {"ensemble": "others", "beta_static": beta, "localisation": km}
            for beta, km in choices
        },
    )


if __name__ == "__main__":
    against_truth()
    hard_truths()
    classes_and_maps()
    hybrid()
    if "BSTATS_DATA" in os.environ:
        wrf(os.environ["BSTATS_DATA"])
