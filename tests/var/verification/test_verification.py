"""Verification, and the scores of candidate B."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal, stats

import bstats
import var
from bstats.arrays import diagonal
from bstats.compute.parallel import SERIAL
from bstats.diagnostics.likelihood import NOISE, log_likelihood
from tests import inputs
from tests.helpers import grib_fields, latlon
from var.verification.paired import paired_p_value


def test_significance_allows_for_correlation_in_time():
    series = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((2000, 90)))[:, 30:]
    allowed, naive = (np.mean([paired_p_value(row, flag) < 0.05 for row in series]) for flag in (True, False))
    assert 0.035 < allowed < 0.06 and naive > 0.3
    assert paired_p_value(series[0] + 3) < 0.01
    assert paired_p_value(series[0], False) == pytest.approx(stats.ttest_1samp(series[0], 0).pvalue)


@pytest.fixture(scope="module")
def runs():
    """A truth, and two experiments at two leads, of which the second is better at 500 hPa."""
    noise = np.random.default_rng(0).standard_normal((2, 2, 15, 1, 2, 8, 8))
    truth = latlon(t=np.full(noise.shape[2:], 260.0))
    sizes = {"control": [1, 1], "trial": [0.5, 1]}
    return truth, {
        name: [
            (truth + 0.3 + noise[n, k] * np.reshape(size, (2, 1, 1))).assign_coords(
                step=np.timedelta64(6 * k, "h")
            )
            for k in (0, 1)
        ]
        for n, (name, size) in enumerate(sizes.items())
    }


@pytest.mark.parametrize("against", ["obs", "reference"])
def test_bias_rmse_and_significance(runs, tmp_path, quick_figures, against):
    truth, experiments = runs
    table = (
        truth["t"]
        .to_dataframe("value")
        .reset_index()
        .rename(columns={"level": "pressure_hpa"})
        .assign(variable="t")
    )
    scores = var.verify(experiments, tmp_path, **{against: table if against == "obs" else truth})
    pooled = scores[scores["lead_h"] == "all"].set_index(["experiment", "pressure_hpa"])
    error = np.array([run["t"].sel(level=500) - 260 for run in experiments["trial"]])
    np.testing.assert_allclose(
        pooled.loc["trial", 500][["bias", "rmse"]].astype(float), [error.mean(), np.sqrt(np.mean(error**2))]
    )
    assert pooled.loc["trial", 500]["p_value"] < 0.01 < pooled.loc["trial", 850]["p_value"]
    assert (tmp_path / "rmse_difference.pdf").exists() and len(pd.read_csv(tmp_path / "scores.csv")) == 12


def test_experiments_whose_pressures_differ_are_compared_level_by_level():
    truth, control, trial = (inputs.wrf(t) for t in inputs.T[:3])
    trial["P"] += 50
    scores = var.verify({"control": control, "trial": trial}, reference=truth).query("lead_h == 'all'")
    assert scores["pressure_hpa"].tolist() == [525, 525, 905, 905] and scores["rmse_difference"].notna().all()


def test_rain_scores_on_real_rain(cli, data, tmp_path, quick_figures):
    reference, other = sorted(data("ensembles/wrf-precip").iterdir())[:2]
    cli(
        "verify-rain",
        "--experiment",
        f"a={other}",
        "--reference",
        reference,
        "--thresholds",
        5,
        "--windows",
        11,
        "-o",
        tmp_path,
    )
    events = [
        (grib_fields(path)["tp", "surface", 0] > 5).reshape(154, 169).astype(float)
        for path in (other, reference)
    ]
    f, o = (ndimage.uniform_filter(x, 11)[5:-5, 5:-5] for x in events)
    row = pd.read_csv(tmp_path / "rain_scores.csv").iloc[0]
    assert row["frequency_bias"] == pytest.approx(events[0].sum() / events[1].sum())
    assert row["fss"] == pytest.approx(1 - np.mean((f - o) ** 2) / np.mean(f**2 + o**2))


def test_log_likelihood_of_white_noise():
    sample = bstats.estimate(
        latlon(lat0=0, step=0.01, t=270 + np.random.default_rng(0).standard_normal((1, 20, 2, 40, 40)))
    )
    for factor in (1, 4):
        variance = factor + NOISE
        expected = -(np.log(2 * np.pi * variance) + (1 + NOISE) / variance) / 2
        assert log_likelihood(
            replace(sample, matrices=factor * sample.matrices), sample, SERIAL
        ) == pytest.approx(expected, abs=0.02)


def test_true_b_ranks_first(cli, small, tmp_path):
    training = replace(small, nx=80, ny=64, levels=3, members=8, dates=3, seed=1)
    true = bstats.estimate(training.to_dataset())
    halved = bstats.ErrorStatistics(lengths=tuple(length / 2 for length in training.statistics.lengths))
    unbalanced = np.zeros_like(true.matrices)
    for rows in true.layout.blocks.values():
        unbalanced[:, rows, rows] = true.matrices[:, rows, rows]
    assert (diagonal(unbalanced) == diagonal(true.matrices)).all()
    candidates = {
        "true": true,
        "short": bstats.estimate(replace(training, statistics=halved).to_dataset()),
        "double": replace(true, matrices=4 * true.matrices, moments=None),
        "unbalanced": replace(true, matrices=unbalanced, moments=None),
    }
    for name, b in candidates.items():
        b.save(tmp_path / name)
    replace(training, seed=2, members=4, dates=4).write(tmp_path / "test")
    printed = cli(
        "evaluate",
        tmp_path / "test",
        *(x for name in candidates for x in ("--b", tmp_path / name)),
        "-o",
        tmp_path / "scores.csv",
    )
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert (
        scores["b"].unique().tolist() == [str(tmp_path / name) for name in candidates]
        and "too good" not in printed
    )
    assert scores.groupby("b")["log_likelihood"].first().idxmax().endswith("true")
    for name in ("u", "t", "q"):
        rows = scores[scores["variable"] == name]
        assert rows["analysis_rmse"].argmin() == 0 and rows["p_value"].min() < 0.05


def test_options_are_scored_and_training_members_are_noticed(
    cli, small_b_file, small_files, tmp_path, quick_figures
):
    options = ["--sigma-b", "others", "--cases", 2, "--figures", tmp_path]
    assert "too good" in cli(
        "evaluate", *small_files, "--b", small_b_file, "-o", tmp_path / "scores.csv", *options
    )
    rmse = pd.read_csv(tmp_path / "scores.csv").query("variable == 't'").set_index("b")["analysis_rmse"]
    assert (
        rmse[f"{small_b_file} with sigma-b"] != rmse[str(small_b_file)]
        and (tmp_path / "analysis_error.csv").exists()
    )
