"""Several B in one small table."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bstats.geometry.levels import nearest_in_log
from bstats.variables import describe, is_surface, is_unbalanced

GLANCE_HPA = 700
TITLE = f"Standard deviation and length-scale near {GLANCE_HPA} hPa"


def _cell(tree: xr.DataTree, field: str) -> str:
    if field not in tree["sigma_b"]:
        return "-"
    sigmas, lengths = (tree.children[group].dataset[field] for group in ("sigma_b", "length_scale"))
    level = nearest_in_log(sigmas["pressure"].values / 100, GLANCE_HPA)
    sigma, length = float(sigmas[level]), float(lengths[level])
    size = f"{sigma * describe(field).display[0]:.3g}"
    return f"{size}, {length / 1e3:.0f} km" if np.isfinite(length) else size


def glance(trees: Mapping[str, xr.DataTree]) -> list[list[str]]:
    """Headings, and then a row for each field with a column for each B."""
    rows = [["", *trees]]
    for field in dict.fromkeys(str(name) for tree in trees.values() for name in tree["sigma_b"].data_vars):
        row = describe(field)
        if row.kind != "diagnosed" and not is_unbalanced(field) and not is_surface(field):
            rows.append([f"{row.label} [{row.display[1]}]", *(_cell(tree, field) for tree in trees.values())])
    return rows
