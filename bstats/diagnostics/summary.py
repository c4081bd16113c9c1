"""The diagnostics as text, for a terminal."""

import textwrap
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.variables import describe, is_optional, is_surface, total

MOST_ROWS = 24


def _cell(value: Array, digits: str) -> str:
    """A number, or the two ends of an interval."""
    return "-" if np.isnan(value).any() else "-".join(format(x, digits) for x in np.atleast_1d(value))


@dataclass(frozen=True)
class Table:
    """A table of rounded numbers, with a row for each level that is shown."""

    title: str
    cells: dict[str, list[str]]  # by heading

    def __str__(self) -> str:
        widths = [max(len(head), *map(len, texts)) + 2 for head, texts in self.cells.items()]
        lines = [list(self.cells), *zip(*self.cells.values(), strict=True)]
        return "\n".join(["", self.title, *("".join(map(str.rjust, line, widths)) for line in lines)])


def _table(title: str, group: xr.Dataset, columns: dict[str, Array], digits: str) -> list[Table]:
    if not columns:
        return []
    count = group.sizes["level"]
    rows = np.unique(np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int))
    cells = {"hPa": [f"{p / 100:.4g}" for p in group["pressure"].values[rows]]}
    if group["level"].attrs["units"] != "Pa":
        cells = {"level": [str(level) for level in group["level"].values[rows]], **cells}
    for head, values in columns.items():
        cells[head] = [_cell(value, digits) for value in values.T[rows]]
    note = f" ({rows.size} of {count} levels)" if rows.size < count else ""
    return [Table(title + note, cells)]


def precision_line(tree: xr.DataTree) -> str:
    """How well sigma_b is known, in words; empty for a B without sums."""
    if "needed" not in tree.children:
        return ""
    needed, interval = tree.children["needed"].dataset, tree.children["sigma_b_interval"].dataset
    bounds = np.hstack([values.values.reshape(2, -1) for values in interval.data_vars.values()])
    if not (known := bounds[0] > 0).any():
        return "one sample gives no error bars"
    width, unit = np.median(np.sqrt(bounds[1, known] / bounds[0, known])) - 1, needed.attrs["unit"]
    more = np.median(np.hstack([values.values.ravel() for values in needed.data_vars.values()])[known])
    units = unit if more < 1.5 else f"{unit}s"
    advice = f"; {needed.attrs['precision']:.1%} needs about {more:.0f} more {units}" if more >= 1 else ""
    return f"sigma_b is typically known within {width:.1%} (95% interval, between {unit}s){advice}"


def summary(tree: xr.DataTree) -> str:
    """The sample, its warnings, and the tables."""
    attrs = tree.attrs
    lines = [
        attrs["b"],
        f"  sample: {attrs['comment']}",
        f"  grid:   {attrs['grid']}",
        f"  levels: {attrs['levels']}",
    ]
    lines += [f"  {text}" for text in [precision_line(tree)] if text]
    for warning in attrs["warnings"].splitlines():
        lines += textwrap.wrap(warning, 100, initial_indent="  warning: ", subsequent_indent="    ")
    lines.append(tables(tree))
    for title, key in (("Control", "control"), ("Methods", "methods")):
        lines += (
            [
                "",
                title,
                *textwrap.wrap(
                    attrs[key], 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
                ),
            ]
            if key in attrs
            else []
        )
    return "\n".join(lines)


def _shares(explained: xr.Dataset, names: list[str]) -> dict[str, Array]:
    return {
        f"{name} by {predictor}": 100 * values
        for name in names
        if name in explained
        for predictor, values in zip(explained["predictor"].values, explained[name].values, strict=True)
        if values.any()
    }


def _intervals(tree: xr.DataTree, names: list[str]) -> dict[str, Array]:
    """The bounds (bound, level) in per cent, for each term and for the total."""
    each, totals = (tree[f"explained_variance_{end}"].dataset for end in ("interval", "total_interval"))
    columns: dict[str, Array] = {}
    for name in (name for name in names if name in each):
        terms = _shares(each.transpose("predictor", ...), [name])
        columns |= terms | ({f"{name} by all": 100 * totals[name].values} if len(terms) > 1 else {})
    return columns


def _sigmas(sigma: xr.Dataset, names: list[str]) -> dict[str, Array]:
    return {f"{n} [{describe(n).display[1]}]": sigma[n].values * describe(n).display[0] for n in names}


def _fields(tree: xr.DataTree) -> list[str]:
    """Those that the tables show: no derived field, and no unbalanced part."""
    names = map(str, tree["sigma_b"].data_vars)
    return [name for name in names if describe(name).kind != "diagnosed" and name == total(name)]


def by_level(tree: xr.DataTree) -> list[Table]:
    """The tables of sigma_b, length-scales and explained variances."""
    sigma, length, explained = (
        tree.children[name].dataset for name in ("sigma_b", "length_scale", "explained_variance")
    )
    names = [name for name in _fields(tree) if not is_surface(name)]
    found = _table("sigma_b", sigma, _sigmas(sigma, names), "#.3g")
    if "sigma_b_all_columns" in tree.children:
        title = "sigma_b over all the class's columns alike, where B counts its interior most"
        found += _table(title, sigma, _sigmas(tree["sigma_b_all_columns"].dataset, names), "#.3g")
    found += _table("Length-scale [km]", length, {n: length[n].values / 1e3 for n in names}, ".1f")
    added = list(filter(is_optional, names))
    for some in [[name for name in names if name not in added], *([name] for name in added)]:
        found += _table("Explained variance [%]", explained, _shares(explained, some), ".0f")
        if "explained_variance_interval" in tree.children:
            found += _table(
                "95% interval of the explained variance [%]", explained, _intervals(tree, some), ".0f"
            )
    return found


def at_surface(tree: xr.DataTree) -> list[str]:
    """A line for each field that has no levels."""
    fields = _fields(tree)
    lines = [_surface_line(tree, name) for name in fields if is_optional(name) and is_surface(name)]
    if "lnsp" in fields:
        hpa, km = float(tree["sigma_b"]["lnsp"]) * 1013.25, float(tree["length_scale"]["lnsp"]) / 1e3
        lines.insert(0, f"Surface pressure: sigma_b {hpa:.3g} hPa at 1013 hPa, length-scale {km:.1f} km")
    return lines


def tables(tree: xr.DataTree) -> str:
    """All the tables of the diagnostics, as text."""
    return "\n".join([*map(str, by_level(tree)), "", *at_surface(tree)]).rstrip()


def _surface_line(tree: xr.DataTree, name: str) -> str:
    (factor, unit), explained = describe(name).display, tree["explained_variance"]
    sigma, km = factor * float(tree["sigma_b"][name]), float(tree["length_scale"][name]) / 1e3
    share = f", {float(explained[name].sum()):.0%} explained" if name in explained else ""
    return f"{name}: sigma_b {sigma:.3g} {unit}, length-scale {km:.1f} km{share}"
