"""Iterations to convergence, for every mix of classes, maps, ensemble and Jk: python -m tests.bench.solver

It needs BSTATS_DATA, and prints the table of docs/analysis.md. The observations are synthetic.
"""

import logging
import os
from itertools import compress, product
from pathlib import Path

import bstats
import var


def main():
    members = sorted(Path(os.environ["BSTATS_DATA"], "ensembles", "wrf-storm").glob("*/wrfout*"))
    sample, (background, truth, host) = members[:12], members[12:15]
    b, table = bstats.estimate(sample, classes="rain", leave_out=False), var.simulate_obs(truth)
    features = {
        "classes": {"b_class": {"rain": b.classes["rain"]}, "mask": {"rain": "background"}},
        "maps": {"sigma_b": bstats.sigmab(sample, b=b, leave_out=False), "sigma_b_mode": "total"},
        "ensemble": {"ensemble": sample, "localisation": 40},
        "Jk": {"large_scale": host, "v": bstats.estimate(sample, truncation=6)},
    }
    for mix in product([False, True], repeat=len(features)):
        options = {key: value for own in compress(features.values(), mix) for key, value in own.items()}
        result, name = var.analyse(b, background, table, **options), ", ".join(compress(features, mix))
        count = len(result.history) - 1 if result.converged else "not converged"
        print(f"| {name or 'static'} | {count} |", flush=True)


if __name__ == "__main__":
    logging.getLogger("bstats").setLevel(logging.ERROR)
    main()
