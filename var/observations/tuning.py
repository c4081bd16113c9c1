"""``tune``: error statistics from feedback files (Desroziers et al.; Hollingsworth and Lönnberg)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bstats import ranges
from bstats.arrays import ratio
from bstats.errors import InputError, listing
from bstats.exchange.api import any_b
from bstats.geometry.projection import unit_vectors
from bstats.messages import log, tabulated
from bstats.paths import PathLike, check_outputs
from bstats.physics import EARTH_RADIUS
from bstats.store.b import B
from bstats.text import write_table
from bstats.variables import own_variables
from var.observations.feedback import read_feedback, sigma_b_of
from var.observations.load import Source, as_sources
from var.observations.screening import layer_of

_GROUP = ["type", "variable", "layer"]
FEWEST = 10  # observations in a group that is reported
FEWEST_FOR_A_VARIABLE = 100  # observations, which tell a standard deviation within about a tenth
_SEES = dict.fromkeys(("u", "v", "radial_wind"), "wind") | {
    "t": "t",
    "tv": "t",
    "q": "q",
    "rh": "q",
    "sp": "sp",
}
BINS, FEWEST_PAIRS = 20, 30


@dataclass(frozen=True, repr=False, eq=False)
class Tuning:
    """The result of ``tune``.

    ``rednmc`` and ``sigmao_coef`` are the values for the next analysis; ``table`` is by type and level.
    ``sigma`` has the factor of each variable's sigma_b, which ``bstats.edit`` takes in place of ``rednmc``.
    """

    rednmc: float
    sigmao_coef: float
    cost_ratio: float  # 2 J / p at the minimum, which is 1 if B and R are right
    count: int
    table: pd.DataFrame
    sigma: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"{tabulated(self.table, 3)}\n\n{self._advice()}"

    def _advice(self) -> str:
        rednmc = "" if np.isnan(self.rednmc) else f"--rednmc {self.rednmc:.3f} "
        factors = ",".join(f"{name}={factor:.3f}" for name, factor in self.sigma.items())
        edit = f"\nOr, in place of --rednmc: bstats edit B.nc -o tuned.nc --sigma {factors}" * bool(factors)
        return (
            f"2J/p is {self.cost_ratio:.3f}; with the right errors it is 1 ± "
            f"{(2 / self.count) ** 0.5:.3f} (p = {self.count}).\n"
            f"Analyse again with: {rednmc}--sigmao-coef {self.sigmao_coef:.3f}{edit}"
        )


def _root(value: float) -> float:
    return value**0.5 if value > 0 else np.nan


def hollingsworth_lonnberg(group: pd.DataFrame, reach: float) -> dict[str, float]:
    """A Gaussian through the covariances of O-B between stations, at one time and pressure, by distance."""
    sums = np.zeros((3, BINS))
    for _, rows in group.dropna(subset=["lat", "lon"]).groupby(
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


def _without_bias(table: pd.DataFrame) -> pd.DataFrame:
    """d = O-B and r = O-A, less their group's mean; the degree of freedom that this costs is given back."""
    groups = table.groupby(_GROUP)
    size = groups["o_minus_b"].transform("size")
    for short, name in (("d", "o_minus_b"), ("r", "o_minus_a")):
        centred = (table[name] - groups[name].transform("mean")) * (size / (size - 1)) ** 0.5
        table[short] = centred.where(size >= FEWEST, table[name])
    return table


def _by_group(table: pd.DataFrame, reach: float) -> pd.DataFrame:
    """Desroziers: sigma_o² = mean (O-A)(O-B), and sigma_b² = mean (A-B)(O-B)."""
    rows = []
    for (kind, variable, layer), group in table.groupby(_GROUP):
        d, r = group["d"], group["r"]
        row = {"type": kind, "variable": variable, "pressure_hpa": layer or np.nan, "count": len(group)}
        row["bias"] = group["o_minus_b"].mean()
        row |= {f"assumed_{name}": _root((group[name] ** 2).mean()) for name in ("sigma_o", "sigma_b")}
        if len(group) >= FEWEST:
            row |= {"sigma_o": _root((d * r).mean()), "sigma_b": _root((d * (d - r)).mean())}
            row |= hollingsworth_lonnberg(group, reach)
        rows.append(row)
    estimates = ["sigma_o", "sigma_b", "hl_sigma_b", "hl_sigma_o", "hl_length_km"]
    result = pd.DataFrame(rows).reindex(columns=[*dict.fromkeys([*rows[0], *estimates])])
    if negative := int(result[result["count"] >= FEWEST][estimates[:2]].isna().any(axis=1).sum()):
        log.warning(
            "In %d groups an estimated variance is negative, and is left empty. They need more cases.",
            negative,
        )
    return result


