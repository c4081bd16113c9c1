"""Synthetic ensembles with further variables of known coupling, and a names file that declares them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bstats

NAMES = """\
O3: {name: o3, units: ppb, meaning: ozone}
TSK: skt
AOD: {name: aod_550, floor: 0.01}
"""
OZONE = 5.0  # its sigma_b


@pytest.fixture
def names(tmp_path, monkeypatch):
    path = tmp_path / "names.yaml"
    path.write_text(NAMES)
    monkeypatch.setenv("BSTATS_NAMES", str(path))
    return path


def undeclare(monkeypatch):
    """As in a new process that has no names file."""
    monkeypatch.setenv("BSTATS_NAMES", "")


def _unit_errors(ensemble, dataset, name):
    """Of unit variance about the mean, but for sampling."""
    errors = (dataset[name] - dataset[name].mean("member")) / ensemble.truth()["sigma_b"][name]
    return errors


def with_tracers(ensemble):
    """Ozone has 60% of its variance from q. Vertical velocity has 50% from what is left of ozone.

    Skin temperature has 64% from the lowest t, and aerosol is independent. Rain is zero on the top level.
    """
    dataset, other = ensemble.to_dataset(), replace(ensemble, seed=1, statistics=_apart(ensemble))
    t, q = (_unit_errors(ensemble, dataset, name) for name in "tq")
    noises = other.to_dataset()
    own, more = (_unit_errors(other, noises, name) for name in "tq")
    lowest = {"level": -1, "drop": True}
    rain = 1e-3 * np.maximum(0.6 * q + 0.8 * own - 0.3, 0) * (dataset["level"] > 1)
    fields = {
        "O3": (40 + OZONE * (0.6**0.5 * q + 0.4**0.5 * own), "ppb"),
        "wz": (0.5**0.5 * (own + more), "m s-1"),
        "rwmr": (rain, "kg kg-1"),
        "TSK": (290 + 0.8 * t.isel(**lowest) + 0.6 * more.isel(level=0, drop=True), "K"),
        "AOD": (0.2 * np.exp(0.3 * _unit_errors(other, noises, "lnsp")), "1"),
    }
    return dataset.assign(
        {
            name: (x.dims, x.values, {"units": unit, "grid_mapping": "crs"})
            for name, (x, unit) in fields.items()
        }
    )


def _apart(ensemble):
    return replace(ensemble.statistics, t_shares=(0, 0), q_shares=(0, 0, 0))


def tiny():
    return _tiny().copy(deep=True)


@cache
def _tiny():
    statistics = bstats.ErrorStatistics(lengths=(2, 1.5, 1.5, 1.2))
    return with_tracers(
        bstats.SyntheticEnsemble(nx=9, ny=7, levels=2, members=12, dates=1, statistics=statistics)
    )
