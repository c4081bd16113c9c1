"""Another model's forecast on a state's grid."""

from dataclasses import replace

import numpy as np

import bstats
from bstats.compute.parallel import SERIAL
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from bstats.geometry.wind import vorticity_divergence


def with_derivatives(dataset, grid):
    vo, d = vorticity_divergence(grid, dataset["u"].values, dataset["v"].values)
    return dataset.assign(vo=(dataset["u"].dims, vo), d=(dataset["u"].dims, d)).drop_vars(["u", "v"])


def test_a_host_s_vorticity_and_divergence_are_wind(small):
    dataset = replace(small, dates=1, members=2).to_dataset().isel(time=0)
    dataset["u"] += 20  # a flow that has neither
    catalogue = scan(dataset.isel(member=0))
    state = State.load(catalogue.forecasts[0], select(catalogue), SERIAL)
    host = state.host(scan(with_derivatives(dataset.isel(member=1), state.grid)), ("u", "v", "t"), SERIAL)
    for name in "uv":
        truth = dataset[name].values[1] - state[name]
        assert np.std(host[name] - state[name] - truth) < 0.5 * np.std(truth)
        assert abs(np.mean(host[name] - dataset[name].values[1])) < 1


def test_paired_vorticity_and_divergence_are_wind(small_dataset, small_b):
    b = bstats.estimate(small_dataset, paired=with_derivatives(small_dataset, small_b.grid))
    assert b.cross_spectrum["u_correlation"].min() > 0.8