def _factor(found: pd.Series, assumed: pd.Series, weight: pd.Series) -> float:
    """sqrt(Σ w found / Σ w assumed²), over the rows that state what was assumed."""
    known = assumed.notna()
    factor = (
        _root((weight * found)[known].sum() / (weight * assumed**2)[known].sum()) if known.any() else np.nan
    )
    if known.any() and np.isnan(factor):
        raise InputError(
            "The feedback gives a negative variance overall, so nothing can be tuned. Give more cases."
        )
    return factor


def _for_each_variable(table: pd.DataFrame, weight: pd.Series, overall: float) -> dict[str, float]:
    """The factors of sigma_b, for the variables that enough observations see; ``all`` is for the others."""
    factors = {}
    for name, rows in table.dropna(subset="sigma_b").groupby(table["variable"].map(_SEES), sort=False):
        found, assumed = rows["d"] * (rows["d"] - rows["r"]), (rows["sigma_b"] / rows["rednmc"]) ** 2
        factor = _root(float(ratio(weight[rows.index] @ found, weight[rows.index] @ assumed)))
        if len(rows) >= FEWEST_FOR_A_VARIABLE and factor > 0:
            factors[str(name)] = factor
    return {} if np.isnan(overall) else factors | {"all": overall}


@own_variables()
def tune(
    feedback: Source | Sequence[Source],
    output: PathLike | None = None,
    *,
    distance_km: float = 400.0,
    b: B | PathLike | None = None,
    rednmc: float = 1.0,
) -> Tuning:
    """Estimate sigma_o and sigma_b from departures. Repeat the analysis with the result until it settles.

    ``distance_km`` is the longest separation in the Hollingsworth-Lönnberg fit. For another system's
    departures, ``rednmc`` is what it ran with, and its ``b`` gives sigma_b where its files hold none.
    """
    ranges.check(distance_km=distance_km, rednmc=rednmc)
    sources = as_sources(feedback)
    check_outputs([output], [*sources, b])
    b = None if b is None else any_b(b)  # first, as it declares the user's own variables
    tables = [read_feedback(source).assign(case=n) for n, source in enumerate(sources)]
    if (count := sum(map(len, tables))) < FEWEST:
        raise InputError(
            f"{listing(s for s in sources if not isinstance(s, pd.DataFrame))}: {count} observations "
            f"were used, and tuning needs {FEWEST}. Give more."
        )
    table = pd.concat(tables, ignore_index=True).fillna({"rednmc": rednmc})
    if b is not None:
        table["sigma_b"] = table["sigma_b"].fillna(table["rednmc"] * sigma_b_of(b, table))
    if table["sigma_b"].isna().all():
        log.warning("The departures come without sigma_b, so REDNMC needs the system's B: give --b.")
    table = _without_bias(table.assign(layer=layer_of(table)))
    result = _by_group(table, 1e3 * distance_km)

    d, r = table["d"], table["r"]
    weight = 1 / (table["sigma_o"] ** 2 + table["sigma_b"].fillna(0) ** 2)
    for_b = _factor(d * (d - r), table["sigma_b"] / table["rednmc"], weight)
    for_r = _factor(d * r, table["error"], weight)
    if output is not None:
        write_table(result, output)
    cost = float((table["o_minus_b"] * table["o_minus_a"] / table["sigma_o"] ** 2).mean())
    return Tuning(for_b, for_r, cost, len(table), result, _for_each_variable(table, weight, for_b))
