"""The estimator's sums as a NetCDF group."""

from __future__ import annotations

import numpy as np

from bstats.covariance.layout import Layout
from bstats.covariance.sums import STATISTICS, Moments, Record, WindowedMoments, column_layout
from bstats.lazy import xr
from bstats.store.netcdf import Plain, plain
from bstats.variables import PSI, control

_MIXED = "Units are those of the rows' variables, multiplied."
_RECORD = {
    "time": "time of the sample's newest forecast",
    "member": "member of the sample's newest forecast",
    "series": "series of forecasts that the sample is from",
    "contrast": "terms that the sample is set against; 0 for a plain difference",
    "independence": "degrees of freedom of the sample",
    "weight": "weight of the sample",
    "area": "share of the domain that the sample covers",
}


def _products(moments: Moments, layout: Layout) -> dict[str, Plain]:
    """The sums of products and of squares. Those of format version 1 are written as they were read."""
    title = "sum of outer products of spectral coefficients: the lower triangle, row by row"
    names = [control(PSI), *layout.variables[1:], PSI] if layout.has_wind else layout.variables
    attrs = {"rows": " ".join(names), "comment": _MIXED}
    if not isinstance(moments, WindowedMoments):
        return {"products": plain(("fold", "ring", "element"), moments.triangles, title, "1", **attrs)}
    power = "summed power spectra of the windows and their squares"
    windows = {
        "window_power": plain(("exponent", "n", "m"), moments.window_power, power, "1"),
    }
    if moments.spectra is None:
        attrs["rows"] = " ".join(layout.variables)
        return windows | {"products": plain(("ring", "element"), moments.triangles, title, "1", **attrs)}
    if moments.columns is not None:
        what = "sum of products between rows on the grid's columns, and their number: lower triangles"
        rows = " ".join(column_layout(layout).variables)
        windows["columns"] = plain(
            ("sum_or_count", "pair"), moments.columns, what, "1", rows=rows, comment=_MIXED
        )
    squares = "sum of their squares in each ring, then in the fringe and the corners beyond the truncation"
    return windows | {
        "products": plain(("fold", "band", "element"), moments.triangles, title, "1", **attrs),
        "spectra": plain(("region", "summed_row"), moments.spectra, squares, "1", **attrs),
    }


def to_variables(moments: Moments, layout: Layout) -> dict[str, Plain]:
    statistics = np.reshape(
        [r.statistics for r in moments.records], (-1, layout.measured.size, len(STATISTICS))
    )
    variables = _products(moments, layout) | {
        "norm": plain((), moments.norm, "sum of the samples' weights", "1"),
        "coverage": plain((), moments.coverage, "effective number of whole-domain samples", "1"),
        "statistics": plain(
            ("sample", "measured_row", "statistic"),
            statistics,
            "weighted sums over the grid points of each sample",
            "1",
            rows=" ".join(layout.measured.variables),
            statistics=" ".join(STATISTICS),
            comment=_MIXED,
        ),
    }
    title = "sum of the forecasts' domain means, their number, and the sum of their mean squares"
    if moments.state is not None:
        variables["state"] = plain(("state_sum", "state_row"), moments.state, title, "1", comment=_MIXED)
    for name, title in _RECORD.items():
        variables[f"sample_{name}"] = plain("sample", [getattr(r, name) for r in moments.records], title, "1")
    return variables


def from_dataset(dataset: xr.Dataset) -> Moments:
    labels = [dataset[f"sample_{name}"].values.tolist() for name in _RECORD]
    moments = Moments(
        triangles=dataset["products"].values,
        norm=float(dataset["norm"]),
        coverage=float(dataset["coverage"]),
        records=[Record(*row) for row in zip(*labels, dataset["statistics"].values, strict=True)],
        state=dataset["state"].values if "state" in dataset else None,
    )
    if "window_power" not in dataset:
        return moments
    return WindowedMoments(
        **vars(moments),
        spectra=dataset["spectra"].values if "spectra" in dataset else None,
        window_power=dataset["window_power"].values,
        columns=dataset["columns"].values if "columns" in dataset else None,
    )
