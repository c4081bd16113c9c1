"""The members as the observations see them: each observation meets the members of its own time."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bstats.arrays import Array, ratio
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads
from bstats.errors import listing
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Selection
from bstats.forecasts.state import State
from bstats.messages import log
from var.covariance.members import Members, centre
from var.observations.departures import screened
from var.observations.formats.table import words_of
from var.observations.operator import ObservationOperator
from var.observations.rows import BLACKLISTED, FAULT, USED, column
from var.observations.settings import ObservationSettings
from var.observations.slots import nearest_time
from var.problem import WORTH_THREADS


class Seen(NamedTuple):
    """The used observations, whose ``o_minus_b`` is from the members' mean, and the members' H x'."""

    table: pd.DataFrame
    deviations: Array  # (observation, member)

    @property
    def errors(self) -> Array:
        return column(self.table, "sigma_o")

    @property
    def innovations(self) -> Array:
        """R^(-1/2) (y - mean H x)."""
        return np.asarray(column(self.table, "o_minus_b") / self.errors)

    @property
    def scaled(self) -> Array:
        """Y = R^(-1/2) H X' / sqrt(N - 1)."""
        return np.asarray(self.deviations / self.errors[:, None] / (self.deviations.shape[1] - 1) ** 0.5)


def _observe(selection: Selection, table: pd.DataFrame, member: Forecast, pool: Threads) -> Array:
    """A member's values at the observations, H x; missing where it has none."""
    state = State.load(member, selection, pool)
    operator = ObservationOperator(table, state, state.layout)
    return np.where(operator.status == USED, operator.values(), np.nan)


def _times(table: pd.DataFrame, name: str) -> pd.Series:
    given = table.get(name, pd.Series(pd.NaT, table.index))
    return pd.to_datetime(given, errors="coerce", utc=True, format="mixed").dt.tz_convert(None)


def _at_own_times(
    members: Members, every: list[Forecast], table: pd.DataFrame, large: bool, tasks: Engine
) -> tuple[Array, Array]:
    """H x (member, observation), and the rows that the analysis compared at a time that the members lack."""
    own, starts = members.forecasts[0].valid, {f.start for f in members.forecasts}
    aloft = [f for f in every if f.start in starts and any(item.kind.aloft for item in f.fields.values())]
    times = [own, *sorted({f.valid for f in aloft if own and f.valid and f.valid != own})]
    compared = _times(table, "background_time")
    slots = nearest_time(pd.DataFrame({"time": compared.fillna(_times(table, "time"))}), times, np.inf)
    values = np.empty((len(members.forecasts), len(table)))
    for slot in np.unique(slots):
        then = (members.at_time(every, times[slot]) if slot else None) or members
        observe = partial(_observe, members.selection, table[slots == slot])
        values[:, slots == slot] = list(tasks.map("observe-member", observe, then.forecasts, large))
    if (untimely := compared.notna() & ~compared.isin(pd.to_datetime(times))).any():
        log.warning(
            "The members lack the analysis's times %s. Observations there keep the analysis's departures, "
            "and get the spread of the nearest time.",
            listing(compared[untimely].unique()),
        )
    return values, untimely.to_numpy()


def _verdicts(table: pd.DataFrame) -> Array:
    """What an analysis made of each row; empty for the rows that are not from its feedback."""
    if "status" not in table or "o_minus_b" not in table:
        return np.full(len(table), "", object)
    return np.asarray(words_of(table["status"].fillna("")), object)


def seen_by(
    members: Members,
    every: list[Forecast],
    table: pd.DataFrame,
    state: State,
    settings: ObservationSettings,
    tasks: Engine,
) -> Seen:
    """The observations that can be used, among ``every`` forecast of the members. ``state`` places them.

    Rows of a feedback keep the status and the error that the analysis gave them. Others are screened here.
    """
    values, untimely = _at_own_times(members, every, table, state.values.size > WORTH_THREADS, tasks)
    count = np.isfinite(values).sum(axis=0)
    mean, is_seen = ratio(np.nansum(values, axis=0), count), count >= max(2, len(values) / 2)
    centre(values)

    verdicts = _verdicts(table)
    is_new, kept = verdicts == "", (verdicts == USED) & (table.get(FAULT, "") != BLACKLISTED)
    departures = np.where(
        np.isnan(column(table, "value")), column(table, "innovation"), table["value"] - mean
    )
    earlier = table.assign(
        sigma_o=pd.to_numeric(table.get("sigma_o", table["error"]), errors="coerce").fillna(table["error"]),
        o_minus_b=np.where(
            untimely, pd.to_numeric(table.get("o_minus_b", np.nan), errors="coerce"), departures
        ),
    )
    parts = [earlier[kept & is_seen]]
    if is_new.any():
        operator = ObservationOperator(table[is_new], state, state.layout)
        operator.status[~is_seen[is_new]] = "unusable"
        spread = values[:, is_new].std(axis=0, ddof=1)
        new = screened(table[is_new], operator, state, mean[is_new], spread, settings)
        parts.append(new[new["status"] == USED])
    if lost := int(np.sum(kept & ~is_seen)):
        log.warning("%d of the analysis's observations lie where the members have no values.", lost)
    used = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_index()
    return Seen(used.reset_index(drop=True), values.T[table.index.get_indexer(used.index)])
