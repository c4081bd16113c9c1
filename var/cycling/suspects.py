"""Stations whose departures show a fault: a bias, a turned wind vane, a wrong speed, or noise.

Each statistic is taken cycle by cycle, as the levels of one sounding share their errors. A station is accused
only if its mean over the cycles passes three tests. It is beyond chance among all that are tested. It stands
out from the other stations of its type, as a fault of the model would not. And it is large enough to matter.
"""

import numpy as np
import pandas as pd
import scipy.stats

from bstats.variables import WIND
from var.observations.absurd import turned
from var.observations.quantities import QUANTITIES
from var.observations.screening import layer_of, place_of

FEWEST_CYCLES = 5
FALSE_ALARM = 0.01  # the chance that any sound station is accused of one kind of fault
OUTLYING = 4.0  # robust standard deviations between stations
FEWEST_STATIONS = 8  # that can tell what is usual
LEAST_BIAS = 0.5  # of the observation's error
LEAST_TURN, LEAST_SPEED, LEAST_NOISE = 10.0, 1.25, 2.0  # degrees; and factors
BY_A_BIAS = ("t", "tv", "q", "rh", "sp")  # the variables whose steady faults can be subtracted

KEYS = ["type", "variable", "station"]


def _accused(by_cycle: pd.Series, least: pd.Series | float) -> pd.Series:
    """The mean over the cycles of those stations that pass the three tests. ``by_cycle`` is zero if sound."""
    each = by_cycle.dropna().groupby(level=KEYS).agg(["mean", "sem", "count"])
    each = each[each["count"] >= FEWEST_CYCLES]
    peers = each["mean"].groupby(level=KEYS[:2])
    enough, usual = peers.transform("size") >= FEWEST_STATIONS, peers.transform("median")
    apart = (each["mean"] - usual).abs()
    scatter = 1.4826 * apart.groupby(level=KEYS[:2]).transform("median")
    chance = 2 * scipy.stats.t.sf(each["mean"].abs() / each["sem"], each["count"] - 1)
    limit = least.reindex(each.index) if isinstance(least, pd.Series) else least
    stands_out = ~enough | (apart > OUTLYING * scatter)
    return each["mean"][(chance * len(each) < FALSE_ALARM) & stands_out & (each["mean"].abs() > limit)]


def _own_departures(rows: pd.DataFrame) -> pd.Series:
    """O-B before any bias was taken off, less what all stations of a type share in a layer and cycle."""
    raw, layer = (
        rows["o_minus_b"] + rows["bias"],
        [rows["type"], rows["variable"], layer_of(rows), rows["cycle"]],
    )
    shared = raw.groupby(layer).transform("median")
    return raw - shared.where(rows["station"].groupby(layer).transform("nunique") >= FEWEST_STATIONS, 0)


def _by_cycle(rows: pd.DataFrame, values: pd.Series, how: str = "mean") -> pd.Series:
    return values.groupby([rows[key] for key in (*KEYS, "cycle")]).agg(how)


def _biases(rows: pd.DataFrame, own: pd.Series) -> pd.Series:
    """The stations' steady departures, with each level weighted by how well it can tell."""
    weight = 1 / (rows["sigma_o"] ** 2 + rows["sigma_b"].fillna(0) ** 2)
    least = LEAST_BIAS * rows["sigma_o"].groupby([rows[key] for key in KEYS]).median()
    return _accused(_by_cycle(rows, weight * own, "sum") / _by_cycle(rows, weight, "sum"), least)


def _noise(rows: pd.DataFrame, own: pd.Series) -> pd.Series:
    """How many times the usual scatter the noisy stations have, about their own mean."""
    size = ((own - own.groupby([rows[key] for key in KEYS]).transform("mean")) / rows["sigma_o"]).abs()
    logarithm = np.log(_by_cycle(rows, size).clip(lower=1e-3))
    stations = logarithm.groupby(level=KEYS).mean().groupby(level=KEYS[:2])
    usual = stations.median().where(stations.size() >= FEWEST_STATIONS).fillna(0)
    accused = _accused(
        logarithm - usual.reindex(logarithm.index.droplevel([2, 3])).to_numpy(), np.log(LEAST_NOISE)
    )
    return np.exp(accused[accused > 0])


def _vanes(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The degrees by which wind is turned clockwise, and the factor on its speed, where either is a fault."""
    winds = rows[rows["variable"].isin(WIND)].assign(place=lambda own: place_of(own))
    keys = ["type", "station", "cycle", "place"]
    u, v = (winds[winds["variable"] == name].drop_duplicates(keys).set_index(keys) for name in WIND)
    observed = (u["value"] + 1j * v["value"]).dropna()
    expected = (observed - (u["o_minus_b"] + u["bias"]) - 1j * (v["o_minus_b"] + v["bias"])).dropna()
    observed = observed.reindex(expected.index)
    pairs = expected.index.to_frame().assign(variable="wind")
    product = _by_cycle(pairs, observed * np.conj(expected), "sum")
    overall = product.groupby(level=KEYS).transform("sum")  # so that a vane half round does not wrap
    turn = pd.Series(-np.degrees(np.angle(overall) + np.angle(product * np.conj(overall))), product.index)
    speeds = [_by_cycle(pairs, vector.abs(), "sum").clip(lower=0.01) for vector in (observed, expected)]
    return _accused(turn, LEAST_TURN), np.exp(_accused(np.log(speeds[0] / speeds[1]), np.log(LEAST_SPEED)))


def suspects(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The blacklist and the biases that are proposed for departures of several cycles."""
    own = _own_departures(rows)
    biases, (turns, speeds) = _biases(rows, own), _vanes(rows)
    reasons = {key: turned(x) for key, x in turns.items()}
    others = [(key, f"{x:.2f} times the background's speed") for key, x in speeds.items()]
    others += [(key, f"{x:.1f} times the usual scatter") for key, x in _noise(rows, own).items()]
    for key, bias in biases.items():
        if key[1] not in BY_A_BIAS:
            others.append((key, f"{key[1]} is off by {bias:+.3g} {QUANTITIES[key[1]].unit}"))
    for (kind, variable, station), reason in others:
        reasons.setdefault((kind, "wind" if variable in WIND else variable, station), reason)
    blacklist = pd.DataFrame([(*key, reason) for key, reason in reasons.items()], columns=[*KEYS, "reason"])
    steady = [(*key, bias) for key, bias in biases.items() if key not in reasons and key[1] in BY_A_BIAS]
    first = ["station", "type", "variable"]
    return blacklist[[*first, "reason"]], pd.DataFrame(steady, columns=[*KEYS, "bias"])[[*first, "bias"]]
