"""Tuning, in twin experiments whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
import var


@pytest.fixture(scope="module")
def twin(full):
    ensemble = replace(full, levels=3, dates=1)
    flawless = bstats.ErrorStatistics(0, sigma_t=0, sigma_q=0, sigma_lnsp=0)
    truth = replace(ensemble, members=1, statistics=flawless).to_dataset()[["t", "lnsp"]]
    b, backgrounds = (
        bstats.estimate(ensemble.to_dataset(), variables="t"),
        replace(ensemble, members=2, seed=1).to_dataset(),
    )
    return b, [
        (backgrounds.isel(member=n), var.simulate_obs(truth, stations=1200, seed=n).query("variable == 't'"))
        for n in (0, 1)
    ]


def test_repeated_tuning_finds_both_factors(twin):
    b, cases = twin
    wrong, options = replace(b, matrices=b.matrices / 1.7**2), {}
    for _ in range(4):
        tuning = var.tune(
            [
                var.analyse(wrong, x, obs.assign(error=obs["error"] / 0.67), **options).feedback
                for x, obs in cases
            ]
        )
        options = {"rednmc": tuning.rednmc, "sigmao_coef": tuning.sigmao_coef}
    assert options == pytest.approx({"rednmc": 1.7, "sigmao_coef": 0.67}, rel=0.1)


def test_right_errors_pass_every_check(cli, twin, tmp_path):
    b, cases = twin
    results = [var.analyse(b, x, obs, feedback=tmp_path / f"fb{n}.csv") for n, (x, obs) in enumerate(cases)]
    tuning = var.tune(tmp_path / "fb*.csv")
    assert tuning.cost_ratio == pytest.approx(1, abs=3 * (2 / tuning.count) ** 0.5)
    assert tuning.cost_ratio == pytest.approx(
        2 * sum(r.history["J"].iloc[-1] for r in results) / tuning.count, rel=1e-3
    )
    table = tuning.table.query("count > 2000")
    for name, tolerance in (("sigma_o", 0.06), ("sigma_b", 0.12)):
        np.testing.assert_allclose(table[name], table[f"assumed_{name}"], rtol=tolerance)
        np.testing.assert_allclose(table[f"hl_{name}"], table[f"assumed_{name}"], rtol=0.15)
    np.testing.assert_allclose(table["hl_length_km"], 52, rtol=0.25)
    assert len(table) >= 2 and "--rednmc" in cli("tune", *tmp_path.glob("fb*"), "-o", tmp_path / "table.csv")
