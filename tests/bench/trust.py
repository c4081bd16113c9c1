"""How far the published numbers can be trusted: python -m tests.bench.trust [PART...]

It prints the figures of docs/trust.md. All parts but ``coverage`` need BSTATS_DATA.
"""

import logging
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

import bstats
from tests.estimation.test_balance import STRONG

GROUP = "explained_variance"


def held(tree, values):
    """Whether the intervals hold these explained variances, and their widths, for each term and total."""
    hits, widths = [], []
    for name, shares in values.data_vars.items():
        used = np.atleast_2d(shares.values.T).any(axis=0) | (np.arange(3) < {"d": 1, "q": 3}.get(name, 2))
        terms = tree[f"{GROUP}_interval"][name].values[:, used], shares.values[used]
        for (lower, upper), true in (
            terms,
            (tree[f"{GROUP}_total_interval"][name].values, shares.values.sum(axis=0)),
        ):
            hits += list(np.ravel((lower <= true) & (true <= upper)))
            widths += list(np.ravel(upper - lower))
    return np.array([hits, widths])


def report(label, results):
    hits, widths = np.hstack(results)
    print(
        f"{label}: {hits.mean():.1%} of {hits.size} held; width {np.median(widths):.3f}, at most "
        f"{widths.max():.3f}"
    )


def coverage(seeds=3):
    """The synthetic truths, with 4, 8 and 30 samples, and in classes."""
    usual, power_law = (
        bstats.SyntheticEnsemble(levels=6),
        bstats.GeostrophicErrors(slope=3, lengths=(4, 4, 4, 4)),
    )
    kinds = {"Gaussian": usual.statistics, "geostrophic, k^-3": power_law, "strong balance": STRONG}
    for members, dates in ((5, 1), (9, 1), (11, 3)):
        for label, statistics in kinds.items():
            trials = [
                replace(usual, members=members, dates=dates, statistics=statistics, seed=n)
                for n in range(seeds)
            ]
            results = [
                held(bstats.diagnose(bstats.estimate(x.to_dataset())), x.truth()[GROUP]) for x in trials
            ]
            report(f"{(members - 1) * dates} samples, {label}", results)
        results, marks = {"rain": [], "clear": []}, []
        for seed in range(seeds):
            showers = replace(usual, members=members, dates=dates, rain_fraction=0.25, seed=seed)
            classes = bstats.estimate(showers.to_dataset(), classes="rain", leave_out=False).classes
            for name, own in results.items():
                own.append(held(bstats.diagnose(classes[name]), showers.truth(rain=name == "rain")[GROUP]))
            marked = replace(showers, rain_fraction=0)
            dataset = marked.to_dataset().assign(rwmr=showers.to_dataset()["rwmr"])
            classes = bstats.estimate(dataset, classes="rain", leave_out=False).classes
            marks += [held(bstats.diagnose(classes[name]), marked.truth()[GROUP]) for name in results]
        for name, own in (results | {"classes that only mark columns": marks}).items():
            report(f"{(members - 1) * dates} samples, {name}", own)


def wrf(name):
    """The folders of an ensemble's members."""
    folder = Path(os.environ["BSTATS_DATA"], "ensembles", name)
    return sorted(
        path for path in (folder / "members" if name == "wrf-channel" else folder).iterdir() if path.is_dir()
    )


def quarters():
    """The intervals from each quarter of the members, against the value from all."""
    for name in ("wrf-synoptic", "wrf-channel"):
        members = wrf(name)
        whole = bstats.diagnose(bstats.estimate(members))
        parts = [bstats.diagnose(bstats.estimate(list(some))) for some in np.array_split(members, 4)]
        report(f"{name}, a quarter", [held(part, whole[GROUP]) for part in parts])
        report(f"{name}, all", [held(whole, whole[GROUP])])


def random_mask(shape, seed):
    """A fifth of the columns, in cells of 1.5 to 5 points' scale."""
    rng = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), (1.5, 3, 5)[seed % 3], mode="wrap")
    return xr.DataArray((noise > np.quantile(noise, 0.8)).astype(float), dims=("y", "x"), name="mask")


def random_masks(trials=20):
    """A class of columns that mean nothing, against its control."""
    synthetic = bstats.SyntheticEnsemble(nx=80, ny=64, levels=8, members=8, dates=2).to_dataset()
    channel = [path for member in wrf("wrf-channel")[:6] for path in sorted(member.iterdir())[:2]]
    cases = {"synthetic": (synthetic, (64, 80)), "wrf-storm": (wrf("wrf-storm"), (72, 80))}
    for name, (inputs, shape) in (cases | {"wrf-channel": (channel, (64, 80))}).items():
        claims, results = [], []
        for seed in range(200, 200 + trials):
            with tempfile.TemporaryDirectory() as folder:
                random_mask(shape, seed).to_netcdf(path := f"{folder}/mask.nc")
                b = bstats.estimate(inputs, classes=f"cells={path}", control=True, leave_out=False)
            tree = bstats.diagnose(b.classes["cells"])
            claims += [tree.attrs["control"]] * ("these contrasts" in tree.attrs["control"])
            results.append(held(tree, tree[f"{GROUP}_control"]))
        report(f"{name}, the control in the class's interval", results)
        print(f"  contrasts claimed in {len(claims)} of {trials} reports", *claims, sep="\n    ")


def findings():
    """Rain against its control."""
    for name, threshold in (("wrf-storm", None), ("wrf-channel", 0.002)):
        b = bstats.estimate(
            wrf(name), classes="rain", rain_threshold=threshold, control=True, leave_out=False
        )
        print(name, bstats.diagnose(b.classes["rain"]).attrs["control"])


if __name__ == "__main__":
    logging.getLogger("bstats").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (coverage, quarters, random_masks, findings)}
    for name in sys.argv[1:] or parts:
        parts[name]()
