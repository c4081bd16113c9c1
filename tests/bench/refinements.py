"""What each refinement of our estimator gains: python -m tests.bench.refinements [NAME...]

Each is taken out in turn, and the rest is scored. It needs BSTATS_DATA, and prints the table of
docs/refinements.md.
"""

import logging
import os
import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np

import bstats
import var
from bstats.constants import CONSTANTS
from bstats.covariance.sums import variances
from bstats.diagnostics import spectral
from bstats.estimation.shrunk import pooling, psi
from bstats.geometry.spectral import OUTER_REGIONS
from tests.estimation import test_balance

ENSEMBLES = Path(os.environ["BSTATS_DATA"], "ensembles")


def step(name, substitute):
    """Put another function in the place of one step of the estimator."""
    return mock.patch(f"bstats.estimation.shrunk.{name}", substitute)


def unchanged(first, *_):
    return first


def constants(**values):
    return mock.patch.dict(vars(CONSTANTS), values)


def options(**values):
    return mock.patch("bstats.estimate", partial(bstats.estimate, **values))


def without_difference(correlations, weight, with_mixture=psi.with_mixture):
    rows = slice(weight.shape[-1], 2 * weight.shape[-1])
    mixed = with_mixture(correlations, weight)
    mixed[..., rows, :] = mixed[..., :, rows] = 0
    return mixed


def own_verticals(parts, kernels, values, *rest, vertical_correlations=pooling.vertical_correlations):
    return vertical_correlations(parts, kernels, 1e12 * values, *rest)


def from_vorticity(seen, true, layout, torus):
    return true[:-OUTER_REGIONS, layout["psi"]] / torus.moment(4)[1:, None]


def unbalanced_beyond(*arguments, **keywords):
    return bstats.B(*arguments, **keywords | {"balanced_beyond": False})


WITHOUT = {
    "nothing": nullcontext(),
    "rim": options(rim=0),
    "taper": constants(taper_fraction=1e-9),
    "mask correction": options(mask_correction=False),
    "psi as a predictor": step("psi.psi_weights", lambda _, rows, bands: np.zeros((len(bands), rows.levels))),
    "second predictor": step("psi.with_mixture", without_difference),
    "psi in the spectra": step("spectra._stream_function", from_vorticity),
    "unmixing": constants(unmixing_steps=0),
    "smoothing": constants(unmixing_smoothing=0),
    "unmixing of shares": step("correlations.unmixed_shares", unchanged),
    "calibration": step("spectra.calibrated", unchanged),
    "tilt": constants(steepest_tilt=0),
    "wind's lift": constants(largest_lift=0, deepest_cut=0),
    "outer waves": step("spectra._outer_variances", lambda _, grid, *__: np.zeros((2, len(grid.variance)))),
    "uncrossing": step("spectra._uncrossed", unchanged),
    "mean wind's shift": constants(largest_wind_shift=0),
    "pooling": step("correlations._borrowing", lambda _, kernels, *__: kernels[0]),
    "vertical pooling": step("pooling.vertical_correlations", own_verticals),
    "cap on pooling": constants(prior_values=1e12),
    "ridge": constants(penalties=(1e-6,)),
    "localisation": step("ridge.vertical_tapers", lambda distance: np.ones((1, *distance.shape))),
    "refit": step("ridge._sizes", lambda regression, *_: np.ones((2, *regression.shape[:-1]))),
    "balance beyond": mock.patch("bstats.estimation.covariance.B", unbalanced_beyond),
    "all (plain)": options(plain=True),
}


def wrf_cases():
    """For each case, the forecasts that B is made from and those that it is scored on."""
    storm = sorted(ENSEMBLES.glob("wrf-storm/*/wrfout*"))
    synoptic = sorted(ENSEMBLES.glob("wrf-synoptic/*/*12:00:00"))
    dates = sorted({path.name for path in ENSEMBLES.glob("wrf-channel/members/*/*")})
    channel = [sorted(ENSEMBLES.glob(f"wrf-channel/members/*/{date}")) for date in dates]
    return {
        "storm": (storm[:10], storm[10:]),
        "synoptic": (synoptic[:10], synoptic[10:]),
        "channel": ([path for members in channel[:4] for path in members], channel[5][:6]),
        "channel, 4 members": (channel[0][:4], channel[5][:6]),
    }


