"""A synthetic network of 60 stations: one is 2 K too warm, and one has a vane turned by 30 degrees."""

import numpy as np

import bstats
import var

WARM, TURNED = "S07", "S23"


class Network:
    """In each cycle, one member of a synthetic ensemble is the truth and the other the background."""

    def __init__(self, cycles, seed=0):
        sizes = {"nx": 24, "ny": 20, "levels": 4}
        self.b = bstats.estimate(bstats.SyntheticEnsemble(**sizes, members=8, dates=2, seed=seed + 99))
        self.days = bstats.SyntheticEnsemble(**sizes, members=2, dates=cycles, seed=seed).to_dataset()
        self.seed, first = seed, self.days.isel(time=[0], member=0)
        table = var.simulate_obs(first, stations=60, seed=seed)
        self._drawn = (
            var.analyse(self.b, first, table, max_iterations=1).feedback["o_minus_b"] / table["error"]
        )

    def observe(self, cycle):
        """The observations without the faults, and with them."""
        table = var.simulate_obs(self.days.isel(time=[cycle], member=0), stations=60, seed=self.seed)
        fresh = np.random.default_rng([self.seed, cycle]).standard_normal(len(table))
        table["value"] += table["error"] * (fresh - self._drawn)  # one seed gives the same places, and errors
        table["station"] = [f"S{n:02}" for n in table.groupby(["lat", "lon"], sort=False).ngroup()]
        faulty = table.copy()
        faulty.loc[(table["station"] == WARM) & (table["variable"] == "t"), "value"] += 2
        u, v = ((table["station"] == TURNED) & (table["variable"] == name) for name in "uv")
        wind = (table["value"][u].to_numpy() + 1j * table["value"][v].to_numpy()) * np.exp(-1j * np.pi / 6)
        faulty.loc[u, "value"], faulty.loc[v, "value"] = wind.real, wind.imag
        return table, faulty

    def analyse(self, cycle, table, **options):
        return var.analyse(self.b, self.days.isel(time=[cycle], member=1), table, rednmc=2**0.5, **options)
