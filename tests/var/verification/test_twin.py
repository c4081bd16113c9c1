"""What ``evaluate`` scores, where, and on which workers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import bstats
import var
from bstats.errors import InputError
from tests.helpers import plane

ENSEMBLE = bstats.SyntheticEnsemble(nx=20, ny=16, levels=2, members=6, dates=1)


@pytest.fixture(scope="module")
def training():
    return ENSEMBLE.to_dataset()[["t", "q", "ap", "b"]]


@pytest.fixture(scope="module")
def b(training):
    return bstats.estimate(training, variables="t")


@pytest.fixture(scope="module")
def others():
    """Of the same date and numbers. It rains in the west of the odd members, which are the backgrounds."""
    data = replace(ENSEMBLE, seed=5).to_dataset()[["t", "q", "ap", "b"]]
    wet = (data["x"] < data["x"][8]) & (data["member"] % 2 == 1)
    return data.assign(prate=(0 * data["t"].isel(level=0, drop=True) + 0.01 * wet).drop_attrs(deep=False))


def too_good(warnings):
    return [line.split(" was made")[0] for line in warnings if "too good" in line]


def test_too_good_is_said_only_of_shared_members(b, training, others, warnings):
    var.evaluate(others, b, cases=1)
    assert not too_good(warnings)
    var.evaluate(training, {"t": b, "q": bstats.estimate(training)}, cases=1)
    assert too_good(warnings) == ["t", "q"]


def test_an_ensemble_that_holds_the_truth_is_too_good(b, training, others, warnings):
    var.evaluate(others, b, cases=1, ensemble=training, localisation=10)
    assert not too_good(warnings)
    var.evaluate(others, b, cases=1, ensemble=others, localisation=10)
    assert too_good(warnings) == ["--ensemble"]


def test_the_area_that_is_scored(b, others):
    def scores(**options):
        return var.evaluate(others, b, **options).iloc[0]

    squares = (others["t"].values[0, 1::2] - others["t"].values[0, ::2]) ** 2
    whole, rain, clear = scores(), scores(inside="rain"), scores(inside="clear")
    assert rain["background_rmse"] ** 2 == pytest.approx(squares[..., :8].mean())
    assert scores(rim=3)["background_rmse"] ** 2 == pytest.approx(squares[..., 3:-3, 3:-3].mean())
    parts = 0.4 * rain["analysis_rmse"] ** 2 + 0.6 * clear["analysis_rmse"] ** 2
    assert (
        parts == pytest.approx(whole["analysis_rmse"] ** 2)
        and rain["analysis_rmse"] != clear["analysis_rmse"]
    )
    mask = plane(np.broadcast_to(np.arange(20) < 8, (16, 20)))
    assert scores(inside=mask)["analysis_rmse"] == pytest.approx(rain["analysis_rmse"])
    for options in ({"inside": "rain", "inside_threshold": 1e3}, {"rim": 7}, {"rim": "-1"}):
        with pytest.raises(InputError, match=f"--{min(options)}"):
            scores(**options)


def test_classes_maps_and_the_hybrid_are_scored_alone_and_together(b, training, others):
    classes = {"b_class": {"rain": replace(b, matrices=2 * b.matrices)}, "mask": {"rain": "background"}}
    scores = var.evaluate(
        others,
        {"B": b},
        cases=1,
        **classes,
        sigma_b=bstats.sigmab(training, variables="t", filter="none"),  # the filter would leave it flat
        sigma_b_mode="scaled",
        ensemble="others",
        localisation=10,
    )
    parts = ["b-class mask", "sigma-b sigma-b-mode", "ensemble localisation"]
    assert scores["b"].tolist() == ["B", *(f"B with {words}" for words in [*parts, " ".join(parts)])]
    assert np.diff(np.sort(scores["analysis_rmse"])).min() > 1e-4


def test_a_cluster_gives_what_threads_give(b, others, tmp_path):
    truth = others.isel(member=0)
    table, runs = (
        var.simulate_obs(truth, stations=10),
        {"a": others.isel(member=1), "b": others.isel(member=2)},
    )

    def results(**where):
        paths = var.etkf(others, truth, table, tmp_path, localisation=10, **where).paths
        members = xr.load_dataset(paths[1])["t"].to_dataframe()[["t"]]
        verified = [var.verify(runs, **truths, **where) for truths in ({"obs": table}, {"reference": truth})]
        return [var.evaluate(others, b, **where), members, *verified]

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
        get_task_stream(client) as stream,
    ):
        remote = results(scheduler=client)
    for theirs, ours in zip(remote, results(workers=1), strict=True):
        pd.testing.assert_frame_equal(theirs, ours)
    for name in ("twin-case", "verify-time", "observe-member", "etkf-tile"):
        assert any(name in str(task["key"]) for task in stream.data)