def analysis_errors(candidates, others):
    """For each B, the geometric mean over u, v, t and q of the analysis's RMSE."""
    scores = var.evaluate(others, candidates, cases=6, stations=100, rim=5)
    scores = scores[scores["variable"].isin(["u", "v", "t", "q"])]
    return np.exp(np.log(scores["analysis_rmse"]).groupby(scores["b"]).mean())


def spread_error(b):
    """Of sigma_b of u, v, t and q against the sample's spread on the grid points, in per cent."""
    counted = np.sqrt(variances(b.moments.totals(), b.torus)[0])
    found = spectral.sigma_b(b)
    return rms([found[name].values / counted[b.layout.measured[name]] - 1 for name in "uvtq"])


def rms(errors):
    """In per cent."""
    return 100 * np.sqrt(np.mean([np.mean(np.square(error)) for error in errors]))


@cache
def synthetic_truths():
    """Ensembles with known statistics, as datasets: homogeneous ones, some with rain, and a deep one."""
    usual, geostrophic = bstats.SyntheticEnsemble(nx=96, ny=80, levels=6, dates=2), bstats.GeostrophicErrors
    homogeneous = [
        usual,
        replace(usual, rim=8),
        replace(usual, statistics=geostrophic(slope=5 / 3, lengths=(2, 2, 2, 2))),
        replace(usual, statistics=geostrophic(slope=3, lengths=(6, 4, 4, 4))),
        test_balance.ENSEMBLE,
    ]
    shallow = bstats.ErrorStatistics(lengths=(4, 4, 4, 4), depth=0.1)
    deep = bstats.SyntheticEnsemble(nx=48, ny=40, levels=20, members=8, dates=1, statistics=shallow)
    showers = [replace(usual, rain_fraction=0.25), replace(usual, rain_fraction=0.05, cell_scale=6, seed=1)]
    groups = [[(one, one.to_dataset()) for one in group] for group in (homogeneous, showers, [deep])]
    cells = replace(test_balance.ENSEMBLE, rain_fraction=0.15, cell_scale=1.5, statistics=usual.statistics)
    groups[1].append((test_balance.ENSEMBLE, groups[0][-1][1].assign(rwmr=cells.to_dataset()["rwmr"])))
    return groups


def truth_errors(pairs):
    """Of sigma_b and length-scales in per cent, and of explained variances in points, for (B, truth)."""
    errors = {"sigma_b": [], "length_scale": [], "explained_variance": []}
    for b, truth in pairs:
        found = {"sigma_b": spectral.sigma_b(b), "length_scale": spectral.length_scale(b)}
        found["explained_variance"] = spectral.explained_variance(b)[0]
        for group, own in errors.items():
            for name, true in truth[group].data_vars.items():
                error = found[group][name].values - true.values
                own.append(error if group == "explained_variance" else error / true.values)
    return [rms(own) for own in errors.values()]


def synthetic_errors():
    homogeneous, showers, [(deep, dataset)] = synthetic_truths()
    whole = [(bstats.estimate(data), one.truth()) for one, data in homogeneous]
    classes = [
        (b, one.truth(rain=name == "rain" and one.rain_fraction > 0))
        for one, data in showers
        for name, b in bstats.estimate(data, classes="rain", leave_out=False).classes.items()
        if name in ("rain", "clear")
    ]
    b = bstats.estimate(dataset)
    log_p = np.log(b.levels.pressure())
    true = np.exp(-np.abs(log_p[:, None] - log_p) / deep.statistics.depth)
    vertical = rms([spectral.vertical_correlation(b)[0][name].values - true for name in ("vo", "t", "q")])
    return [*truth_errors(whole), *truth_errors(classes), vertical]


def main(names):
    cases, on_truths = wrf_cases(), {}
    on_wrf = {case: {} for case in cases}
    for name in dict.fromkeys(["nothing", *names]):
        with WITHOUT[name]:
            on_truths[name] = synthetic_errors()
            for case, (own, _) in cases.items():
                on_wrf[case][name] = bstats.estimate(own)
    rmse = {case: analysis_errors(on_wrf[case], others) for case, (_, others) in cases.items()}
    for name, errors in on_truths.items():
        changes = [f"{100 * (one[name] / one['nothing'] - 1):+.2f}" for one in rmse.values()]
        spread = np.mean([spread_error(candidates[name]) for candidates in on_wrf.values()])
        print("|", " | ".join([name, *changes, *(f"{error:.1f}" for error in [spread, *errors])]), "|")


if __name__ == "__main__":
    logging.getLogger("bstats").setLevel(logging.ERROR)
    main(sys.argv[1:] or WITHOUT)
