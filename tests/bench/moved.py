"""Twin scores on wrf-storm with its own B, a moved one and a prescribed one; and what the operator costs.

BSTATS_DATA=... python -m tests.bench.moved
"""

import logging
import os
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import bstats
import var
from bstats.messages import tabulated


def twin_scores(ensembles):
    members = sorted((ensembles / "wrf-storm").glob("m*/wrfout*"))
    candidates = {
        "own": bstats.estimate(members[:10]),
        "moved": bstats.convert(bstats.estimate(ensembles / "wrf-synoptic", leads=12), onto=members[0]),
        "prescribed": bstats.prescribe(members[0]),
    }
    scores = var.evaluate(members[10:], candidates, stations=60, rim=5)
    scores["over_background"] = scores["analysis_rmse"] / scores["background_rmse"]
    print(tabulated(scores.pivot(index="b", columns="variable", values="over_background").reset_index(), 3))
    return candidates["own"], members[-2], members[-1]


def cost(b, background, truth):
    """An iteration is the difference between analyses of 5 and of 45, with soundings on all levels."""
    operator, table = var.b_operator(b, background), var.simulate_obs(truth, stations=400)

    def best(function, repeats):
        return min(timeit.repeat(function, number=1, repeat=repeats))

    def analysis(count):
        return best(
            lambda: var.analyse(b, background, table, max_iterations=count, tolerance=1e-12, outer_loops=1), 3
        )

    state = operator.draw().isel(member=0)
    print(f"iteration {(analysis(45) - analysis(5)) / 40 * 1e3:.1f} ms")
    for dtype in (np.float64, np.float32):
        print(
            f"B @ state, {dtype.__name__}: "
            f"{1e3 * best(partial(operator.apply, state.astype(dtype)), 20):.1f} ms"
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    cost(*twin_scores(Path(os.environ["BSTATS_DATA"], "ensembles")))
