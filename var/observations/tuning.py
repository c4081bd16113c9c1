"""``tune``: error statistics from feedback files (Desroziers et al.; Hollingsworth and Lönnberg)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bstats.arrays import Array, ratio
from bstats.errors import InputError, listing, require_positive
from bstats.geometry.projection import unit_vectors
from bstats.messages import log, tabulated
from bstats.paths import PathLike, check_outputs, existing
from bstats.physics import EARTH_RADIUS
from bstats.text import write_table
from var.observations.formats.table import read_csv, require_columns, to_numbers
from var.observations.load import Source, as_sources
from var.observations.screening import USED, layer_of

_NUMBERS = (
    "lat",
    "lon",
    "pressure_hpa",
    "error",
    "o_minus_b",
    "o_minus_a",
    "sigma_b",
    "sigma_o",
    "rednmc",
    "above_ground",
)
_REQUIRED = ("variable", "lat", "lon", "pressure_hpa", "error", "o_minus_b", "o_minus_a", "sigma_b", "status")
FEWEST = 10  # observations in a group that is reported
BINS, FEWEST_PAIRS = 20, 30


@dataclass(frozen=True, repr=False, eq=False)
class Tuning:
    """``rednmc`` and ``sigmao_coef`` are the values for the next analysis; ``table`` is by type and level."""

    rednmc: float
    sigmao_coef: float
    cost_ratio: float  # 2 J / p at the minimum, which is 1 if B and R are right
    count: int
    table: pd.DataFrame

    def __repr__(self) -> str:
        table = tabulated(self.table, 3)
        return (
            f"{table}\n\n2J/p is {self.cost_ratio:.3f}; with the right errors it is 1 ± "
            f"{(2 / self.count) ** 0.5:.3f} (p = {self.count}).\n"
            f"Analyse again with: --rednmc {self.rednmc:.3f} --sigmao-coef {self.sigmao_coef:.3f}"
        )


def _read(source: Source) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        require_columns("the feedback", list(source.columns), _REQUIRED)
        return source
    table = read_csv(existing(source, "a feedback file"), _REQUIRED)
    to_numbers(table, _NUMBERS, f"{source}, line")
    return table


def _root(value: float) -> float:
    return value**0.5 if value > 0 else np.nan


def hollingsworth_lonnberg(group: pd.DataFrame, reach: float) -> dict[str, float]:
    """A Gaussian through the covariances of O-B between stations, at one time and pressure, by distance."""
    sums = np.zeros((3, BINS))
    for _, rows in group.groupby(
        ["case", np.log(group["pressure_hpa"].where(group["layer"] > 0, 1)) // 0.02]
    ):
        points, d = EARTH_RADIUS * unit_vectors(rows["lon"], rows["lat"]).T[:3000], rows["d"].to_numpy()
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        distance = np.linalg.norm(points[first] - points[second], axis=1)
        bins, apart = np.minimum(BINS * distance // reach, BINS - 1).astype(int), distance > 1
        sums += [np.bincount(bins, apart * x, BINS) for x in (1.0, distance**2, d[first] * d[second])]
    count, square, covariance = sums[0], ratio(sums[1], sums[0]), ratio(sums[2], sums[0])
    enough = count >= FEWEST_PAIRS
    fit = enough & np.logical_and.accumulate(
        ~enough | (covariance > 0.15 * covariance[enough].max(initial=0))
    )
    if fit.sum() < 3:
        return {}
    slope, intercept = np.polyfit(
        square[fit], np.log(covariance[fit]), 1, w=(covariance * np.sqrt(count))[fit]
    )
    variance = float(np.exp(intercept))
    return {
        "hl_sigma_b": variance**0.5,
        "hl_sigma_o": _root(group["d"].var() - variance),
        "hl_length_km": _root(-0.5 / slope) / 1e3,
    }


def tune(
    feedback: Source | Sequence[Source], output: PathLike | None = None, *, distance_km: float = 400.0
) -> Tuning:
    """Estimate sigma_o and sigma_b from feedback. Repeat the analysis with the result until it settles.

    ``distance_km`` is the longest separation in the Hollingsworth-Lönnberg fit.
    """
    require_positive("--distance-km", distance_km)
    sources = as_sources(feedback)
    check_outputs([output], sources)
    table = pd.concat([_read(source).assign(case=n) for n, source in enumerate(sources)], ignore_index=True)
    table = table[table["status"] == USED]
    if len(table) < FEWEST:
        raise InputError(
            f"{listing(s for s in sources if not isinstance(s, pd.DataFrame))}: {len(table)} observations "
            f"were used, and tuning needs {FEWEST}. Give more."
        )
    table = table.assign(
        sigma_o=table.get("sigma_o", table["error"]), rednmc=table.get("rednmc", 1.0), layer=layer_of(table)
    )
    table["type"] = table["type"].fillna("") if "type" in table else ""
    groups = table.groupby(["type", "variable", "layer"])
    # Each group's bias is taken out, and the degree of freedom that this costs is given back.
    size = groups["o_minus_b"].transform("size")
    for short, name in (("d", "o_minus_b"), ("r", "o_minus_a")):
        table[short] = ((table[name] - groups[name].transform("mean")) * (size / (size - 1)) ** 0.5).where(
            size >= FEWEST, table[name]
        )
    observed, background = table["d"] * table["r"], table["d"] * (table["d"] - table["r"])
    rows = []
    for (kind, variable, layer), group in table.groupby(["type", "variable", "layer"]):
        row = {
            "type": kind,
            "variable": variable,
            "pressure_hpa": layer or np.nan,
            "count": len(group),
            "bias": group["o_minus_b"].mean(),
        }
        row |= {f"assumed_{name}": _root((group[name] ** 2).mean()) for name in ("sigma_o", "sigma_b")}
        if len(group) >= FEWEST:
            row |= {
                "sigma_o": _root(observed[group.index].mean()),
                "sigma_b": _root(background[group.index].mean()),
            }
            row |= hollingsworth_lonnberg(group, 1e3 * distance_km)
        rows.append(row)
    result = pd.DataFrame(rows).reindex(
        columns=[*dict.fromkeys([*rows[0], "sigma_o", "sigma_b", "hl_sigma_b", "hl_sigma_o", "hl_length_km"])]
    )
    if negative := int(result[result["count"] >= FEWEST][["sigma_o", "sigma_b"]].isna().any(axis=1).sum()):
        log.warning(
            "In %d groups an estimated variance is negative, and is left empty. They need more cases.",
            negative,
        )
    weight: Array = 1 / (table["sigma_o"] ** 2 + table["sigma_b"] ** 2)
    rednmc = _root((weight * background).sum() / (weight * (table["sigma_b"] / table["rednmc"]) ** 2).sum())
    coefficient = _root((weight * observed).sum() / (weight * table["error"] ** 2).sum())
    if np.isnan(rednmc + coefficient):
        raise InputError(
            "The feedback gives a negative variance overall, so nothing can be tuned. Give more cases."
        )
    if output is not None:
        write_table(result, output)
    cost = float((table["o_minus_b"] * table["o_minus_a"] / table["sigma_o"] ** 2).mean())
    return Tuning(rednmc, coefficient, cost, len(table), result)
