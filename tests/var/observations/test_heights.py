"""Observations by height, geopotential, and screening in ``verify``."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.physics import standard_temperature
from tests.helpers import latlon, whole_state
from var.observations.load import load
from var.observations.operator import ObservationOperator

LEVELS = np.array([300.0, 500, 700, 850, 950])
HEIGHTS = np.array([9164.0, 5574.4, 3012.2, 1457.3, 540.3])  # of those, in ICAO's table


def standard(warmer=0.0):
    """The standard atmosphere over ground at 300 m."""
    t = standard_temperature(100 * LEVELS)[:, None, None] * np.ones((1, 1, 5, 6, 6)) + warmer
    ground = {"sp": 97772.6, "orog": 300.0}
    return latlon(LEVELS, t=t).assign({k: (("lat", "lon"), np.full((6, 6), x)) for k, x in ground.items()})


def test_heights_are_placed_as_in_the_standard_atmosphere():
    rows = pd.DataFrame({"height": [1000, 2000, 4000, 8000, 100, 12000]})
    table, state = (
        load(rows.assign(variable="t", lat=40.5, lon=-3.5, value=270, error=1)),
        whole_state(standard()),
    )
    operator = ObservationOperator(table, state, state.layout)
    np.testing.assert_allclose(operator.pressure[:4], [89874.6, 79495.2, 61640.2, 35599.8], rtol=6e-4)
    assert operator.status.tolist() == ["used"] * 4 + ["below_bottom", "above_top"]


@pytest.mark.parametrize("against", ["obs", "reference"])
def test_a_warm_bias_raises_geopotential_by_the_hypsometric_equation(against):
    table = pd.DataFrame({"pressure_hpa": LEVELS[:4], "value": 9.80665 * HEIGHTS[:4]})
    truth = table.assign(variable="z", lat=40.5, lon=-3.5) if against == "obs" else standard()
    scores = var.verify({"warm": standard(2.0)}, **{against: truth}).query(
        "variable == 'z' and lead_h == 'all'"
    )
    np.testing.assert_allclose(
        scores["bias"][:4], 287.06 * 2 * np.log(977.726 / LEVELS[:4]), rtol=0.07
    )  # 4 m, from few levels


def test_verify_screens_and_is_fair_to_a_bad_experiment(warnings):
    true = float(standard_temperature(np.array(5e4)))
    table = pd.DataFrame({"lat": np.r_[np.linspace(40.1, 41, 8), 40.1], "value": true})
    table.loc[[1, 2, 3], "value"] = -999, true - 30, 2000
    table = table.assign(variable="t", lon=-3.5, pressure_hpa=500)
    scores = var.verify({"good": standard(), "bad": standard(20.0)}, obs=table).query("lead_h == 'all'")
    assert scores["count"].tolist() == [5, 5] and scores["rmse"].tolist() == pytest.approx([0, 20], abs=1e-6)
    assert all(
        f"1 {why}" in warnings[-1] for why in ("missing_value", "first_guess", "duplicate", "impossible")
    )


def test_b_s_mean_temperature_stands_in_for_a_background_that_has_none():
    """Air 25 K warmer than the standard puts a height at a pressure about 5% greater."""
    warm = standard(25.0).assign(q=lambda given: 0 * given["t"])
    noise = np.random.default_rng(0).standard_normal((1, 4, 5, 6, 6))
    b = bstats.estimate(latlon(LEVELS, t=warm["t"].values + 0.1 * noise, q=1e-3 + 1e-4 * noise))
    row = pd.DataFrame(
        [{"variable": "q", "lat": 40.5, "lon": -3.5, "height": 5000, "innovation": 0, "error": 1e-4}]
    )
    true, guessed, by_standard = (
        var.analyse(own, background, row).feedback["pressure_hpa"].item()
        for own, background in (
            (b, warm),
            (b, warm.drop_vars("t")),
            (replace(b, mean_state=None), warm.drop_vars("t")),
        )
    )
    assert guessed == pytest.approx(true, abs=0.1) and true - by_standard > 20
